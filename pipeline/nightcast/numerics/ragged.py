"""Per-series arithmetic on series that lie end to end in one array.

No figure depends on a series' neighbours, so results are the same however a panel is chunked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Ragged:
    """Where each series starts and stops. None is empty."""

    offsets: Ints

    @classmethod
    def of_lengths(cls, lengths: Ints) -> "Ragged":
        return cls(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64))

    @classmethod
    def of_rows(cls, matrix: NDArray[Any]) -> "Ragged":
        return cls(np.arange(len(matrix) + 1) * matrix.shape[1])

    @property
    def count(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))

    @cached_property
    def rows(self) -> Ints:
        """The series that each point belongs to."""
        return self.repeat(np.arange(self.count))

    @cached_property
    def positions(self) -> Ints:
        """Each point's place in its series."""
        return np.arange(self.offsets[-1]) - self.repeat(self.offsets[:-1])

    def span(self, row: int) -> slice:
        return slice(self.offsets[row], self.offsets[row + 1])

    def repeat(self, per_series: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(per_series, self.lengths)

    def tally(self, mask: Mask) -> Ints:
        return np.add.reduceat(mask, self.offsets[:-1], dtype=np.int64)

    def total(self, values: Floats) -> Floats:
        """Sums that skip NaN, as the mean and the extremes do."""
        return self._total_without(values, np.isnan(values))

    def mean(self, values: Floats) -> Floats:
        missing = np.isnan(values)
        counts = self.lengths - self.tally(missing) if missing.any() else self.lengths
        return self._total_without(values, missing) / np.where(counts > 0, counts, np.nan)

    def _total_without(self, values: Floats, missing: Mask) -> Floats:
        known = np.where(missing, 0.0, values) if missing.any() else values
        return np.add.reduceat(known, self.offsets[:-1], dtype=np.float64)

    def maximum(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmax.reduceat(values, self.offsets[:-1])

    def minimum(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmin.reduceat(values, self.offsets[:-1])

    def root_mean_square(self, values: Floats, spent: int = 0) -> Floats:
        """With `spent` degrees of freedom taken off. Squares neither overflow nor vanish."""
        unit = self.maximum(np.abs(values))
        unit = np.where(unit > 0, unit, 1.0)
        freedom = self.tally(~np.isnan(values)) - spent
        squares = self.total((values / self.repeat(unit)) ** 2)
        return unit * np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))

    def lag(self, values: Floats, steps: int) -> Floats:
        """Each point's value `steps` earlier, NaN before its series starts."""
        lagged = np.full_like(values, np.nan)
        if steps < len(values):
            lagged[steps:] = values[: len(values) - steps]
            lagged[self.positions < steps] = np.nan
        return lagged

    def carry_forward(self, values: Floats) -> Floats:
        """Each missing value replaced by the last known one of its series, if there is one."""
        known = ~np.isnan(values)
        known[self.offsets[:-1]] = True
        if known.all():
            return values
        return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]

    def at(self, values: Floats, positions: NDArray[np.int64]) -> NDArray[np.float64]:
        """For a matrix of positions with a row per series, their values; NaN outside it."""
        inside = (positions >= 0) & (positions < self.lengths[:, None])
        flat = np.where(inside, self.offsets[:-1, None] + positions, 0)
        return np.where(inside, values[flat], np.nan)
