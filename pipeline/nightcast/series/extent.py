"""Where each series starts and ends. The survey and the panel share this one rule."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.series.calendar import Calendar
from nightcast.series.columns import FILE_ORDER, column
from nightcast.series.layout import Layout
from nightcast.series.month_days import Ints

START, END, LAST_VALUE = "__start", "__end", "__last_value"


@dataclass(frozen=True)
class Timeline:
    """All that building some of a panel's series needs to know of the others."""

    calendar: Calendar
    last_tick: int
    note: str | None = None  # holds for every series


def regressor_names(columns: list[str], layout: Layout) -> tuple[str, ...]:
    """The regressors among the columns of tidy rows."""
    others = {*layout.key, layout.index, layout.response, FILE_ORDER}
    return tuple(name for name in columns if name not in others)


def bounds(layout: Layout, regressors: tuple[str, ...]) -> list[pl.Expr]:
    """Aggregations of a series' rows: its first time, its last, and that of its last value."""
    time = column(layout.index)
    observed = pl.when(column(layout.response).is_finite()).then(time)
    end = time.max()
    if regressors:
        has_regressor = pl.any_horizontal(column(name).is_finite() for name in regressors)
        has_future_rows = pl.when(has_regressor).then(time).max() > observed.max()
        end = pl.when(has_future_rows).then(observed.max()).otherwise(end)
    return [
        pl.coalesce(observed.min(), time.min()).alias(START),
        end.alias(END),
        pl.coalesce(observed.max(), time.max()).alias(LAST_VALUE),
    ]


def extents(
    series: pl.DataFrame, layout: Layout, timeline: Timeline
) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """From the `bounds` of each series: its first tick, its length, and whether it is stale."""
    starts, ends, last_values = (
        timeline.calendar.ticks(series[name]) for name in (START, END, LAST_VALUE)
    )
    stale = np.zeros(series.height, dtype=bool)
    if layout.stale_after is not None:
        stale = timeline.last_tick - last_values > layout.stale_after
    if layout.common_end:
        ends = np.where(stale, ends, timeline.last_tick)
    return starts, ends - starts + 1, stale
