"""Fitted values that no later point can change, which an update need not work out again.

A series' memo is a digest of all that those values came from, and then the values. So a restated
point, a new attribute or other trees leave it unused.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nightcast.models.batch import Batch
from nightcast.models.boost.history import Cycles
from nightcast.models.boost.training import Booster
from nightcast.models.learner import Memos
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask

Words = NDArray[np.uint64]

ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads bits well


@dataclass(frozen=True)
class Settled:
    batch: Batch
    booster: Booster
    floor: Floats

    def memos(self, fitted: Floats) -> Memos:
        """Of every point but the last, which has yet to see the regressors that follow it."""
        ragged, setting = self.batch.ragged, self.batch.setting
        assert setting is not None
        cycles = Cycles.of(self.batch)  # a fitted value reads the shared paths a season earlier
        stop = int(self.booster.neighbours.settled[0]) + cycles.long - cycles.nearby // 2
        counts = np.clip(stop - setting.starts, 0, ragged.lengths - 1)
        memos = np.empty(ragged.count, dtype=object)
        for row, digest in enumerate(self._digests(counts)):
            memos[row] = np.append(digest, fitted[ragged.span(row)][: counts[row]])
        return memos

    def recall(self, memos: Memos) -> tuple[Mask, Floats]:
        """The points whose fitted values still hold, and those values."""
        ragged = self.batch.ragged
        own = [np.full(1, np.nan) if memo is None else memo for memo in memos]
        counts = np.array([len(memo) - 1 for memo in own])
        counts *= counts < ragged.lengths
        counts *= self._digests(counts) == [memo[0] for memo in own]
        values = [memo[1 : 1 + count] for memo, count in zip(own, counts, strict=True)]
        return ragged.positions < ragged.repeat(counts), np.concatenate(values)

    def _digests(self, counts: Ints) -> Floats:
        """Of each series' first so many points."""
        setting, firsts, trees = self.batch.setting, self.batch.offsets[:-1], self.booster.median
        assert setting is not None
        digests = self._running[firsts + counts] - self._running[firsts]
        of_trees = np.full(len(counts), _bits(trees.values).sum())
        for each in (
            of_trees,
            self.floor,
            setting.starts,
            *setting.labels,
            *setting.numbers.values(),
        ):
            _stir(digests, each)
        return (digests >> 11).astype(np.float64)  # a float holds 53 bits

    @cached_property
    def _running(self) -> Words:
        digests = self.batch.ragged.positions.astype(np.uint64) * ODD
        for each in (self.batch.values, *self.batch.regressors):
            _stir(digests, each)
        _stir(digests, self.batch.ragged.positions)
        return np.concatenate([np.zeros(1, np.uint64), np.cumsum(digests)])


def _stir(digests: Words, values: np.ndarray) -> None:
    digests ^= _bits(values)
    digests ^= digests >> 32  # whole numbers differ only in their high bits
    digests *= ODD


def _bits(values: np.ndarray) -> Words:
    return values.view(np.uint64)
