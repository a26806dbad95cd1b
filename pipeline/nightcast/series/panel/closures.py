"""The times of the week at which a series regularly has no value, as a shop has none on Sundays."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.ragged import Mask
from nightcast.series.calendar.month_days import Ints
from nightcast.series.panel.data import PanelData
from nightcast.series.surveying.habits import find_closures

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def with_closures(data: PanelData, ends: Ints | None = None) -> PanelData:
    """Its own, and those of its groups; of these, only the ones known before the ticks `ends`."""
    calendar, present, ragged = data.calendar, data.present, data.ragged
    if not calendar.week:
        return data
    if data.gaps_are_zero:  # a zero that is written out says the same as an absent row
        present = present & (data.actuals != 0)
    closed = np.zeros((data.count, calendar.week), dtype=bool)
    if not present.all():
        places = calendar.places_in_week(data.times(ragged.rows, ragged.positions))
        closed = find_closures(present, ragged, places, calendar)
    if data.shut_since is not None:
        shared = np.isfinite(data.shut_since) if ends is None else data.shut_since <= ends[:, None]
        shared[data.is_new] = False  # its peers' forecasts say when it is closed
        closed |= shared & (~(closed | shared)).any(axis=1, keepdims=True)
    return replace(data, closed=closed)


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
