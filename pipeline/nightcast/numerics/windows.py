"""Look-ups and means over windows of many series, each in constant time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nightcast.numerics.jit import Floats, Ints, kernel
from nightcast.numerics.ragged import Ragged


@kernel
def running_totals_all(values: Floats, offsets: Ints, stride: int, totals: Floats) -> None:
    """Each point's sum with the points of its series that lie whole strides before it."""
    for i in range(offsets.size - 1):
        for t in range(offsets[i], offsets[i + 1]):
            totals[t] = values[t] + (totals[t - stride] if t - stride >= offsets[i] else 0.0)


@dataclass(frozen=True)
class Track:
    """A value for each point of some series, NaN where missing."""

    values: Floats
    ragged: Ragged
    _totals: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def totals(self, stride: int) -> tuple[Floats, Floats]:
        """Running sums and counts of the known values. A last zero stands for none."""
        if stride not in self._totals:
            known = ~np.isnan(self.values)
            sums, counts = np.zeros((2, len(self.values) + 1))
            running_totals_all(np.where(known, self.values, 0.0), self.ragged.offsets, stride, sums)
            running_totals_all(known.astype(np.float64), self.ragged.offsets, stride, counts)
            self._totals[stride] = sums, counts
        return self._totals[stride]


@dataclass(frozen=True)
class Past:
    """What each of many forecasts may see: the points of its series from `first` to `last`."""

    base: Ints  # where the series starts in a track
    first: Ints
    last: Ints

    @classmethod
    def of_each_point(cls, ragged: Ragged, whole: bool = False) -> "Past":
        """Each point sees its series up to itself, or all of it."""
        last = ragged.repeat(ragged.lengths - 1) if whole else ragged.positions
        return cls(ragged.repeat(ragged.offsets[:-1]), np.zeros_like(last), last)

    @property
    def length(self) -> Ints:
        return self.last - self.first + 1

    def at(self, track: Track, position: Ints) -> Floats:
        seen = (position >= self.first) & (position <= self.last)
        return np.where(seen, track.values[np.where(seen, self.base + position, 0)], np.nan)

    def mean(self, track: Track, count: Any, end: Ints | None = None, stride: int = 1) -> Floats:
        """Of `count` points a stride apart up to `end`, or of those of them that can be seen."""
        sums, counts = track.totals(stride)
        end = self.last if end is None else end
        before = end - count * stride
        if stride == 1:
            end, before = np.minimum(end, self.last), np.maximum(before, self.first - 1)
        else:
            before = np.maximum(before, self.first - 1 - (self.first - 1 - end) % stride)
        some = end > before
        high = np.where(some, self.base + end, -1)
        low = np.where(some & (before >= 0), self.base + before, -1)
        return (sums[high] - sums[low]) / (counts[high] - counts[low])
