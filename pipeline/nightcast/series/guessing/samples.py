"""Guessing takes dozens of passes over a table, so it makes them over rows in memory."""

import numpy as np
import polars as pl

from nightcast.series.columns import by_name, find_column, table_columns
from nightcast.series.surveying.survey import Survey

_HELD_CELLS = 20_000_000
_SAMPLE_ROWS = 200_000


def held(table: pl.LazyFrame) -> pl.LazyFrame:
    """Without its nested columns, which have no role; and in memory, unless it is too large."""
    names = [name for name, dtype in table.collect_schema().items() if not dtype.is_nested()]
    table, most = table.select(by_name(names)), _HELD_CELLS // max(len(names), 1)
    head = table.head(most + 1).collect(engine="streaming")
    return head.rechunk().lazy() if head.height <= most else table


def of_series(table: pl.LazyFrame, facts: Survey) -> pl.LazyFrame:
    """All the rows of some series, spread over the keys."""
    stride = int(facts.rows.sum()) // _SAMPLE_ROWS
    names = {name: find_column(name, table_columns(table)) for name in facts.keys.columns}
    found = {name: own for name, own in names.items() if own}
    if stride < 2 or not found or found != names:
        return table
    chosen = facts.keys[np.flatnonzero(facts.is_forecast)[::stride]].rename(found).lazy()
    on = by_name(list(found.values()))
    rows = table.join(chosen, on=on, how="semi", nulls_equal=True, maintain_order="left")
    return rows.collect(engine="streaming").lazy()
