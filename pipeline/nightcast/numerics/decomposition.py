"""Trend and seasons of many series."""

from collections.abc import Sequence

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.kernels import SCRATCH_ROWS, decompose_all
from nightcast.numerics.ragged import Ragged


def whole_periods(periods: Sequence[float]) -> list[int]:
    return sorted({round(period) for period in periods if period >= 2})


def decompose(
    values: Floats, ragged: Ragged, periods: Sequence[int], window: int | None = None
) -> tuple[Floats, Matrix]:
    """The STL trend, and a row for each season. `window` is in cycles; a large one is periodic."""
    trend, seasons = np.full_like(values, np.nan), np.zeros((len(periods), len(values)))
    work = np.empty((SCRATCH_ROWS, 2 * ragged.longest + 2))
    cycles = np.array(periods, dtype=np.int64)
    decompose_all(values, ragged.offsets, cycles, window | 1 if window else 0, work, seasons, trend)
    return trend, seasons


def strength(component: Floats, remainder: Floats, ragged: Ragged) -> Floats:
    """The share of variance that a component explains, beside the remainder."""

    def spread(values: Floats) -> Floats:
        return ragged.root_mean_square(values - ragged.repeat(ragged.mean(values)))

    return np.maximum(0.0, 1 - (spread(remainder) / spread(component + remainder)) ** 2)
