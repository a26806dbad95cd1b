"""A distribution that is given by its quantiles at fixed probabilities, the knots.

Between the knots a quantile is linear in the normal score, and beyond them the line goes on.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.numerics.jit import Matrix

PROBABILITIES = (
    0.001,
    0.01,
    0.025,
    0.05,
    *(k / 10 for k in range(1, 10)),
    0.95,
    0.975,
    0.99,
    0.999,
)
SCORES = np.array([NormalDist().inv_cdf(probability) for probability in PROBABILITIES])
MEDIAN = PROBABILITIES.index(0.5)
STEEPER = 2.0  # than between the 80% and 90% quantiles: the most that the upper tail may be

Knots = NDArray[np.float64]  # knot x series x step, or knot x step


def quantile(knots: Knots, scores: Any) -> Matrix:
    """At normal scores that broadcast with one knot's figures."""
    below = np.clip(np.searchsorted(SCORES, scores) - 1, 0, len(SCORES) - 2)
    share = (scores - SCORES[below]) / (SCORES[below + 1] - SCORES[below])
    if np.ndim(scores) == 0:
        low, high = knots[below], knots[below + 1]
    else:
        places = np.indices(knots.shape[1:], sparse=True)
        low, high = knots[(below, *places)], knots[(below + 1, *places)]
    return low + share * (high - low)


def with_tame_tail(knots: Knots, record: Matrix) -> Knots:
    """Past a series' record, the upper tail is held under a straight line.

    The network allows for runaway growth, whose rare huge values would make up much of the mean.
    """
    edge = PROBABILITIES.index(0.9)
    slope = (knots[edge] - knots[edge - 1]) / (SCORES[edge] - SCORES[edge - 1])
    line = knots[edge] + STEEPER * slope * (SCORES[edge:] - SCORES[edge])[:, None, None]
    return np.concatenate([knots[:edge], np.minimum(knots[edge:], np.maximum(line, record))])


def moments(knots: Knots, floor: Matrix, tilts: Matrix) -> tuple[Matrix, Matrix]:
    """The mean and the standard deviation of the quantiles, once none is below the floor.

    A few quantiles miss much of a lumpy seller's mean, so the network tilts it up or down, by a
    share of their mean distance from the median.
    """
    median = np.maximum(knots[MEDIAN], floor)
    first, distance, second = np.zeros((3, *median.shape))
    for score, mass in SLICES:
        deviation = np.maximum(quantile(knots, score), floor) - median
        first += mass * deviation
        distance += mass * np.abs(deviation)
        second += mass * deviation**2
    return np.maximum(median + first + tilts * distance, floor), np.sqrt(
        np.maximum(second - first**2, 0)
    )


def _slices() -> list[tuple[float, float]]:
    """The mean score and the probability of each half of the stretch between two knots."""
    normal = NormalDist()
    edges = [-8.0, *np.interp(np.arange(2 * len(SCORES) - 1) / 2, range(len(SCORES)), SCORES), 8.0]
    masses = np.diff([normal.cdf(edge) for edge in edges])
    scores = -np.diff([normal.pdf(edge) for edge in edges]) / masses
    return list(zip(scores.tolist(), masses.tolist(), strict=True))


SLICES = _slices()
