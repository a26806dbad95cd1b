"""The times of the week at which a series regularly has no value, as a shop has none on Sundays."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.panel.data import PanelData

UNLIKELY_ABSENCE = 1e-4  # of so long an absence at a time that is open
SUREST = 0.95  # the most that an open time is taken to have a value
REGULAR = 0.8  # a series that is open less reliably has no exceptions, only gaps
LATEST_CYCLES = 52
EXCEPTIONS = 0.12  # a shop may open on a few Sundays a year
RECENT_CYCLES = 8  # an absence of this long is a new closure, whatever came before
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def with_closures(data: PanelData) -> PanelData:
    calendar, present, ragged = data.calendar, data.present, data.ragged
    if not calendar.week:
        return data
    if data.gaps_are_zero:  # a zero that is written out says the same as an absent row
        present = present & (data.actuals != 0)
    if present.all():
        return replace(data, closed=np.zeros((data.count, calendar.week), dtype=bool))
    places = calendar.places_in_week(data.times(ragged.rows, ragged.positions))
    return replace(data, closed=_find_closures(present, ragged, places, calendar))


def _find_closures(present: Mask, ragged: Ragged, places: Ints, calendar: Calendar) -> Mask:
    """Series x place in the week. Hours are judged by the day too, which needs fewer weeks."""
    week, day = calendar.week, calendar.day
    closed = _closed(present, ragged, places, week)
    if day > 1:
        closed |= np.tile(_closed(present, ragged, places % day, day), week // day)
    # One open time a week is a weekly series, whose rows are better read as they are.
    return closed & ((~closed).sum(axis=1) > 1)[:, None]


def _closed(present: Mask, ragged: Ragged, places: Ints, cycle: int) -> Mask:
    # Counted back from the last value: a series that has ended is not closed all week.
    last = ragged.maximum(np.where(present, ragged.positions, -1))
    age = (ragged.repeat(last) - ragged.positions) // cycle
    judged, cells = (age >= 0) & (age < LATEST_CYCLES), ragged.rows * cycle + places

    def by_place(flags: Mask) -> np.ndarray:
        return np.bincount(cells[judged & flags], minlength=ragged.count * cycle).reshape(-1, cycle)

    cycles, hits = by_place(judged), by_place(present)
    absence = cycles.copy()
    np.minimum.at(absence.ravel(), cells[judged & present], age[judged & present])
    recent = age < RECENT_CYCLES
    usual, of_late = _rate(hits, cycles), _rate(by_place(present & recent), by_place(recent))
    seldom = (hits <= EXCEPTIONS * cycles) & (absence > 0) & ((hits == 0) | (usual > REGULAR))
    seldom &= (1 - usual) ** (cycles - hits) < UNLIKELY_ABSENCE
    return seldom | (
        (absence >= RECENT_CYCLES) & ((1 - of_late) ** RECENT_CYCLES < UNLIKELY_ABSENCE)
    )


def _rate(hits: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """How often each series has a value at those places where it ever has one."""
    chances = (cycles * (hits > 0)).sum(axis=1, keepdims=True)
    return np.minimum(hits.sum(axis=1, keepdims=True) / np.maximum(chances, 1), SUREST)


def describe_closure(closed: Mask, day: int) -> str | None:
    if not closed.any():
        return None
    by_day = closed.reshape(-1, day)
    shut = by_day.all(axis=1)
    parts = [f"on {WEEKDAYS[k]}s" for k in np.flatnonzero(shut)]
    if by_day[~shut].any():
        parts.append(
            f"for {by_day[~shut].sum()} of the {by_day[~shut].size} steps of its open days"
        )
    return f"Closed {' and '.join(parts)}: those times are not fitted or forecast."
