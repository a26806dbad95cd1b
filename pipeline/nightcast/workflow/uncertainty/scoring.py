"""Where the actuals of a backtest fell in their forecast distributions."""

from statistics import NormalDist

import numpy as np

from nightcast.judgement import ENOUGH_POINTS
from nightcast.numerics.jit import Matrix
from nightcast.numerics.tails import normal_tail
from nightcast.series import PanelData
from nightcast.series.keys import key_hashes
from nightcast.workflow.distributions.forecast import Forecast

CERTAIN = 98  # an interval that at this level is one value, as on a closed day, tells nothing
GOLDEN = (5**0.5 - 1) / 2


def tie_breakers(data: PanelData, horizon: int) -> Matrix:
    """A number from zero to one for each series and step, which is the same in any chunk."""
    seeds = (key_hashes(data.keys) % 2**20)[:, None] / 2**20
    return (seeds + GOLDEN * (data.lengths[:, None] + np.arange(horizon))) % 1


def scores_of(forecast: Forecast, actual: Matrix, draws: Matrix) -> Matrix:
    """A value that many quantiles share, such as a count, gets a place among them by its draw."""
    low, high = forecast.score_range(actual)
    below, mass = normal_tail(-low), normal_tail(-high) - normal_tail(-low)
    tied = mass > 1e-3
    places = np.clip(below + mass * draws, 1e-9, 1 - 1e-9)[tied]
    scores = (low + high) / 2
    scores[tied] = list(map(NormalDist().inv_cdf, places))
    return np.where(np.equal(*forecast.rounded().interval(CERTAIN)), np.nan, scores)


def while_selling(actual: Matrix, data: PanelData) -> Matrix:
    """Without the zeros of a series that never had one: its stopping says nothing of the others."""
    ragged = data.ragged
    steady = (ragged.minimum(data.values) > 0) & (ragged.lengths >= ENOUGH_POINTS)
    return np.where(steady[:, None] & (actual == 0), np.nan, actual)
