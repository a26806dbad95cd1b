"""Spans of time that the user names, with both ends included, as steps of the calendar."""

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar import clock
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.layout import DateOrder, Layout
from nightcast.series.tidying.text_times import last_days, parse_times, unpack_dates

_NANOSECOND_REACH = 92 * 10**14  # in microseconds from 1970


Ignored = tuple[int, int, dict[str, list[str]]]  # the first and last tick, and the series' labels


def ignored_ticks(layout: Layout, calendar: Calendar) -> tuple[Ignored, ...]:
    spans = []
    for each in layout.ignore:
        named = each if isinstance(each, dict) else {"start": each[:1], "end": each[1:]}
        labels = {
            name: list(texts) for name, texts in named.items() if name not in ("start", "end")
        }
        start, end = named["start"][0], named.get("end", named["start"])[0]
        spans.append((*tick_span(start, end, layout.date_order, calendar, "ignore"), labels))
    return tuple(spans)


def tick_span(
    start: str, end: str, order: DateOrder | None, calendar: Calendar, what: str
) -> tuple[int, int]:
    """Of two times that are written as text."""
    starts, ends = (parse_times(pl.Series(what, [each]), order)[0] for each in (start, end))
    if calendar.dtype.is_temporal():
        starts, ends = (
            unpack_dates(each, calendar.step) if each.dtype.is_integer() else each
            for each in (starts, ends)
        )
    ends = last_days(ends, pl.Series([end]))
    (first,), (last,) = tick_spans(starts, ends, pl.Series([":" in end]), calendar, what)
    if last < first:
        raise InputError(f"{what}: {start} is after {end}. Put the earlier time first.")
    return int(first), int(last)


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
