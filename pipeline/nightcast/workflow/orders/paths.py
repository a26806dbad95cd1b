"""Simulated demand that has a forecast's quantiles at each step, and its model's memory."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.workflow.distributions.forecast import scores_at
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.forecasting.publishing import uncalibrated
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.orders.kernels import draw_paths
from nightcast.workflow.tables.distributions import STORED_LEVELS
from nightcast.workflow.uncertainty.dependence import loadings

PATHS = 1000
SCORES = scores_at(STORED_LEVELS)
MOST_APART = 64  # steps, within which shocks are cleared of any chance correlation


def memory_of(fit: FittedModel, pooled: Pooled) -> Matrix:
    """The correlation of each step's error with the sum of those before it.

    That is all that the spread of a running total depends on. It is NaN at a step with no spread.
    """
    forecast = uncalibrated(fit, pooled, to_calibrate=False)
    memory = np.zeros(forecast.sd.shape)
    for row, shocks in loadings(fit, forecast):
        sd = np.nan_to_num(forecast.sd[row])
        before = np.cumsum(shocks * (sd / sd.max()), axis=1)[:, :-1]
        memory[row, 1:] = (before * shocks[:, 1:]).sum(axis=0) / np.sqrt((before**2).sum(axis=0))
    return np.where(np.isnan(forecast.sd), np.nan, np.nan_to_num(memory).clip(-1, 1))


def demand_paths(quantiles: Matrix, memory: Floats, steps: Ragged) -> Matrix:
    """Step x path, from the quantiles by step and score. The series' steps lie end to end."""
    paths, work = np.empty((len(memory), PATHS)), np.empty((2, PATHS))
    shocks = _shocks(MOST_APART * (steps.longest // MOST_APART + 1))
    draw_paths(quantiles, memory, steps.offsets, SCORES, shocks, work, paths)
    return paths


@lru_cache(maxsize=4)
def _shocks(steps: int) -> Matrix:
    """A Latin hypercube that all series share, so that like series get like orders."""
    strata = np.array([NormalDist().inv_cdf((k + 0.5) / PATHS) for k in range(PATHS)])
    generator, shocks = np.random.default_rng(0), np.empty((steps, PATHS))
    for step in range(steps):
        drawn, earlier = generator.standard_normal(PATHS), shocks[max(step - MOST_APART, 0) : step]
        drawn -= (earlier * (earlier * drawn).mean(axis=1, keepdims=True)).sum(axis=0)
        shocks[step, np.argsort(drawn)] = strata
    return shocks
