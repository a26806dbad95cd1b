"""Rows that name their series by its place among the keys, which is far cheaper than by key."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import column
from nightcast.series.keys import distinct_keys, match_rows
from nightcast.series.layout import Layout

SERIES, TICK = "__nc_series", "__nc_tick"


class Numbered(NamedTuple):
    keys: pl.DataFrame  # in order
    rows: pl.DataFrame  # tidy rows, with SERIES in place of the keys

    @classmethod
    def of(cls, rows: "pl.DataFrame | Numbered", layout: Layout) -> "Numbered":
        if isinstance(rows, Numbered):
            return rows
        keys = distinct_keys(rows, layout.key)
        _, series = match_rows(rows, keys, layout.key)
        others = rows.select(column(name) for name in rows.columns if name not in layout.key)
        return cls(keys, others.with_columns(pl.Series(SERIES, series)))

    @classmethod
    def concat(cls, parts: Sequence["Numbered"]) -> "Numbered":
        firsts = np.cumsum([0, *(part.keys.height for part in parts[:-1])]).tolist()
        rows = [
            table.with_columns(pl.col(SERIES) + k)
            for (_, table), k in zip(parts, firsts, strict=True)
        ]
        return cls(pl.concat(part.keys for part in parts), pl.concat(rows, rechunk=True))

    def take(self, series: Ints) -> "Numbered":
        """Of these series, which are in order."""
        if len(series) == self.keys.height:
            return self
        rows = self.rows.filter(pl.col(SERIES).is_in(series.tolist()))
        places = pl.Series(SERIES, np.searchsorted(series, rows[SERIES].to_numpy()))
        return Numbered(self.keys[series], rows.with_columns(places.cast(rows[SERIES].dtype)))

    def in_order(self, layout: Layout, calendar: Calendar) -> pl.DataFrame:
        """The rows with their TICK, sorted by series and by that."""
        series, ticks = self.rows[SERIES].to_numpy(), calendar.ticks(self.rows[layout.index])
        rows = self.rows.with_columns(pl.Series(SERIES, series, pl.Int64), pl.Series(TICK, ticks))
        follows = (series[1:] > series[:-1]) | ((series[1:] == series[:-1]) & (np.diff(ticks) >= 0))
        return rows if follows.all() else rows.sort(SERIES, TICK)


def repeats(ordered: pl.DataFrame) -> np.ndarray:
    """Which rows have the series and tick of the row before."""
    same = (pl.col(SERIES) == pl.col(SERIES).shift()) & (pl.col(TICK) == pl.col(TICK).shift())
    return ordered.select(same.fill_null(False)).to_series().to_numpy()
