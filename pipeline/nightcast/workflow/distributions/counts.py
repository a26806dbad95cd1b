"""Distributions for slow sellers, whose values are small whole numbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from nightcast.models.life_cycle import holds_whole_numbers
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.tails import normal_tail
from nightcast.workflow.distributions.forecast import Forecast

SLOW = 10.0  # a mean under this
LARGEST_COUNT = 64  # a forecast that could pass it keeps its own shape
SMALLEST_MEAN = 1e-3


def is_slow_count(values: Floats, ragged: Ragged) -> Mask:
    whole = holds_whole_numbers(values, ragged)
    return whole & (ragged.minimum(values) >= 0) & (ragged.mean(values) < SLOW)


def as_negative_binomial(forecast: Forecast, wanted: Mask) -> Forecast:
    """With the same mean and, if it can, sd. Each count is spread over the numbers nearest it."""
    wanted = wanted & (forecast.mean + 10 * forecast.sd < LARGEST_COUNT).all(axis=1)
    if not wanted.any():
        return forecast
    mean = np.maximum(forecast.mean[wanted], SMALLEST_MEAN)
    failure = 1 - mean / np.maximum(forecast.sd[wanted] ** 2, 1.001 * mean)
    size, counts = mean * (1 - failure) / failure, np.arange(LARGEST_COUNT)[:, None, None]
    ratios = np.concatenate([[(1 - failure) ** size], (counts + size) / (counts + 1) * failure])
    masses = np.cumprod(ratios, axis=0)
    up_to = np.cumsum(masses, axis=0)
    rows, steps = np.indices(mean.shape)

    def at(score: Any) -> Matrix:
        quantiles = np.array(forecast.at(score))
        scores = np.broadcast_to(score, quantiles.shape)[..., wanted, :]
        p = normal_tail(-scores.ravel()).reshape(scores.shape)
        count = np.zeros(p.shape, np.int64)
        for jump in 2 ** np.arange(LARGEST_COUNT.bit_length() - 2, -1, -1):  # a binary search
            count += jump * (up_to[count + jump - 1, rows, steps] < p)
        beyond = (up_to[count, rows, steps] - p) / masses[count, rows, steps]
        quantiles[..., wanted, :] = count + 0.5 - np.clip(np.nan_to_num(beyond), 0, 1)
        return quantiles

    median = np.where(wanted[:, None], at(0.0), forecast.median)
    return replace(forecast, median=median, at=at, normal=forecast.normal & ~wanted)
