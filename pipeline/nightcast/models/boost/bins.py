"""Features as the trees see them: a byte for each value, its place among the quantiles."""

import numpy as np

from nightcast.models.boost.kernels import BINS, RANKS, find_bins_all
from nightcast.numerics.jit import ByteMatrix, Floats, Indices, Matrix, Singles

LARGEST = 1e8
ROUNDING = 1e-9  # or the trees would split on the sign of a zero's rounding error


def edges_of(features: Singles) -> Matrix:
    """Feature x bin: the least value in it. The first bin is for unknown values, and has none."""
    edges = np.full((len(features), BINS), np.nan)
    for row, values in zip(edges, features, strict=True):
        between = _between_quantiles(values[~np.isnan(values)].astype(np.float64))
        row[1 : len(between) + 2] = -np.inf, *between
    return edges


def binned(features: Singles, edges: Matrix) -> ByteMatrix:
    assert len(features) == len(edges), "the trees were grown on other features"
    bins = np.empty(features.shape, np.uint8)
    values, limits = np.ascontiguousarray(features), np.full((len(edges), BINS + 1), np.nan, "f4")
    limits[:, :BINS] = edges
    find_bins_all(values, _bits(values), limits, _bits(limits), np.empty(RANKS, np.uint8), bins)
    return bins


def _bits(values: Singles) -> Indices:
    return values.ravel().view(np.uint32)


def _between_quantiles(values: Floats) -> Floats:
    """Halfway between values that were seen, so that rounding moves none across an edge."""
    values = np.where(np.abs(values) < ROUNDING, 0, np.clip(values, -LARGEST, LARGEST))
    distinct, counts = np.unique(values, return_counts=True)
    above = np.arange(1, len(distinct))
    if len(distinct) >= BINS:
        # A value that fills many bins' worth takes one, and leaves the others to the rest.
        running = np.cumsum(np.minimum(counts, len(values) / BINS))
        places = np.searchsorted(running, np.linspace(0, running[-1], BINS)[1:-1])
        above = np.unique(np.clip(places, 1, len(distinct) - 1))
    return (distinct[above - 1] + distinct[above]) / 2
