"""A query's rows, copied a batch at a time to local files that can be read in several passes."""

import atexit
import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

import polars as pl

from nightcast.errors import InputError, JobError
from nightcast.job.database.connection import BUSY_SECONDS, connected, quoted, sqlite_file
from nightcast.series import scan_table

BATCH_ROWS = 200_000
# The driver gives money in its locale's smallest coin, and polars has no type for an interval.
_NEEDS_CAST = {"money": "numeric", "interval": "text"}


def scan_query(url: str, query: str, key: Collection[str], scratch: Path | None) -> pl.LazyFrame:
    folder = Path(tempfile.mkdtemp(prefix="nightcast-", dir=scratch))
    if scratch is None:
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    file = sqlite_file(url)
    batches = _from_sqlite(file, query) if file else _from_postgresql(url, query, key)
    for number, batch in enumerate(batches):
        batch.write_parquet(folder / f"{number:08d}.parquet", compression="lz4")
    if not any(folder.iterdir()):
        raise InputError("The query gave no rows. Check input.query, and what fills its tables.")
    return scan_table(str(folder))


def _from_postgresql(url: str, query: str, key: Collection[str]) -> Iterator[pl.DataFrame]:
    import pyarrow as pa

    keys = {name.casefold() for name in key}

    def plain(field: pa.Field, values: pa.Array) -> pl.Series:
        """The driver gives NUMERIC as text, and types that Arrow lacks as bytes."""
        kind = (
            getattr(field.type, "type_name", None)
            or (field.metadata or {}).get(b"ADBC:postgresql:typname", b"").decode()
        )
        stored = (field.metadata or {}).get(b"POSTGRESQL:type", b"").decode()
        if cast := _NEEDS_CAST.get(stored):
            raise InputError(
                f"The query's column {field.name!r} has the type {stored}, which cannot be read. "
                f"Select {quoted(field.name)}::{cast} instead, or leave it out."
            )
        series = pl.Series(field.name, getattr(values, "storage", values))
        if kind == "numeric" and field.name.casefold() not in keys:
            return series.cast(pl.Float64, strict=False)
        if kind == "uuid" and series.dtype == pl.Binary:
            parts = "^(.{8})(.{4})(.{4})(.{4})"
            return series.bin.encode("hex").str.replace(parts, "${1}-${2}-${3}-${4}-")
        return series

    with connected(url) as cursor:
        cursor.execute("SET TRANSACTION READ ONLY")
        cursor.execute(query.strip().rstrip(";") + "\n")
        for batch in cursor.fetch_record_batch():
            _refuse_repeated(batch.schema.names)
            if batch.num_rows:
                yield pl.DataFrame(list(map(plain, batch.schema, batch.columns)))


def _from_sqlite(file: str, query: str) -> Iterator[pl.DataFrame]:
    """A column may change its type from row to row, which ADBC's reader cannot follow."""
    if not Path(file).is_file():
        raise InputError(f"There is no SQLite database at {file}. Check the path.")
    try:
        address = f"{Path(file).absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, timeout=BUSY_SECONDS, uri=True)) as connection:
            cursor = connection.execute(query)
            _refuse_repeated(names := [each[0] for each in cursor.description or ()])
            while rows := cursor.fetchmany(BATCH_ROWS):
                yield pl.DataFrame(list(map(_column, names, zip(*rows, strict=True))))
    except sqlite3.Error as error:
        is_passing = "locked" in str(error) or "I/O" in str(error)
        raise (JobError if is_passing else InputError)(
            f"SQLite could not run the query: {error}."
        ) from None


def _column(name: str, values: tuple[object, ...]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) > 1 and kinds != {int, float}:
        return pl.Series(name, [None if value is None else str(value) for value in values])
    return pl.Series(name, values, dtype=pl.Float64 if float in kinds else None, strict=False)


def _refuse_repeated(names: list[str]) -> None:
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"The query gives two columns called {name!r}. Rename one with AS.")
