"""The classes of series that `auto` and calibration tell apart."""

from enum import IntEnum

import numpy as np

from nightcast.judgement import (
    ENDING_DAYS,
    ERRATIC_CHANGE,
    INTERMITTENT_ZEROS,
    LAUNCH_DAYS,
    SEASONAL_CORRELATION,
    SLOW,
    STOCK_OUT_DAYS,
)
from nightcast.models.life_cycle import Durations, Life, holds_whole_numbers, life_of
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import Calendar, PanelData


class SeriesClass(IntEnum):
    smooth = 0
    erratic = 1
    intermittent = 2
    seasonal = 3
    launched = 4
    ended = 5


def durations_of(calendar: Calendar, period: int) -> Durations:
    cycles = calendar.periods if period == calendar.period else (period,)
    short = period if len(cycles) > 1 else 1
    year = round(cycles[-1] / short) * short
    return Durations(year, _steps(calendar, STOCK_OUT_DAYS, 2), _steps(calendar, ENDING_DAYS, 3))


def _steps(calendar: Calendar, days: int, fewest: int) -> int:
    return max(round(days / calendar.step.days), fewest) if calendar.step.days else fewest


def life_and_classes(
    data: PanelData, period: int, closed: Mask, since_change: Ints
) -> tuple[Life, Ints]:
    """The zeros at `closed` points say nothing. A lasting change counts as a launch."""
    ragged = data.ragged
    life = life_of(data.values, closed, ragged, durations_of(data.calendar, period))
    values, age = life.values, np.where(since_change, since_change, life.launched)
    changes = [ragged.mean(np.abs(values - ragged.lag(values, lag))) for lag in (1, period)]
    cases = {
        SeriesClass.ended: life.ended > 0,
        SeriesClass.seasonal: life.seasonal,
        SeriesClass.intermittent: is_intermittent(values, ragged, period),
        SeriesClass.launched: (age > 0) & (age <= _steps(data.calendar, LAUNCH_DAYS, 6)),
        SeriesClass.erratic: np.fmin(*changes) > ERRATIC_CHANGE * ragged.mean(np.abs(values)),
    }
    return life, np.select(list(cases.values()), list(cases), SeriesClass.smooth)


def is_slow_count(values: Floats, ragged: Ragged) -> Mask:
    """Whether a series' values are small whole numbers."""
    whole = holds_whole_numbers(values, ragged)
    return whole & (ragged.minimum(values) >= 0) & (ragged.mean(values) < SLOW)


def is_intermittent(values: Floats, ragged: Ragged, period: int) -> Mask:
    zeros = ragged.tally(values == 0) / ragged.tally(~np.isnan(values))
    # A series that has moved on from its zeros, or follows a season, is well served by the others.
    correlations = autocorrelations(values, ragged, period)[:, [0, -1]]
    patterned = (correlations > SEASONAL_CORRELATION).any(axis=1)
    return (zeros >= INTERMITTENT_ZEROS) & (ragged.minimum(values) == 0) & ~patterned
