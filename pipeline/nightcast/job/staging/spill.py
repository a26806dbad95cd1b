"""Sorting a table of any size into one file per chunk, a batch of rows at a time."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.errors import JobError
from nightcast.job.storage.folders import Folder
from nightcast.series import refusing_unreadable
from nightcast.series.columns import column
from nightcast.series.tidying.numbering import SERIES

_CHUNK = "__nc_chunk"
_BATCH_ROWS = 1_000_000
_LENGTH_BYTES = 8


@dataclass(frozen=True)
class Spilled:
    rows: NDArray[np.int64]  # in each chunk
    digest: int  # of the rows, in any order


@dataclass(frozen=True, eq=False)
class Spill:
    """Files in `directory`, where chunk `i` has the next `sizes[i]` series of `keys`."""

    directory: Path
    keys: pl.DataFrame
    sizes: NDArray[np.int64]

    def write(
        self,
        name: str,
        table: pl.LazyFrame,
        source: str,
        batch_rows: int | None = None,
        numbered: bool = False,
    ) -> Spilled:
        """Give each chunk the table's rows of its series. Rows of other series are dropped.

        Numbered rows have their series' place in `keys` instead of its keys.
        """
        self.directory.mkdir(exist_ok=True)
        with refusing_unreadable(source):
            table = self._with_chunk(table, numbered)
            empty = _piece(pl.DataFrame(schema=table.drop(_CHUNK).collect_schema()))
        for chunk in range(len(self.sizes)):
            (self.directory / _file_name(name, chunk)).write_bytes(empty)

        rows, digest = np.zeros(len(self.sizes), np.int64), 0
        for batch in _batches(table, source, batch_rows or _BATCH_ROWS):
            digest += _digest(batch.drop(_CHUNK))
            for (chunk,), part in batch.partition_by(
                _CHUNK, include_key=False, as_dict=True
            ).items():
                rows[chunk] += part.height
                with (self.directory / _file_name(name, chunk)).open("ab") as file:
                    file.write(_piece(part))
        return Spilled(rows, digest % 2**64)

    def _with_chunk(self, table: pl.LazyFrame, numbered: bool) -> pl.LazyFrame:
        """A table with only some of the keys, such as prices by item, gives a row to many."""
        schema = table.collect_schema()
        shared = [name for name in self.keys.columns if name in schema]
        chunks = np.repeat(np.arange(len(self.sizes), dtype=np.uint32), self.sizes)
        aliases = [f"__nc_match_{number}" for number in range(len(shared))]
        owners = pl.DataFrame({_CHUNK: chunks}).with_columns(
            self.keys[name].alias(alias) for name, alias in zip(shared, aliases, strict=True)
        )
        if numbered:
            owners = owners.with_row_index(SERIES)
        if len(shared) < self.keys.width:
            owners = owners.unique()
        if not shared:
            return table.join(owners.lazy(), how="cross")
        keyed = table.with_columns(
            _as_type(name, schema[name], self.keys[name].dtype).alias(alias)
            for name, alias in zip(shared, aliases, strict=True)
        )
        joined = keyed.join(owners.lazy(), on=aliases, nulls_equal=True, build_side="force_right")
        return joined.drop(pl.selectors.by_name(*aliases, *(shared if numbered else [])))


def read_spilled(folder: Folder, name: str, chunk: int) -> pl.DataFrame:
    """A chunk's rows, in no particular order."""
    content = folder.read(_file_name(name, chunk))
    if content is None:
        raise JobError(
            f"Cannot find {folder.address(_file_name(name, chunk))}. Every worker must see "
            "output.path under the same name: use a shared disk or S3."
        )
    file, pieces = io.BytesIO(content), []
    while length := int.from_bytes(file.read(_LENGTH_BYTES)):
        pieces.append(pl.read_ipc_stream(file.read(length)))
    return pl.concat(pieces, rechunk=True)


def _file_name(name: str, chunk: int) -> str:
    return f"{chunk:06d}.{name.replace('/', '.')}"


def _piece(rows: pl.DataFrame) -> bytes:
    """Rows behind their length, so that pieces can be appended to one file."""
    buffer = io.BytesIO()
    rows.write_ipc_stream(buffer, compression="lz4")
    return buffer.tell().to_bytes(_LENGTH_BYTES) + buffer.getvalue()


def _batches(table: pl.LazyFrame, source: str, batch_rows: int) -> Iterator[pl.DataFrame]:
    """Only reading is the input's fault: an error in the caller's loop does not pass here."""
    with refusing_unreadable(source):
        yield from table.collect_batches(chunk_size=batch_rows, maintain_order=False)


def _as_type(name: str, found: pl.DataType, wanted: pl.DataType) -> pl.Expr:
    if found == wanted:
        return column(name)
    return column(name).cast(pl.String).cast(wanted, strict=False)


def _digest(rows: pl.DataFrame) -> int:
    # A category's code depends on the order in which a process met it.
    hashes = rows.cast({pl.selectors.categorical(): pl.String}).hash_rows()
    return int(hashes.to_numpy().sum())
