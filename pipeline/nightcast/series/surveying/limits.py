"""Refusing times that would blow a panel up, before any memory is spent on them."""

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import MAX_POINTS
from nightcast.series.calendar import clock
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import column
from nightcast.series.keys import in_key_order, key_columns, label
from nightcast.series.layout import Layout
from nightcast.series.surveying.extent import END, START

# A panel may have any number of rows, but not this many points when nearly all are gaps.
MAX_EMPTY_POINTS = 200_000_000
_POINTS_PER_ROW = 100


def series_at(rows: pl.LazyFrame, where: pl.Expr, layout: Layout) -> str:
    """The name of the first series that has such a row."""
    if not layout.key:
        return label(pl.DataFrame(), 0)
    keys = rows.filter(where).select(column(name) for name in layout.key).unique().collect()
    return label(in_key_order(keys, layout.key), 0)


def _row_at(rows: pl.LazyFrame, times: pl.Series, position: int, layout: Layout) -> str:
    name = series_at(rows, column(layout.index).is_in(times.slice(position, 1).implode()), layout)
    return f"The row of {name} at {layout.index} = {clock.show_time(times, position)}"


class MostlyGaps(InputError):
    """The series have more points than can be held, and few of them have a row."""


def refuse_time_out_of_range(rows: pl.LazyFrame, times: pl.Series, layout: Layout) -> None:
    """Refuse the ends of the sorted times if Python or numpy could not hold them."""
    for end in (0, len(times) - 1):
        if times.dtype.is_integer():
            allowed, fits = "64-bit integers", abs(times[end]) < 2**63
        else:
            year = times.slice(end, 1).dt.year().item()
            allowed, fits = "years 1 to 9999", year is not None and 1 <= year <= 9999
        if not fits:
            row = _row_at(rows, times, end, layout)
            raise InputError(f"{row} is outside the {allowed}. Correct that time or remove it.")


def refuse_far_time(
    rows: pl.LazyFrame, times: pl.Series, calendar: Calendar, layout: Layout
) -> None:
    """Refuse a few of the panel's distinct, sorted times that lie far from all the others."""
    ticks = calendar.ticks(times).astype(np.float64)
    few = max(1, len(ticks) // 10)
    if len(ticks) < 4:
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
    raise InputError(
        f"{_row_at(rows, times, far, layout)} lies "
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
    raise (MostlyGaps if total > _POINTS_PER_ROW * row_count else InputError)(
        f"From its row at {layout.index} = {clock.show_time(series[START], longest)} to {last}, "
        f"{label(key_columns(series, layout.key), longest)} has {sizes[longest]:,} points at "
        f"interval {calendar.interval}. {excess} Correct a mistyped time, drop old rows, or set "
        "a longer interval with aggregate."
    )
