"""The sorts of series that `auto` tells apart."""

from enum import IntEnum

import numpy as np

from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged

INTERMITTENT_ZEROS = 0.25  # a demand every 1.33 steps: Syntetos and Boylan's boundary
SEASONAL_CORRELATION = 0.5  # above it, zeros are the season's doing
ERRATIC_CHANGE = 0.25  # of the level, from one step or season to the next


class Sort(IntEnum):
    """Stored with a run, so a number keeps its meaning."""

    smooth = 0
    erratic = 1
    intermittent = 2


def sorts_of(values: Floats, ragged: Ragged, period: int) -> Ints:
    changes = [ragged.mean(np.abs(values - ragged.lag(values, lag))) for lag in (1, period)]
    cases = {
        Sort.intermittent: is_intermittent(values, ragged, period),
        Sort.erratic: np.fmin(*changes) > ERRATIC_CHANGE * ragged.mean(np.abs(values)),
    }
    return np.select(list(cases.values()), list(cases), Sort.smooth)


def is_intermittent(values: Floats, ragged: Ragged, period: int) -> Mask:
    zeros = ragged.tally(values == 0) / ragged.tally(~np.isnan(values))
    # A series that has moved on from its zeros, or follows a season, is well served by the others.
    correlations = autocorrelations(values, ragged, period)[:, [0, -1]]
    patterned = (correlations > SEASONAL_CORRELATION).any(axis=1)
    return (zeros >= INTERMITTENT_ZEROS) & (ragged.minimum(values) == 0) & ~patterned
