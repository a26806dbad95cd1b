"""Opening a file, a glob, a hive-partitioned folder or a URL as one lazy table."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import LINE, table_columns
from nightcast.series.reading.delimited import scan_delimited
from nightcast.series.reading.delta import scan_delta
from nightcast.series.reading.drift import stacked, with_plain_times
from nightcast.series.reading.faulty_cells import with_errors_marked
from nightcast.series.reading.lakes import is_delta, refuse_parts_of_lakes
from nightcast.series.reading.odd_columns import read_plain_columns
from nightcast.series.reading.spark import committed
from nightcast.series.reading.stores import Disk, Store, data_files
from nightcast.series.reading.unreadable import refusing_unreadable
from nightcast.series.reading.workbooks.opening import read_workbook

_FORMAT_BY_START = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"\xff\xff\xff\xff": "Arrow stream",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
}
_FORMAT_BY_SUFFIX = {
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".arrow": "Arrow",
    ".feather": "Arrow",
    ".ipc": "Arrow",
    ".xlsx": "Excel",
}
_FOLDER = re.compile("([^/=]+)=([^/]*)/")
_READERS = 8  # of files' footers at once
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def scan_table(path: str, store: Store | None = None, encoding: str | None = None) -> pl.LazyFrame:
    """Open a table. Run queries on it under `refusing_unreadable`."""
    path = str(path) if "://" in str(path) else str(path).replace(os.sep, "/")
    with refusing_unreadable(path):
        is_plain_url = "://" in path and store is None
        table = _scan_url(path) if is_plain_url else _scan_files(path, store or Disk(), encoding)
        table.collect_schema()
    return table


def files_of(path: str, store: Store) -> list[str]:
    """Those that `scan_table` would read, but none of a Delta table, which never rewrites one."""
    path = _split_sheet(path if "://" in path else path.replace(os.sep, "/"))[0]
    return [] if is_delta(path, store) else committed(data_files(path, store), store)


def scan_sheet(path: str, role: str, encoding: str | None = None) -> pl.LazyFrame:
    """A small table that people edit, such as the "overrides", with each row's line in LINE."""
    lines = _read_lines(path, role, encoding)
    if lines is None:
        lines = with_lines(scan_table(path, encoding=encoding), path)
    return with_errors_marked(lines, path)


def with_lines(table: pl.LazyFrame, name: str) -> pl.LazyFrame:
    """A table that has no lines of its own, numbered as a sheet with one header row would be."""
    with refusing_unreadable(name):
        return table.with_row_index(LINE, 2).collect().lazy()


def _read_lines(path: str, role: str, encoding: str | None) -> pl.LazyFrame | None:
    """One local sheet or text file, with each row's line in LINE. None for any other table."""
    name, sheet = _split_sheet(path)
    with refusing_unreadable(path):
        kind = _format_of(Path(name)) if Path(name).is_file() else None
        if kind == "Excel":
            return read_workbook(Path(name), sheet, role)
        if kind == "text":
            return scan_delimited(Path(name), encoding, numbered=True).collect().lazy()
    return None


def _split_sheet(path: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*\.xls[xm]?)#(.+)", path, re.IGNORECASE)
    return (match[1], match[2]) if match and not Path(path).exists() else (path, None)


def _scan_url(url: str) -> pl.LazyFrame:
    """A place that only polars can list, such as a web server."""
    suffix = Path(url).suffix.lower()
    scan = pl.scan_ipc if _format_by_name(url) == "Arrow" else pl.scan_parquet
    has_partitions = True if "*" in url else None
    table = scan(url, hive_partitioning=has_partitions)
    if not suffix and not url.endswith(("/", "*")):
        try:
            table.collect_schema()
        except OSError:  # no such object, and polars knows a folder only by its closing slash
            return _scan_url(url + "/")
    return table


def _scan_files(path: str, store: Store, encoding: str | None) -> pl.LazyFrame:
    path, sheet = _split_sheet(path)
    if is_delta(path, store):
        return scan_delta(path, store)
    files = data_files(path, store)
    refuse_parts_of_lakes(files, store)
    if not (files := committed(files, store)):
        raise InputError(
            f"Spark's log counts no file at {path} as part of the table. Wait for the job that "
            "writes it to commit, or give the table's folder."
        )
    formats = {
        _format_by_name(file) if "://" in file else _format_of(Path(file)): file for file in files
    }
    if len(formats) > 1:
        examples = " and ".join(f"{Path(file).name} is {kind}" for kind, file in formats.items())
        raise InputError(f"{path} mixes formats: {examples}. Pick one with a glob: *.parquet.")
    [kind] = formats
    partitions = {} if files == [path] else _partitions(files)
    if kind == "Parquet":
        return _scan_parquet(files, partitions, store)
    tables = [
        _with_folders(_scan_file(file, kind, sheet, encoding, store), partitions, number)
        for number, file in enumerate(files)
    ]
    return stacked(tables, files)


def _with_folders(table: pl.LazyFrame, partitions: dict[str, pl.Series], file: int) -> pl.LazyFrame:
    columns = table_columns(table)
    return table.with_columns(
        pl.lit(values[file], dtype=values.dtype).alias(name)
        for name, values in partitions.items()
        if name not in columns
    )


def _scan_parquet(files: list[str], partitions: dict[str, pl.Series], store: Store) -> pl.LazyFrame:
    """One scan for each run of files that have the same columns and types."""
    options = {"glob": False, **store.scan_options(files[0])}

    def schema_of(file: str) -> pl.Schema | pl.LazyFrame:
        """Or the file's rows, if polars cannot scan it."""
        try:
            return pl.scan_parquet(file, hive_partitioning=False, **options).collect_schema()
        except (pl.exceptions.PanicException, pl.exceptions.ComputeError):
            if (rows := read_plain_columns(store.read(file))) is None:
                raise
            return _with_folders(rows, partitions, files.index(file))

    with ThreadPoolExecutor(_READERS) as readers:
        opened = dict(zip(files, readers.map(schema_of, files), strict=True))
    schemas = {file: each for file, each in opened.items() if isinstance(each, pl.Schema)}
    tables = {file: each for file, each in opened.items() if isinstance(each, pl.LazyFrame)}
    for stored, run in groupby(files, schemas.get):
        alike = list(run)
        if stored is None:
            continue
        folders = {name: stored.get(name, values.dtype) for name, values in partitions.items()}
        table = pl.scan_parquet(
            alike, hive_partitioning=bool(folders), hive_schema=folders or None, **options
        )
        tables[alike[0]] = with_plain_times(table, partial(store.tail, alike[0]))
    firsts = [file for file in files if file in tables]
    return stacked([tables[file] for file in firsts], firsts)


def _scan_file(
    file: str, kind: str, sheet: str | None, encoding: str | None, store: Store
) -> pl.LazyFrame:
    if kind == "Arrow":
        table = pl.scan_ipc(file, glob=False, hive_partitioning=False, **store.scan_options(file))
        return with_plain_times(table, None)
    if kind == "Arrow stream":
        return with_plain_times(pl.read_ipc_stream(file).lazy(), None)
    return (
        read_workbook(Path(file), sheet)
        if kind == "Excel"
        else scan_delimited(Path(file), encoding)
    )


def _format_by_name(url: str) -> str:
    suffix = Path(url).suffix.lower()
    if suffix in (".csv", ".tsv", ".txt", ".gz", ".xlsx"):
        raise InputError(f"A URL must hold Parquet or Arrow. Download {url} first, or convert it.")
    return _FORMAT_BY_SUFFIX.get(suffix, "Parquet")


def _format_of(file: Path) -> str:
    with file.open("rb") as opened:
        start = opened.read(8)
    for mark, kind in _FORMAT_BY_START.items():
        if start.startswith(mark):
            return kind
    if claimed := _FORMAT_BY_SUFFIX.get(file.suffix.lower()):
        raise InputError(
            f"{file} is not a valid {claimed} file. Write it again, or correct its ending."
        )
    return "text"


def _partitions(files: list[str]) -> dict[str, pl.Series]:
    """Each file's values of the `name=value` folders that all the files lie in."""
    found = [
        {unquote(name): unquote(value) for name, value in _FOLDER.findall(file)} for file in files
    ]
    partitions = {}
    for name in found[0]:
        if all(name in folders for folders in found):
            texts = pl.Series([folders[name] for folders in found]).replace(_HIVE_NULL, None)
            numbers = texts.cast(pl.Int64, strict=False)
            # Integers only where that loses nothing: `007` stays text.
            partitions[name] = numbers if numbers.cast(pl.String).equals(texts) else texts
    return partitions
