"""The seasons that a series may have, and each time's slot in them."""

import math

from nightcast.models.pretrained.inputs.layout import Series
from nightcast.numerics.jit import Ints, routine

# The seasons, in the order in which they are taken out. Where there is a long cycle, the short one
# is first given a long memory, and its recent change is only found once the long one is out.
SMOOTH_SHORT, SHORT, SMOOTH_LONG, LONG, RECENT_SHORT = range(5)
SMOOTH_YEAR, WEEKDAY_OF_MONTH, DATE, DAY_OF_MONTH = range(5, 9)
SEASONS = 9
YEAR = 365.25
DAYS_FROM_MARCH_1968 = 671  # to 1970; a year that starts in March ends with its leap day


@routine
def write_slots(series: Series, season: int, slots: Ints) -> tuple[int, int, int]:
    """Write each time's slot in a season.

    Returns the number of slots, or 0 if the series is too short for it; the window of the moving
    average that it is measured from; and the steps to either side that it is smoothed over.
    """
    short, long, day = series.cycles
    if season <= RECENT_SHORT:
        cycle = long if SMOOTH_LONG <= season <= LONG else short
        is_smooth = season in (SMOOTH_SHORT, SMOOTH_LONG)
        if season == RECENT_SHORT and not 0 < long < series.length:
            return 0, 0, 0
        if series.length < max(1.15 * cycle, cycle + 2) or cycle < 2 or (is_smooth and short < 24):
            return 0, 0, 0
        # Weeks keep their place in the calendar's year, which has a little over 52 of them.
        exact = YEAR * day if cycle == 52 and 0 < day < 0.2 else float(cycle)
        place, stretch = series.tick % exact, cycle / exact
        for t in range(series.values.size):
            slots[t] = min(int(place * stretch + 1e-6), cycle - 1)
            place = place + 1 if place + 1 < exact else place + 1 - exact
        return cycle, cycle, short // 24 if is_smooth else short // 48 * (season == RECENT_SHORT)
    least = (95 if season == DAY_OF_MONTH else 1.1 * YEAR) * day
    if day < 0.7 or series.length < least or (season == DAY_OF_MONTH and day > 1):
        return 0, 0, 0
    each_day = math.ceil(day - 1e-6)
    for t in range(series.values.size):
        days = math.floor((series.tick + t) / day + 1e-6)
        time_of_day = min(max(int(series.tick + t - days * day + 1e-3), 0), each_day - 1)
        slots[t] = _day_slot(season, int(days)) * each_day + time_of_day
    if season == SMOOTH_YEAR:
        return 366 * each_day, int(YEAR * day), int(8 * day)
    count = 31 if season == DAY_OF_MONTH else 366 if season == DATE else 12 * 35
    return count * each_day, int(28 * day), 0


@routine
def anniversary(series: Series, time: int, years: int, by_weekday: bool) -> int:
    """The same date some years before, or else the same weekday near it."""
    day, days = series.cycles.day, 364 * years
    if not by_weekday:
        today, days = math.floor((series.tick + time) / day + 1e-6), int(years * YEAR)
        days += _day_slot(DATE, today - days) != _day_slot(DATE, today)  # a leap day between
    return time - int(days * day + 0.5)


@routine
def _day_slot(season: int, days: int) -> int:
    in_year = (4 * (days + DAYS_FROM_MARCH_1968) + 3) % 1461 // 4
    month = (5 * in_year + 2) // 153
    in_month = in_year - (153 * month + 2) // 5
    if season == WEEKDAY_OF_MONTH:  # such as the fourth Thursday of November
        return month * 35 + in_month // 7 * 7 + days % 7
    return in_month if season == DAY_OF_MONTH else in_year
