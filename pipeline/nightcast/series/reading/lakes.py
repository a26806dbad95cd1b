"""Tables that a log describes. Their folders also hold files that are no longer part of them."""

import os
from collections.abc import Iterator

import polars as pl

from nightcast.errors import InputError
from nightcast.series.reading.stores import Store
from nightcast.series.reading.unreadable import unreadable

# The subfolder that marks each kind, and the ending of a file in it
_MARKS = {
    "Delta": ("_delta_log", ""),
    "Iceberg": ("metadata", ".metadata.json"),
    "Hudi": (".hoodie", ""),
}


def is_delta(path: str, store: Store) -> bool:
    return store.holds(path.rstrip("/"), *_MARKS["Delta"])


def scan_delta(path: str, store: Store) -> pl.LazyFrame:
    """One version, however many passes read it."""
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise InputError(
            f"{path} is a Delta table, which only its log can say how to read. "
            "Run: pip install 'nightcast[delta]'"
        ) from None
    try:
        version = DeltaTable(path, storage_options=store.delta_options(path)).version()
        options = store.scan_options(path)
        if "storage_options" in options:  # deltalake takes only text
            options["storage_options"] = {
                k: v for k, v in options["storage_options"].items() if isinstance(v, str)
            }
        return pl.scan_delta(path, version=version, **options)
    except DeltaError as error:
        raise unreadable(path, error) from error


def refuse_parts_of_lakes(files: list[str], store: Store) -> None:
    for folder in dict.fromkeys(folder for file in files for folder in _folders_above(file)):
        for kind, mark in _MARKS.items():
            if store.holds(folder, *mark):
                fix = "Export it to Parquet or Delta, or read it through a database."
                if kind == "Delta":
                    fix = "Set path to that folder, with no glob; it needs nightcast[delta]."
                raise InputError(
                    f"{folder} holds a table in the {kind} format, whose files include rows that "
                    f"were deleted or overwritten. {fix}"
                )


def _folders_above(file: str) -> Iterator[str]:
    parts = (file if "://" in file else os.path.abspath(file).replace(os.sep, "/")).split("/")
    for depth in range(len(parts) - 1, 2 if "://" in file else 1, -1):
        yield "/".join(parts[:depth])
