"""Spans of time that the user names, with both ends included, as steps of the calendar."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar import clock
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.layout import DateOrder, Layout
from nightcast.series.tidying.text_times import last_days, parse_times, unpack_dates

_NANOSECOND_REACH = 92 * 10**14  # in microseconds from 1970


Ignored = tuple[int, int, dict[str, list[str]]]  # the first and last tick, and the series' labels


class Reach(NamedTuple):
    """What one written time covers: a month's name reaches from its first day to its last."""

    first: int  # ticks
    last: int
    first_day: int | None  # since 1970, if it has no clock
    last_day: int | None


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
    first, last = (_reaches([each], order, calendar, what)[0] for each in (start, end))
    if last.last < first.first:
        raise InputError(f"{what}: {start} is after {end}. Put the earlier time first.")
    return first.first, last.last


def read_reaches(
    texts: Iterable[str], order: DateOrder | None, calendar: Calendar
) -> dict[str, Reach]:
    """Of those that can be read. Texts of one shape are read together, which is far quicker."""
    shapes = defaultdict(list)
    for text in sorted(set(texts)):
        shapes[re.sub(r"\d", "0", text)].append(text)
    found: dict[str, Reach] = {}
    for alike in shapes.values():
        try:
            found |= zip(alike, _reaches(alike, order, calendar, ""), strict=True)
        except InputError:
            # In the wrong order some days can be read and others cannot, whatever their clocks.
            for _, group in groupby(alike, lambda text: re.sub(r"\d+:.*", "", text)):
                with suppress(InputError):
                    day = list(group)
                    found |= zip(day, _reaches(day, order, calendar, ""), strict=True)
    return found


def _reaches(
    texts: list[str], order: DateOrder | None, calendar: Calendar, what: str
) -> list[Reach]:
    written = pl.Series(what, texts)
    starts = parse_times(written, order)[0]
    if starts.dtype.is_integer() and calendar.dtype.is_temporal():
        starts = unpack_dates(starts, calendar.step)
    ends = last_days(starts, written)
    ticks = tick_spans(starts, ends, written.str.contains(":"), calendar, what)
    days = (x.to_physical() if x.dtype == pl.Date else [None] * len(x) for x in (starts, ends))
    return list(map(Reach, *(each.tolist() for each in ticks), *days))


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
