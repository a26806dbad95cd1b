"""Writing a run's tables, each as one Parquet file."""

from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

# A fixed size makes the files the same however the work was divided.
GROUP_ROWS = 131_072


def write_table(table: pl.LazyFrame, draft: Path, name: str, group_rows: int = GROUP_ROWS) -> None:
    path = draft / f"{name}.parquet"
    path.parent.mkdir(parents=True, exist_ok=True)
    table.sink_parquet(path, compression_level=1, row_group_size=group_rows, maintain_order=True)


def series_per_group(lengths: NDArray[np.int64]) -> int:
    """How many rows to hold at once, of a table that has a whole series in each."""
    return int(np.clip(4 * GROUP_ROWS / lengths.mean(), 1, 4096))
