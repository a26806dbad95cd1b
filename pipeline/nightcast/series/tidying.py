"""Long, typed rows."""

import polars as pl

from nightcast.series.layout import FILE_ORDER, Layout


def tidy(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...] = ()
) -> tuple[pl.LazyFrame, Layout]:
    numbers = (pl.col(name).cast(pl.Float64) for name in (layout.response, *regressors))
    rows = table.select(*layout.key, layout.index, *numbers)
    return rows.with_row_index(FILE_ORDER) if layout.duplicates == "last" else rows, layout


def tidy_future(table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...]) -> pl.LazyFrame:
    key = [name for name in layout.key if name in table.collect_schema()]
    return table.select(*key, layout.index, *(pl.col(n).cast(pl.Float64) for n in regressors))
