"""When a series, or a group of them, usually has rows: its closed times, and its silences."""

import numpy as np

from nightcast.numerics.ragged import Mask, Ragged
from nightcast.options import MAX_HORIZON
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints

UNLIKELY_ABSENCE = 1e-4  # of so long an absence at a time that is open
SUREST = 0.95  # the most that an open time is taken to have a value
REGULAR = 0.8  # a series that is open less reliably has no exceptions, only gaps
LATEST_CYCLES = 52
EXCEPTIONS = 0.12  # a shop may open on a few Sundays a year
RECENT_CYCLES = 8  # an absence of this long is a new closure, whatever came before

PATIENCE = 4  # weeks, or steps if they are longer than a day. After that a series has ended
HABIT = 26  # so many weeks, or longer steps, show whether a series usually reports
MOST_LAPSES = 0.1  # the share of its reports that a silence follows
MOST_LULLS = 0.02  # the same where no row means no sale, and a silence is easily explained
FEWEST_REPORTS = 3


def patience(calendar: Calendar) -> int:
    """The steps of silence after which a series has ended."""
    return min(PATIENCE * max(calendar.week, 1), MAX_HORIZON)


def usually_reports(
    present: Mask,
    is_open: Mask,
    ragged: Ragged,
    calendar: Calendar,
    most_lapses: np.ndarray | float,
) -> Mask:
    """Whether each seldom fell silent in the months before its last report."""
    age = ragged.repeat(ragged.maximum(np.where(present, ragged.positions, -1))) - ragged.positions
    points = np.flatnonzero((age >= 0) & (age < HABIT * max(calendar.week, 1)) & is_open)
    # A silence counts once however long it was, so that one refit does not undo a habit.
    owners, present = ragged.rows[points], present[points]
    is_lapse = present[:-1] & ~present[1:] & (owners[:-1] == owners[1:])
    reports = np.bincount(owners[present], minlength=ragged.count)
    lapses = np.bincount(owners[:-1][is_lapse], minlength=ragged.count)
    return (reports >= FEWEST_REPORTS) & (lapses <= most_lapses * reports)


def find_closures(present: Mask, ragged: Ragged, places: Ints, calendar: Calendar) -> Mask:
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
