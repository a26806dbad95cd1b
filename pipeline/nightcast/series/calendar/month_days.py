"""Which day of its month a monthly, quarterly or yearly point falls on.

A rule is a day from 1 to 31, which short months clamp (so 31 is the month's end), or one of the
two business rules. Days count from 1970-01-01 and months from January 1970.
"""

import numpy as np
from numpy.typing import NDArray

from nightcast.series.calendar.interval import DAYS_SINCE_MONDAY

Ints = NDArray[np.int64]

MONTH_END = 31
FIRST_BUSINESS_DAY = 32
LAST_BUSINESS_DAY = 33
RULES = 64  # room for every rule, when one is packed into a phase

_MARCH = 59  # the days before it, in a year that is not leap
_HOLIDAY_SLACK = 4  # days by which a long weekend can move a first or last trading day


def month_of(days: Ints) -> Ints:
    return _converted(days, "M8[D]", "M8[M]")


def first_day(months: Ints) -> Ints:
    return _converted(months, "M8[M]", "M8[D]")


def _converted(counts: Ints, unit: str, to: str) -> Ints:
    """numpy's calendar is slow, and a panel's dates repeat, so each is converted once."""
    low, high = (int(counts.min()), int(counts.max())) if counts.size else (0, 0)
    if 2 * (high - low) >= counts.size:
        return counts.view(unit).astype(to).view(np.int64)
    return np.arange(low, high + 1).view(unit).astype(to).view(np.int64)[counts - low]


def weekday(days: Ints) -> Ints:
    """Monday is 0."""
    return (days + DAYS_SINCE_MONDAY) % 7


def day_of_year(days: Ints) -> Ints:
    """From 0 to 364, the same for a date in every year. A leap day counts as the day before."""
    years = _converted(days, "M8[D]", "M8[Y]")
    since, until = (days - _converted(years + k, "M8[Y]", "M8[D]") for k in (0, 1))
    return np.where(since < _MARCH, since, until + 365)


def day_by_rule(months: Ints, rules: Ints) -> Ints:
    first, last = first_day(months), first_day(months + 1) - 1
    days = np.minimum(first + rules - 1, last)
    if (rules > MONTH_END).any():
        first_open = first + np.where(weekday(first) > 4, 7 - weekday(first), 0)
        last_open = last - np.maximum(weekday(last) - 4, 0)
        days = np.where(rules == FIRST_BUSINESS_DAY, first_open, days)
        days = np.where(rules == LAST_BUSINESS_DAY, last_open, days)
    return days


def day_in_month(days: Ints) -> tuple[Ints, Ints]:
    """The day of the month, and how many days of the month come after it."""
    months = month_of(days)
    return days - first_day(months) + 1, first_day(months + 1) - 1 - days


def fit_rules(days: Ints, firsts: Ints) -> Ints:
    """The rule of each run of days that starts at `firsts`, or 0 where none fits."""
    day, left = day_in_month(days)
    is_open = weekday(days) < 5
    latest = np.maximum.reduceat(day, firsts)
    on_latest = day == np.repeat(latest, np.diff(firsts, append=len(days)))
    candidates: list[tuple[np.ndarray, int | Ints]] = [
        (left == 0, MONTH_END),
        (on_latest | (left == 0), latest),
        (is_open & (left <= _HOLIDAY_SLACK), LAST_BUSINESS_DAY),
        (is_open & (day <= 1 + _HOLIDAY_SLACK), FIRST_BUSINESS_DAY),
    ]
    fits = [np.logical_and.reduceat(fit, firsts) for fit, _ in candidates]
    return np.select(fits, [rule for _, rule in candidates], 0)
