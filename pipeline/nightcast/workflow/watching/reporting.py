"""Series that have stopped reporting, or that report one value again and again."""

from datetime import date
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Ints
from nightcast.numerics.ragged import Mask
from nightcast.options import MAX_HORIZON
from nightcast.series import Calendar, PanelData
from nightcast.series.design import Shutters

PATIENCE = 4  # weeks, or steps if they are longer than a day. After that a series has ended
HABIT = 26  # so many of those show whether it usually reports
MOST_ABSENT, MOST_UNSOLD = 0.1, 0.02  # the second where no row means no sale
FEWEST_REPORTS, SHORTEST_FREEZE = 3, 3


class Night(NamedTuple):
    """Where the whole table ends, and how many of its last steps are new."""

    last_tick: int
    last_time: date | int
    new_steps: int
    were_late: tuple[int, ...] = ()  # the hashes of the keys whose arrears are new too


def patience(calendar: Calendar) -> int:
    """In steps."""
    return min(PATIENCE * max(calendar.week, 1), MAX_HORIZON)


def last_values(data: PanelData) -> Ints:
    """Their positions."""
    return data.ragged.maximum(np.where(data.present, data.ragged.positions, -1))


def live_series(data: PanelData, night: Night) -> Mask:
    """Those that are forecast, and have not ended."""
    silence = night.last_tick - data.starts - last_values(data)
    return data.is_forecast & (silence <= patience(data.calendar))


def late_series(data: PanelData, night: Night) -> Mask:
    """Those that usually report, and have no value at the table's last time."""
    ragged, cycle = data.ragged, max(data.calendar.week, 1)
    last = last_values(data)
    due = night.last_tick - data.starts
    late = (last < due) & live_series(data, night)
    if not late.any():
        return late
    rows = np.arange(data.count)
    late &= ~data.is_closed(rows, due) & ~data.is_ignored(rows, due)
    # Weekly series on different weekdays share a step, and some may not be due yet.
    late &= (data.times(rows, due).alias("") <= night.last_time).to_numpy()
    age = ragged.repeat(last) - ragged.positions
    judged = (age >= 0) & (age < HABIT * cycle) & ~data.is_closed(ragged.rows, ragged.positions)
    steps, absent = ragged.tally(judged), ragged.tally(judged & ~data.present)
    most = MOST_UNSOLD if data.gaps_are_zero else MOST_ABSENT
    return late & (steps >= FEWEST_REPORTS) & (absent <= most * steps)


def frozen_series(data: PanelData, night: Night, regressors: list[str], chance: float) -> Mask:
    """Those whose last value has come more often in a row than ever, and than chance allows."""
    ragged, values = data.ragged, np.where(data.present, data.values, np.nan)
    points = np.flatnonzero(_is_telling(data, values, regressors))
    if not len(points):
        return np.zeros(data.count, dtype=bool)
    rows, told = ragged.rows[points], values[points]
    repeats = np.append(False, (told[1:] == told[:-1]) & (rows[1:] == rows[:-1]))
    runs = np.cumsum(~repeats) - 1
    lengths, owners = np.bincount(runs), rows[~repeats]
    lasts = np.flatnonzero(np.append(rows[1:] != rows[:-1], True))
    is_new = (data.starts[rows] + ragged.positions[points])[
        lasts
    ] > night.last_tick - night.new_steps
    frozen = np.zeros(data.count, dtype=bool)
    for last in lasts[is_new & (lengths[runs[lasts]] >= SHORTEST_FREEZE)].tolist():
        run, row = runs[last], rows[last]
        earlier = lengths[np.searchsorted(owners, row) : run]
        before = told[last + 1 - lengths[run] - earlier.sum() : last + 1 - lengths[run]]
        repeated = max(earlier.sum() - len(earlier), (before == told[last]).sum())
        likelihood = ((repeated + 1) / (len(before) + 1)) ** (lengths[run] - 1)
        frozen[row] = lengths[run] > earlier.max(initial=0) and likelihood < chance
    return frozen & data.is_forecast


def _is_telling(data: PanelData, values: np.ndarray, regressors: list[str]) -> Mask:
    """Zeros are closed days and slow sales, unless they are recent and the series' first."""
    ragged, is_zero = data.ragged, values == 0
    last_sale = ragged.maximum(np.where(np.abs(values) > 0, ragged.positions, -1))
    zeros, trailing = ragged.tally(is_zero), data.lengths - 1 - last_sale
    are_news = (zeros > 0) & (zeros == trailing) & (trailing <= patience(data.calendar))
    if are_news.any():
        are_news &= ragged.tally(Shutters.of(data, regressors).past) == 0
    return ~np.isnan(values) & (~is_zero | ragged.repeat(are_news))
