"""The calendar as terms: seasons, days of the month, working days and holidays."""

from collections.abc import Iterator, Mapping

import numpy as np

from nightcast.judgement import (
    DAYS_AFTER,
    DAYS_BEFORE,
    ELASTIC,
    LIKELY,
    MORE_STRETCHES,
    POSSIBLE,
    RARE,
    STRETCHES,
)
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask
from nightcast.series.calendar import month_days
from nightcast.series.design.terms import CALENDAR, HOLIDAYS, SEASON, Term
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.holidays import Holidays, yearly_holidays

MOST_SLOTS = 53  # a longer period is read more coarsely


def season_terms(data: PanelData, period: int, rows: Ints, positions: Ints) -> Iterator[Term]:
    """A series has them once it has seen over two cycles. Within a day, the week has too."""
    ticks, day = data.starts[rows] + positions, round(1 / (data.calendar.step.days or 1))
    cycles = [("period", period, min(period, MOST_SLOTS))] if period > 1 else []
    if day > 1 and period != 7 * day:
        cycles.append(("week", 7 * day, 7))
    for name, cycle, slots in cycles:
        codes = (1 + ticks % cycle * slots // cycle) * (data.lengths > 2 * cycle)[rows]
        yield Term((SEASON, name), codes, [LIKELY] * slots)


def date_terms(
    data: PanelData, places: Mapping[str, Mask], rows: Ints, positions: Ints
) -> Iterator[Term]:
    """`places` says which series keep each place's holidays."""
    step = data.calendar.step
    if not step.days or not (places or step.days == 1 or step.days > 7 or str(step) == "bd"):
        return
    nowhere = ~np.any([np.zeros(data.count, bool), *places.values()], axis=0)
    terms: dict[tuple[str, str], Term] = {}
    # Series share their times, so each step is worked out once.
    phases = np.unique(data.phases, return_inverse=True)[1]
    steps = (data.starts[rows] + positions) * data.count + phases[rows]
    for place, series in ({**places, "": nowhere} if nowhere.any() else places).items():
        points = np.flatnonzero(series[rows])
        _, firsts, spread = np.unique(steps[points], return_index=True, return_inverse=True)
        some = points[firsts]
        for key, values, chances in _of_place(data, place, rows[some], positions[some]):
            if key not in terms:
                terms[key] = Term(key, np.zeros(len(rows), np.float32), chances)
            terms[key].values[points] = values[spread]
    # In one order, whichever places a chunk has
    yield from sorted(terms.values(), key=lambda term: (len(term.chances) > 3, term.key))


def _of_place(data: PanelData, place: str, rows: Ints, positions: Ints) -> Iterator[Term]:
    step, first = data.calendar.step, data.days(rows, positions)
    holidays = Holidays.around(place, data, rows, positions) if place else None
    off = (holidays.days if holidays else first[:0]).astype("M8[D]")
    if step.days > 1.5:
        stop = data.days(rows, positions + 1)
        if step.unit == "month":  # whichever of its days names it
            first = month_days.first_day(month_days.month_of(first))
            stop = month_days.first_day(month_days.month_of(stop))
        working = np.busday_count(first.astype("M8[D]"), stop.astype("M8[D]"), holidays=off)
        share = np.maximum(working, 1) / (step.days * 5 / 7)
        yield Term((CALENDAR, "working days"), np.log(share), [POSSIBLE])
        if step.unit == "month":
            yield Term((CALENDAR, "days"), ELASTIC * np.log((stop - first) / step.days), [POSSIBLE])
    elif step.days >= 1:
        yield from _of_month(first, off)
    if holidays:
        yield from _of_holidays(holidays, yearly_holidays(place, data), step.days > 1.5)


def _of_month(days: Ints, off: np.ndarray) -> Iterator[Term]:
    day, left = month_days.day_in_month(days)
    months = month_days.month_of(days)
    for name, shift in {"first": 0, "last": -1}.items():
        start = month_days.first_day(months - shift).astype("M8[D]")
        business_day = np.busday_offset(start, shift, "forward", holidays=off).astype(np.int64)
        yield Term((CALENDAR, f"{name} business day"), 1.0 * (days == business_day), [RARE])
    for harmonic in (1, 2):
        angles: Floats = 2 * np.pi * harmonic * day / (day + left)
        for wave in (np.cos, np.sin):
            yield Term((CALENDAR, f"{wave.__name__} {harmonic}"), wave(angles) / 2, [POSSIBLE])
    # The last days count from the end.
    yield Term((CALENDAR, "day of the month"), np.where(left < 2, 31 - left, day), [RARE] * 31)


def _of_holidays(holidays: Holidays, names: list[str], is_long: bool) -> Iterator[Term]:
    if not is_long:  # a weekday's holiday is not a Saturday's or a Sunday's
        kind = np.maximum(month_days.weekday(holidays.first) - 3, 1) * (holidays.counts() > 0)
        yield Term((HOLIDAYS, ""), kind, [LIKELY] * 3)
    for name in names:
        for start, stop in STRETCHES + MORE_STRETCHES * is_long:
            share = holidays.share(name, start, stop) * (1 if is_long else stop - start)
            chance = POSSIBLE if stop - start == 1 else RARE
            yield Term((HOLIDAYS, f"{name}, days {start} to {stop}"), share, [chance])
        if not is_long:
            codes = holidays.days_after(name, DAYS_BEFORE, DAYS_AFTER) + DAYS_BEFORE + 1
            chances = [*[RARE] * DAYS_BEFORE, POSSIBLE, *[RARE] * DAYS_AFTER]
            yield Term((HOLIDAYS, name), np.nan_to_num(codes), chances)
