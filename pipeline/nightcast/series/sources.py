"""Opening a user's table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from nightcast.errors import InputError


@contextmanager
def refusing_unreadable(source_name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"Cannot read {source_name}: {error}") from error


def scan_table(path: str, storage_options: dict[str, Any] | None = None) -> pl.LazyFrame:
    with refusing_unreadable(path):
        table = pl.scan_parquet(path, storage_options=storage_options)
        table.collect_schema()
    return table


def as_lazy(frame: Any) -> pl.LazyFrame:
    return frame.lazy()


def read_text(path: str | Path) -> str:
    with refusing_unreadable(str(path)):
        return Path(path).read_text("utf-8-sig", errors="replace")
