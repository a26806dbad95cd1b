"""Times in published files are in microseconds, because Spark cannot open a file with finer."""

from pathlib import Path
from typing import Literal

import polars as pl

from nightcast.job.storage.folders import LocalFolder
from nightcast.job.storage.tables import write_table


def coarsen_tables(draft: Path) -> dict[str, list[int]]:
    """Rewrite the tables that hold nanoseconds, and give the places of those columns in each."""
    changed = {}
    for path in sorted(draft.glob("*.parquet")):
        table = LocalFolder(str(draft)).scan(path.name)
        if places := _needlessly_fine(table):
            write_table(with_unit(table, places, "us"), draft, "coarser")
            (draft / "coarser.parquet").replace(path)
            changed[path.stem] = places
    return changed


def coarsened(table: pl.LazyFrame) -> pl.LazyFrame:
    return with_unit(table, _needlessly_fine(table), "us")


def with_unit(table: pl.LazyFrame, places: list[int], unit: Literal["ns", "us"]) -> pl.LazyFrame:
    return table.with_columns(pl.nth(places).dt.cast_time_unit(unit)) if places else table


def _needlessly_fine(table: pl.LazyFrame) -> list[int]:
    """A column that uses its nanoseconds keeps them, since rounding could merge two rows."""
    return [
        place
        for place, dtype in enumerate(table.collect_schema().dtypes())
        if isinstance(dtype, pl.Datetime)
        and dtype.time_unit == "ns"
        and not table.select((pl.nth(place).to_physical() % 1000 != 0).any()).collect().item()
    ]
