"""The sorts of series that `auto` tells apart, which the mable calls their class."""

from enum import IntEnum
from weakref import WeakKeyDictionary

import numpy as np

from nightcast.models.life_cycle import Life, Spans, life_of
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData

INTERMITTENT_ZEROS = 0.25  # a demand every 1.33 steps: Syntetos and Boylan's boundary
SEASONAL_CORRELATION = 0.5  # above it, zeros are the season's doing
ERRATIC_CHANGE = 0.25  # of the level, from one step or season to the next
STOCK_OUT_DAYS, ENDING_DAYS, LAUNCH_DAYS = 10, 28, 183


class Sort(IntEnum):
    """Stored with a run, so a number keeps its meaning."""

    smooth = 0
    erratic = 1
    intermittent = 2
    seasonal = 3
    launched = 4
    ended = 5


_KNOWN: WeakKeyDictionary[PanelData, dict[int, tuple[Life, Ints]]] = WeakKeyDictionary()


def life_and_sorts(data: PanelData, period: int) -> tuple[Life, Ints]:
    """Fitting and calibrating both ask, so the answer lasts as long as the data do."""
    known = _KNOWN.setdefault(data, {})
    if period not in known:
        known[period] = _life_and_sorts(data, period)
    return known[period]


def _life_and_sorts(data: PanelData, period: int) -> tuple[Life, Ints]:
    ragged, days, cycles = Ragged(data.offsets), data.calendar.step.days, data.calendar.periods
    cycles = cycles if period == data.calendar.period else (period,)

    def steps(length: int, fewest: int) -> int:
        return max(round(length / days), fewest) if days else fewest

    short = period if len(cycles) > 1 else 1
    year = round(cycles[-1] / short) * short
    life = life_of(
        data.values, ragged, Spans(short, year, steps(STOCK_OUT_DAYS, 2), steps(ENDING_DAYS, 3))
    )
    values = life.values
    changes = [ragged.mean(np.abs(values - ragged.lag(values, lag))) for lag in (1, period)]
    cases = {
        Sort.ended: life.ended > 0,
        Sort.seasonal: life.seasonal,
        Sort.intermittent: is_intermittent(values, ragged, period),
        Sort.launched: (life.launched > 0) & (life.launched <= steps(LAUNCH_DAYS, 6)),
        Sort.erratic: np.fmin(*changes) > ERRATIC_CHANGE * ragged.mean(np.abs(values)),
    }
    return life, np.select(list(cases.values()), list(cases), Sort.smooth)


def is_intermittent(values: Floats, ragged: Ragged, period: int) -> Mask:
    zeros = ragged.tally(values == 0) / ragged.tally(~np.isnan(values))
    # A series that has moved on from its zeros, or follows a season, is well served by the others.
    correlations = autocorrelations(values, ragged, period)[:, [0, -1]]
    patterned = (correlations > SEASONAL_CORRELATION).any(axis=1)
    return (zeros >= INTERMITTENT_ZEROS) & (ragged.minimum(values) == 0) & ~patterned
