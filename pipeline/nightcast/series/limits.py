"""Refusing times that would blow a panel up, before any memory is spent on them."""

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import MAX_POINTS
from nightcast.series import clock
from nightcast.series.calendar import Calendar
from nightcast.series.columns import column
from nightcast.series.extent import END, START
from nightcast.series.keys import in_key_order, key_columns, label
from nightcast.series.layout import Layout
from nightcast.series.month_days import Ints

# A panel may have any number of rows, but not this many points when nearly all are gaps.
MAX_EMPTY_POINTS = 200_000_000
_POINTS_PER_ROW = 100


def series_at(rows: pl.LazyFrame, where: pl.Expr, layout: Layout) -> str:
    """The name of the first series that has such a row."""
    if not layout.key:
        return label(pl.DataFrame(), 0)
    keys = rows.filter(where).select(column(name) for name in layout.key).unique().collect()
    return label(in_key_order(keys, layout.key), 0)


def refuse_far_time(
    rows: pl.LazyFrame, times: pl.Series, calendar: Calendar, layout: Layout
) -> None:
    """Refuse a few of the panel's distinct, sorted times that lie far from all the others."""
    ticks = calendar.ticks(times).astype(np.float64)
    few = max(1, len(ticks) // 10)
    if len(ticks) < 6:
        return
    bulk = ticks[-few - 1] - ticks[few] + 1
    gaps = np.diff(ticks)
    is_far = gaps > max(1000, 10 * bulk)
    if times.dtype.is_temporal():
        counts = clock.to_counts(times, wall_clock=False).astype(np.float64)
        is_far &= np.diff(counts) > 300 * clock.counts_per_day(times.dtype)
    if not is_far.any():
        return
    before = int(is_far.argmax())
    far, near = (before, before + 1) if before < few else (before + 1, before)
    name = series_at(rows, column(layout.index) == pl.lit(times.slice(far, 1)).first(), layout)
    raise InputError(
        f"The row of {name} at {layout.index} = {clock.show_time(times, far)} lies "
        f"{gaps[before]:,.0f} steps of {calendar.interval} from the table's other times, the "
        f"nearest being {clock.show_time(times, near)}. Correct that time or remove the row."
    )


def refuse_long_series(
    series: pl.DataFrame, lengths: Ints, row_count: int, calendar: Calendar, layout: Layout
) -> None:
    """Refuse a series of too many points, and a panel that is almost all gaps."""
    sizes = lengths.astype(np.uint64)  # a span too wide for int64 wraps below zero
    longest = int(sizes.argmax())
    total = sizes.sum(dtype=np.float64)
    if sizes[longest] > MAX_POINTS:
        excess = f"The limit is {MAX_POINTS:,} points a series."
    elif total > max(MAX_EMPTY_POINTS, _POINTS_PER_ROW * row_count):
        excess = f"In all, {row_count:,} rows would become {total:,.0f} points, nearly all gaps."
    else:
        return
    last = "the common end" if layout.common_end else clock.show_time(series[END], longest)
    raise InputError(
        f"From its row at {layout.index} = {clock.show_time(series[START], longest)} to {last}, "
        f"{label(key_columns(series, layout.key), longest)} has {sizes[longest]:,} points at "
        f"interval {calendar.interval}. {excess} Correct a mistyped time, drop old rows, or set "
        "a longer interval with aggregate."
    )
