"""Opening a file, a glob, a hive-partitioned folder or a URL as one lazy table."""

import glob
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import SEMICOLONS, table_columns
from nightcast.series.reading.delimited import scan_delimited
from nightcast.series.reading.unreadable import refusing_unreadable
from nightcast.series.reading.workbooks import read_workbook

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
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def scan_table(path: str, storage_options: dict[str, Any] | None = None) -> pl.LazyFrame:
    """Open a table. Run queries on it under `refusing_unreadable`."""
    path = str(path)
    with refusing_unreadable(path):
        table = _scan_url(path, storage_options) if "://" in path else _scan_local(path)
        table.collect_schema()
    return table


def source_files(path: str) -> list[Path]:
    """The local files that a path stands for, in the order they are read."""
    path, _ = _split_sheet(str(path))
    if Path(path).is_file():
        return [Path(path)]
    matches = [path] if Path(path).exists() else glob.glob(path, recursive=True)
    files = set()
    for match in map(Path, matches):
        root = match if match.is_dir() else match.parent
        for file in match.rglob("*") if match.is_dir() else [match]:
            if file.is_file() and not any(map(_is_bookkeeping, file.relative_to(root).parts)):
                files.add(file)
    if not files:
        raise InputError(f"There is no data file at {path}. Check the path.")
    return sorted(files)


def _is_bookkeeping(name: str) -> bool:
    """Such as Spark's `_SUCCESS`, checksums and Excel's lock files."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def _split_sheet(path: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.*\.xls[xm]?)#(.+)", path, re.IGNORECASE)
    return (match[1], match[2]) if match and not Path(path).exists() else (path, None)


def _scan_url(url: str, storage_options: dict[str, Any] | None) -> pl.LazyFrame:
    suffix = Path(url).suffix.lower()
    if suffix in (".csv", ".tsv", ".txt", ".gz", ".xlsx"):
        raise InputError(f"A URL must hold Parquet or Arrow. Download {url} first, or convert it.")
    scan = pl.scan_ipc if _FORMAT_BY_SUFFIX.get(suffix) == "Arrow" else pl.scan_parquet
    has_partitions = True if "*" in url else None
    table = scan(url, storage_options=storage_options, hive_partitioning=has_partitions)
    if not suffix and not url.endswith(("/", "*")):
        try:
            table.collect_schema()
        except OSError:  # no such object, and polars knows a folder only by its closing slash
            return _scan_url(url + "/", storage_options)
    return table


def _scan_local(path: str) -> pl.LazyFrame:
    files = source_files(path)
    formats = {_format_of(file): file for file in files}
    if len(formats) > 1:
        examples = " and ".join(f"{file.name} is {kind}" for kind, file in formats.items())
        raise InputError(f"{path} mixes formats: {examples}. Pick one with a glob: *.parquet.")
    [kind] = formats
    file_path, sheet = _split_sheet(path)
    partitions = {} if Path(file_path).is_file() else _partitions(files)
    if kind == "Parquet":
        widen = pl.ScanCastOptions(integer_cast=("upcast", "allow-float"), float_cast="upcast")
        stored = _scan_file(files[0], kind, None).collect_schema()
        folders = {name: stored.get(name, values.dtype) for name, values in partitions.items()}
        return pl.scan_parquet(
            files,
            glob=False,
            hive_partitioning=bool(folders),
            hive_schema=folders or None,
            cast_options=widen,
        )
    tables = []
    for number, file in enumerate(files):
        table = _scan_file(file, kind, sheet)
        own = table_columns(table)
        tables.append(
            table.with_columns(
                pl.lit(values[number], dtype=values.dtype).alias(name)
                for name, values in partitions.items()
                if name not in own
            )
        )
    return _stack(tables, files)


def _scan_file(file: Path, kind: str, sheet: str | None) -> pl.LazyFrame:
    if kind == "Parquet":
        return pl.scan_parquet(file, glob=False, hive_partitioning=False)
    if kind == "Arrow":
        return pl.scan_ipc(file, glob=False, hive_partitioning=False)
    if kind == "Arrow stream":
        return pl.read_ipc_stream(file).lazy()
    return read_workbook(file, sheet) if kind == "Excel" else scan_delimited(file)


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


def _partitions(files: list[Path]) -> dict[str, pl.Series]:
    """Each file's values of the `name=value` folders that all the files lie in."""
    found = [
        {unquote(name): unquote(value) for name, value in _FOLDER.findall(file.as_posix())}
        for file in files
    ]
    partitions = {}
    for name in found[0]:
        if all(name in folders for folders in found):
            texts = pl.Series([folders[name] for folders in found]).replace(_HIVE_NULL, None)
            numbers = texts.cast(pl.Int64, strict=False)
            # Integers only where that loses nothing: `007` stays text.
            partitions[name] = numbers if numbers.cast(pl.String).equals(texts) else texts
    return partitions


def _stack(tables: list[pl.LazyFrame], files: list[Path]) -> pl.LazyFrame:
    expected = set(table_columns(tables[0]))
    for table, file in zip(tables, files, strict=True):
        if odd := expected.symmetric_difference(table.collect_schema()) - {SEMICOLONS}:
            raise InputError(
                f"Only one of {files[0]} and {file} has the column {min(odd)!r}. "
                "Give every file the same columns."
            )
    return pl.concat(tables, how="diagonal_relaxed") if len(tables) > 1 else tables[0]
