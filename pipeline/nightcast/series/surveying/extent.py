"""Where each series starts and ends. The survey and the panel share this one rule."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import FILE_ORDER, SEEN_AT, STOCKOUT, by_name, column
from nightcast.series.keys import in_key_order
from nightcast.series.layout import Layout
from nightcast.series.tidying.spans import Ignored

ROWS, START, END, LAST_VALUE = "__nc_rows", "__nc_start", "__nc_end", "__nc_last_value"
EMPTY = "__nc_empty"  # it has no value
_FIRST_VALUE, _LAST_REGRESSOR = "__nc_first_value", "__nc_last_regressor"
_BATCH_ROWS = 500_000


class Absences(NamedTuple):
    """Of the groups of series that share a value of one column, and are late or keep closures."""

    name: str | None  # of a key or attribute; None for the whole table
    values: pl.Series
    last_reports: NDArray[np.float64]  # the tick; infinite for a group that is not late
    shut_since: NDArray[np.float64]  # group x place in the week: when a closure was first known


@dataclass(frozen=True)
class Timeline:
    """All that building some of a panel's series needs to know of the others."""

    calendar: Calendar
    last_tick: int
    last_time: date | int
    note: str | None = None  # holds for every series
    ignored: tuple[Ignored, ...] = ()
    last_value_tick: float = np.inf
    absences: tuple[Absences, ...] = ()


def regressor_names(columns: list[str], layout: Layout) -> tuple[str, ...]:
    """The regressors among the columns of tidy rows. The price is kept as one."""
    others = {*layout.key, *layout.attributes, layout.index, layout.response}
    others |= {FILE_ORDER, SEEN_AT, STOCKOUT}
    return tuple(name for name in columns if name not in others)


def summarise(
    rows: pl.LazyFrame, by: tuple[str, ...], layout: Layout, regressors: tuple[str, ...]
) -> pl.DataFrame:
    """For each series in order: its row count, first time, last time, and last value's time."""
    time, has_value = column(layout.index), column(layout.response).is_finite()
    earliest = {START: time, _FIRST_VALUE: pl.when(has_value).then(time)}
    latest = {END: time, LAST_VALUE: pl.when(has_value).then(time)}
    if regressors:
        has_regressor = pl.any_horizontal(
            column(name).to_physical().is_finite() for name in regressors
        )
        latest[_LAST_REGRESSOR] = pl.when(has_regressor).then(time)
    marks = rows.select(*by_name(by), pl.lit(1, pl.Int64).alias(ROWS), **earliest, **latest)
    merges = [pl.col(ROWS).sum(), pl.col(*earliest).min(), pl.col(*latest).max()]
    series = _fold(marks, by, merges) if by else marks.select(merges).collect(engine="streaming")

    end = pl.col(END)
    if regressors:
        has_future_rows = pl.col(_LAST_REGRESSOR) > pl.col(LAST_VALUE)
        end = pl.when(has_future_rows).then(LAST_VALUE).otherwise(end)
    series = series.select(
        *by_name(by),
        ROWS,
        pl.coalesce(_FIRST_VALUE, START).alias(START),
        end.alias(END),
        pl.col(LAST_VALUE).is_null().alias(EMPTY),
        pl.coalesce(LAST_VALUE, END).alias(LAST_VALUE),
    )
    return in_key_order(series, by)


def _fold(rows: pl.LazyFrame, by: tuple[str, ...], merges: list[pl.Expr]) -> pl.DataFrame:
    """Group a batch at a time: on unsorted keys, one `group_by` holds nearly every row."""

    def merged(parts: list[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(parts).lazy().group_by(by_name(by)).agg(merges).collect(engine="streaming")

    parts = [pl.DataFrame(schema=rows.collect_schema())]
    for batch in rows.collect_batches(chunk_size=_BATCH_ROWS, maintain_order=False):
        parts.append(batch)
        # Merging costs the groups so far, so wait for a few times as many new rows.
        if sum(map(len, parts)) > 4 * len(parts[0]) + _BATCH_ROWS:
            parts = [merged(parts)]
    return merged(parts)


def extents(
    series: pl.DataFrame, layout: Layout, timeline: Timeline
) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """From each series' summary: its first tick, its length, and whether it is stale."""
    starts, ends, last_values = (
        timeline.calendar.ticks(series[name]) for name in (START, END, LAST_VALUE)
    )
    stale = np.zeros(series.height, dtype=bool)
    if layout.stale_after is not None:
        stale = timeline.last_tick - last_values > layout.stale_after
    is_new = ~np.isnan(launches(series, timeline))
    ends = np.where(is_new | (layout.common_end & ~stale), timeline.last_tick, ends)
    ends = np.minimum(ends, timeline.last_tick)
    starts = np.minimum(starts, ends)
    return starts, ends - starts + 1, stale


def launches(series: pl.DataFrame, timeline: Timeline) -> NDArray[np.float64]:
    """The first tick of each series that has no value, and rows past the others'. Otherwise NaN."""
    starts, ends = (timeline.calendar.ticks(series[name]) for name in (START, END))
    is_ahead = (ends > timeline.last_tick) | (starts > timeline.last_value_tick)
    return np.where(series[EMPTY].to_numpy() & is_ahead, starts, np.nan)
