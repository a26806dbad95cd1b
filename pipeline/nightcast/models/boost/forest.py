"""A sum of trees as plain arrays, grown by Newton boosting on binned features."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nightcast.models.boost.kernels import (
    BINS,
    BLOCK,
    CURVATURE_BITS,
    Tree,
    add_trees_all,
    grow_tree_all,
)
from nightcast.numerics.jit import ByteMatrix, Floats, Ints, Matrix

PART_ROWS = 35_000
# Whole numbers to the mean curvature, and the largest gradient: a part's sums must fit their bits.
CURVATURE_UNIT, GRADIENT_UNIT, STEEPEST = 256, 4096, 256

# From the target and the predictions so far, each row's gradient and curvature
Loss = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Growth(NamedTuple):
    trees: int
    depth: int  # at most 7, for a node to fit a byte
    rate: float
    smallest_leaf: int  # in rows; and so many rows of zero shrink each leaf

    def shortened(self, share: float) -> "Growth":
        """With this share of the trees, whose longer steps go most of the same way."""
        return self._replace(trees=round(self.trees * share), rate=self.rate / share**0.75)


class Forest(NamedTuple):
    """Tree x node, in floats as a run stores them."""

    features: Matrix
    thresholds: Matrix
    values: Matrix
    gains: Floats  # by feature

    def predict(self, bins: ByteMatrix) -> Floats:
        sums, splits = np.zeros(bins.shape[1]), np.array(self[:2], np.int64)
        add_trees_all(bins, splits[0], splits[1], self.values, np.empty(BLOCK, np.uint8), sums)
        return sums


def grow(bins: ByteMatrix, target: Floats, loss: Loss, growth: Growth) -> tuple[Forest, Floats]:
    """With its predictions. A tree sees half of the features. Parts of the rows take turns."""
    count, random = -(-len(target) // PART_ROWS), np.random.default_rng(0)
    columns = [np.ascontiguousarray(bins[:, k::count]) for k in range(count)]
    rows = [np.ascontiguousarray(part.T) for part in columns]
    targets = [target[k::count].copy() for k in range(count)]
    sums = [np.zeros_like(part) for part in targets]
    varied = np.flatnonzero(bins.min(axis=1) < bins.max(axis=1)).astype(np.uint32)
    trees: list[Forest] = []
    for turn in range(growth.trees):
        k, chosen = turn % count, np.sort(random.permutation(varied)[::2])
        if trees:
            sums[k] += _joined(trees[-count:]).predict(columns[k])
        trees.append(_tree(rows[k], _packed(*loss(targets[k], sums[k])), chosen, growth))
    predicted = np.empty_like(target)
    for turn in range(growth.trees - count, growth.trees):
        k = turn % count
        predicted[k::count] = sums[k] + _joined(trees[turn:]).predict(columns[k])
    return _joined(trees), predicted


def _joined(forests: list[Forest]) -> Forest:
    features, thresholds, values, gains = zip(*forests, strict=True)
    return Forest(
        np.vstack(features), np.vstack(thresholds), np.vstack(values), np.sum(gains, axis=0)
    )


def _packed(gradient: Floats, curvature: Floats) -> Ints:
    scale = 1 / curvature.mean()
    high = np.rint(np.clip(gradient * scale, -STEEPEST, STEEPEST) * GRADIENT_UNIT).astype(np.int64)
    return (high << CURVATURE_BITS) + np.ceil(curvature * (scale * CURVATURE_UNIT)).astype(np.int64)


def _tree(rows: ByteMatrix, slopes: Ints, chosen: np.ndarray, growth: Growth) -> Forest:
    nodes = 2 << growth.depth
    tree = Tree(np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), *np.zeros((2, nodes)))
    order, spare = np.empty((2, len(slopes)), np.uint32)
    histograms = np.empty((2 * growth.depth, len(chosen) * BINS), np.int64)
    smallest = growth.smallest_leaf * CURVATURE_UNIT
    grow_tree_all(rows, slopes, chosen, smallest, order, spare, histograms, tree)
    steps = -growth.rate * CURVATURE_UNIT / GRADIENT_UNIT * tree.values
    gains = np.bincount(tree.features, tree.gains, rows.shape[1]).astype(np.float64)
    features, thresholds = np.array([[tree.features], [tree.thresholds]], np.float64)
    return Forest(features, thresholds, steps[None], gains)
