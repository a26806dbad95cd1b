"""Forecast distributions for a chunk of series."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from nightcast.models.base import Distribution
from nightcast.models.transformation import Transformation
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.numerics.tails import normal_tail

LARGEST = 1e308
CRPS_QUANTILES = 100
_MIDDLES = (np.arange(CRPS_QUANTILES) + 0.5) / CRPS_QUANTILES
CRPS_GRID = np.array([_MIDDLES, [NormalDist().inv_cdf(p) for p in _MIDDLES]])
CELLS_AT_ONCE = 60_000  # enough that threads seldom wait for the GIL, and few enough for the cache
SCORE_GRID = np.linspace(-4.0, 4.0, 81)


def is_made(mean: Matrix) -> Mask:
    """Which series have a forecast."""
    return np.asarray(~np.isnan(mean).all(axis=1))


def scores_at(levels: Iterable[float]) -> Floats:
    """The normal scores of the median and of these levels' bounds, in order."""
    return np.unique([0.0, *(side * normal_score(level) for level in levels for side in (-1, 1))])


def normal_score(level: float) -> float:
    """The half-width of a standard normal's central interval at a level in percent."""
    return NormalDist().inv_cdf(0.5 + level / 200)


@dataclass(frozen=True)
class Forecast:
    """Each matrix has a row per series and a column per step."""

    mean: Matrix
    sd: Matrix
    median: Matrix
    at: Callable[[Any], Matrix]  # the quantiles at standard normal scores, which may be stacked
    normal: Mask  # the series whose distributions are exactly normal
    base_mean: Matrix | None = None  # before reconciliation
    whole: Mask | None = None  # the series whose quantiles stand for the nearest whole number
    paths: np.ndarray | None = None  # path x series x step; whatever moves quantiles moves these

    @classmethod
    def of(cls, distribution: Distribution, transformation: Transformation) -> "Forecast":
        """From a distribution on the transformed scale."""
        centre, spread, shaped, _ = distribution
        rows = np.arange(len(centre))[:, None]
        at = shaped or (lambda score: centre + score * spread)
        return cls(
            *transformation.moments(centre, spread),
            median=transformation.inverse(shaped(0.0) if shaped else centre, rows),
            at=lambda score: transformation.inverse(at(score), rows),
            normal=np.isnan(transformation.powers) & (shaped is None),
        )

    @classmethod
    def through(cls, mean: Matrix, sd: Matrix, scores: Floats, quantiles: np.ndarray) -> "Forecast":
        """Along straight lines through its quantiles at these normal scores, which rise."""
        rows, steps = np.indices(mean.shape)

        def at(score: Any) -> Matrix:
            below = np.clip(np.searchsorted(scores, score, side="right") - 1, 0, len(scores) - 2)
            low, high = quantiles[below, rows, steps], quantiles[below + 1, rows, steps]
            along = (score - scores[below]) / np.diff(scores)[below]
            return np.where(along == 0, low, np.where(along == 1, high, low + along * (high - low)))

        return cls(mean, sd, at(0.0), at, np.zeros(len(mean), dtype=bool))

    def interval(self, level: float) -> tuple[Matrix, Matrix]:
        score = normal_score(level)
        return self.at(-score), self.at(score)

    def bounded(self, lower: Any = None, upper: Any = None) -> "Forecast":
        """Clipped to the bounds, which may differ by series, and to what a float can hold."""
        low = -LARGEST if lower is None else np.maximum(lower, -LARGEST)
        high = LARGEST if upper is None else upper
        unbounded = np.atleast_2d((low == -LARGEST) & (high == LARGEST)).all(axis=1)
        return replace(
            self,
            mean=np.clip(self.mean, low, high),
            median=np.clip(self.median, low, high),
            sd=np.minimum(self.sd, LARGEST),
            at=lambda score: np.clip(self.at(score), low, high),
            normal=self.normal & unbounded,
            base_mean=None if self.base_mean is None else np.clip(self.base_mean, low, high),
            paths=None if self.paths is None else np.clip(self.paths, low, high),
        )

    def closed_at(self, closed: Mask) -> "Forecast":
        """Exactly zero at these steps of the series that have a forecast."""
        closed = closed & is_made(self.mean)[:, None]
        if not closed.any():
            return self

        def shut(values: Any) -> Any:
            return None if values is None else np.where(closed, 0.0, values)

        figures = {
            name: shut(getattr(self, name))
            for name in ("mean", "sd", "median", "base_mean", "paths")
        }
        return replace(self, at=lambda score: shut(self.at(score)), **figures)

    def blanked(self, where: Mask) -> "Forecast":
        """With no figures for these series, or at these steps of each."""
        blank = np.where(where, np.nan, 0.0).reshape(len(where), -1)
        figures = {name: getattr(self, name) + blank for name in ("mean", "sd", "median")}
        return replace(self, at=lambda score: self.at(score) + blank, **figures)

    def widened(self, factors: Any) -> "Forecast":
        """With its spread multiplied, by series and step."""
        if np.all(factors == 1):
            return self
        return replace(self, sd=self.sd * factors, at=lambda score: self.at(score * factors))

    def with_quantiles(self, quantiles: np.ndarray, sd: Matrix) -> "Forecast":
        """With the distribution given by its quantiles at SCORE_GRID, along the first axis."""
        rows, steps = np.indices(sd.shape)

        def at(score: Any) -> Matrix:
            place = (score - SCORE_GRID[0]) / np.diff(SCORE_GRID)[0]
            below = np.clip(np.asarray(place).astype(np.int64), 0, len(SCORE_GRID) - 2)
            low, high = quantiles[below, rows, steps], quantiles[below + 1, rows, steps]
            return low + (place - below) * (high - low)

        median = np.where(np.isnan(sd), self.median, at(0.0))
        return replace(self, sd=sd, median=median, at=at, normal=np.zeros_like(self.normal))

    def rounded(self) -> "Forecast":
        """With whole quantiles for the series that count. Their means stay as they are."""
        if self.whole is None or not self.whole.any():
            return self
        whole = self.whole[:, None]

        def nearest(values: Matrix) -> Matrix:
            return np.where(whole, np.rint(values), values) + 0.0  # no negative zero

        return replace(
            self,
            median=nearest(self.median),
            at=lambda score: nearest(self.at(score)),
            normal=self.normal & ~self.whole,
        )

    def with_straight_tails(self, level: float) -> "Forecast":
        """Beyond this level, which was checked, no quantile outruns a straight line."""
        edge = normal_score(level)
        (low, high), inner_low, inner_high = (
            self.interval(level),
            self.at(1 - edge),
            self.at(edge - 1),
        )

        def at(score: Any) -> Matrix:
            below, above = np.minimum(score + edge, 0), np.maximum(score - edge, 0)
            return np.clip(
                self.at(score), low + below * (inner_low - low), high + above * (high - inner_high)
            )

        return replace(self, at=at)

    def score_range(self, actual: Matrix) -> tuple[Matrix, Matrix]:
        """The lowest and highest normal scores whose quantile is each actual, by bisection."""
        slack = 0.0 if self.whole is None else 0.5 * self.whole[:, None]
        middle = np.zeros((1, *actual.shape))
        for halving in range(1, 15):
            quantiles = self.at(middle)
            under = np.array([quantiles[0] < actual - slack, quantiles[-1] <= actual + slack])
            # One search serves both ends until they part, which only a tie makes them do.
            parted = len(middle) > 1 or (under[0] != under[1]).any()
            middle = middle + np.where(under[: 1 + parted], 20.0, -20.0) / 2**halving
        ends = np.where(np.isfinite(actual + self.sd) & ~np.isnan(quantiles[0]), middle, np.nan)
        return ends[0], ends[-1]

    def crps(self, actual: Matrix) -> Matrix:
        error = actual - self.mean
        u = error / self.sd
        density = np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        exact = self.sd * (u * (1 - 2 * normal_tail(u)) + 2 * density - 1 / math.sqrt(math.pi))
        exact = np.where(self.sd == 0, np.abs(error), exact)
        if self.normal.all():
            return exact
        losses = np.zeros_like(error)
        at_once = max(CELLS_AT_ONCE // error.size, 1)
        for first in range(0, CRPS_QUANTILES, at_once):
            p, scores = CRPS_GRID[:, first : first + at_once, None, None]
            miss = actual - self.at(scores)
            for loss in np.maximum(p * miss, (p - 1) * miss):  # in one order, whatever the chunk
                losses += loss
        return np.where(self.normal[:, None], exact, 2 * losses / CRPS_QUANTILES)
