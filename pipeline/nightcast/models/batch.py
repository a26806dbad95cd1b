"""What a model is fitted to: many series as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged

Future = NDArray[np.float64]  # series x regressor x step


@dataclass(frozen=True)
class Batch:
    """Series end to end, NaN where missing. None is empty, but one may hold only NaN."""

    values: Floats
    ragged: Ragged
    period: int
    periods: tuple[float, ...]  # every seasonal cycle, shortest first
    regressors: Matrix  # a row for each, aligned with the values
    regressor_names: tuple[str, ...]

    @property
    def count(self) -> int:
        return self.ragged.count

    @property
    def offsets(self) -> Ints:
        return self.ragged.offsets

    @cached_property
    def observed(self) -> Ints:
        return self.ragged.tally(~np.isnan(self.values))

    @cached_property
    def last_seen(self) -> Ints:
        """The position of each series' last observed value, or -1."""
        return self.ragged.maximum(np.where(np.isnan(self.values), -1, self.ragged.positions))

    @cached_property
    def unseen(self) -> Ints:
        """How many missing values end each series."""
        return self.ragged.lengths - 1 - self.last_seen

    def steps(self, horizon: int) -> Matrix:
        """How far each forecast lies beyond its series' last observed value."""
        return self.unseen[:, None] + np.arange(1.0, horizon + 1)

    def with_values(self, values: Floats) -> "Batch":
        return replace(self, values=values)

    def complete_rows(self) -> Floats:
        """The values, missing also wherever a regressor is."""
        if not len(self.regressors):
            return self.values
        return np.where(np.isnan(self.regressors).any(axis=0), np.nan, self.values)

    def regression(self, coefficients: Matrix) -> Floats:
        """The regressors times each series' coefficients, of which a NaN counts as zero."""
        total = np.zeros_like(self.values)
        for column, own in zip(self.regressors, coefficients.T, strict=True):
            weights = self.ragged.repeat(own)
            total += np.where(np.isnan(weights), 0.0, weights * column)
        return total


def future_regression(future: Future, coefficients: Matrix) -> Matrix:
    total = np.zeros((len(future), future.shape[2]))
    for k, own in enumerate(coefficients.T):
        total += np.where(np.isnan(own[:, None]), 0.0, own[:, None] * future[:, k])
    return total
