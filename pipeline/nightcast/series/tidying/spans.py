"""Spans of time that the user names, with both ends included, as steps of the calendar."""

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar import clock
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.layout import Layout
from nightcast.series.tidying.text_times import last_days, parse_times, unpack_dates

_NANOSECOND_REACH = 92 * 10**14  # in microseconds from 1970


def ignored_ticks(layout: Layout, calendar: Calendar) -> tuple[tuple[int, int], ...]:
    spans = []
    for pair in layout.ignore:
        starts, ends = (
            parse_times(pl.Series("ignore", [each]), layout.date_order)[0] for each in pair
        )
        if starts.dtype.is_integer() and ends.dtype.is_integer() and calendar.dtype.is_temporal():
            starts, ends = (unpack_dates(each, calendar.step) for each in (starts, ends))
        ends = last_days(ends, pl.Series([pair[1]]))
        has_clock = pl.Series([":" in pair[1]])
        (first,), (last,) = tick_spans(starts, ends, has_clock, calendar, "ignore")
        if last < first:
            raise InputError(f"ignore: {pair[0]} is after {pair[1]}. Put the earlier time first.")
        spans.append((int(first), int(last)))
    return tuple(spans)


def tick_spans(
    starts: pl.Series, ends: pl.Series, has_clock: pl.Series, calendar: Calendar, what: str
) -> tuple[Ints, Ints]:
    """The first and last steps that each span touches. An end with no clock is its whole day."""
    if starts.is_empty():
        return starts.cast(pl.Int64).to_numpy(), ends.cast(pl.Int64).to_numpy()
    if any(each.dtype.is_integer() != calendar.dtype.is_integer() for each in (starts, ends)):
        raise InputError(
            f"{what} has times such as {starts[0]}, but the index is of type {calendar.dtype}. "
            "Write them as the index is written."
        )
    if isinstance(calendar.dtype, pl.Datetime):
        starts, ends = (_within_reach(each, calendar.dtype) for each in (starts, ends))
        ends = ends.zip_with(has_clock, ends.dt.offset_by("1d").dt.offset_by("-1ms"))
    first, last = (
        calendar.ticks(clock.as_type(each.alias(""), calendar.dtype)) for each in (starts, ends)
    )
    return first, last


def _within_reach(times: pl.Series, index: pl.Datetime) -> pl.Series:
    """As datetimes that the index can hold: 9999-12-31 is a usual way to write "no end"."""
    times = times.alias("").cast(pl.Datetime("us", clock.zone_of(times.dtype)))
    if index.time_unit != "ns":
        return times
    return times.to_physical().clip(-_NANOSECOND_REACH, _NANOSECOND_REACH).cast(times.dtype)
