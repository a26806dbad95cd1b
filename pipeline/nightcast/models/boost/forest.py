"""A sum of trees as plain arrays. XGBoost grows them; a stored run needs no library to use them."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.boost.kernels import add_trees_all
from nightcast.numerics.jit import Floats, Matrix

ROWS_AT_ONCE = 2048
PART_ROWS, TREES_A_TURN, BINS = 70_000, 5, 128

# From the target and the predictions so far, each row's gradient and curvature
Loss = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Growth(NamedTuple):
    trees: int
    depth: int
    rate: float
    smallest_leaf: float  # in rows


class Forest(NamedTuple):
    features: Matrix  # tree x node
    thresholds: Matrix
    leaves: Matrix
    gains: Floats  # by feature

    def predict(self, rows: np.ndarray) -> Floats:
        sums, depth = np.zeros(len(rows)), self.leaves.shape[1].bit_length() - 1
        trees = self.features.astype(np.int64), self.thresholds, self.leaves
        for first in range(0, len(rows), ROWS_AT_ONCE):
            own = slice(first, first + ROWS_AT_ONCE)
            add_trees_all(np.ascontiguousarray(rows[own], np.float64), *trees, depth, sums[own])
        return sums


def grow(rows: np.ndarray, target: Floats, loss: Loss, growth: Growth) -> Forest:
    """On one thread, so that its sums are the same on any number of cores.

    Parts of the rows take turns. XGBoost's own sampling would cost as much as all the rows do.
    """
    import xgboost

    count = -(-len(rows) // PART_ROWS)
    parts = [np.ascontiguousarray(rows[k::count]) for k in range(count)]
    binned = [xgboost.QuantileDMatrix(parts[0], max_bin=BINS, nthread=1)]
    binned += [
        xgboost.QuantileDMatrix(own, ref=binned[0], max_bin=BINS, nthread=1) for own in parts[1:]
    ]
    sums = [np.zeros(len(own)) for own in parts]
    turns: list[Forest] = []
    each_turn = TREES_A_TURN if count > 1 else growth.trees
    for turn in range(growth.trees // each_turn):
        k = turn % count
        if turns:
            sums[k] += _joined(turns[-count:]).predict(parts[k])
        turns.append(
            _grown(
                binned[k],
                partial(loss, target[k::count]),
                sums[k],
                growth._replace(trees=each_turn),
                turn,
            )
        )
    return _joined(turns)


def _joined(forests: list[Forest]) -> Forest:
    features, thresholds, leaves, gains = zip(*forests, strict=True)
    return Forest(
        np.vstack(features), np.vstack(thresholds), np.vstack(leaves), np.sum(gains, axis=0)
    )


def _grown(
    binned: Any,
    loss: Callable[[Floats], tuple[Floats, Floats]],
    so_far: Floats,
    growth: Growth,
    seed: int,
) -> Forest:
    import xgboost

    def objective(predicted: np.ndarray, _: Any) -> tuple[Floats, Floats]:
        gradient, curvature = loss(so_far + predicted)
        return gradient / curvature.mean(), curvature / curvature.mean()

    options = {
        "max_depth": growth.depth,
        "eta": growth.rate,
        "min_child_weight": growth.smallest_leaf,
        "lambda": growth.smallest_leaf,
        "colsample_bytree": 0.5,
        "max_bin": BINS,
        "base_score": 0.0,
        "seed": seed,
        "nthread": 1,
        "verbosity": 0,
    }
    booster = xgboost.train(options, binned, growth.trees, obj=objective)
    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    gains = np.zeros(binned.num_col())
    for tree in trees:
        splits = np.array(tree["left_children"]) >= 0
        np.add.at(gains, np.array(tree["split_indices"]), splits * np.array(tree["loss_changes"]))
    heaps = zip(*(_as_heap(tree, growth.depth) for tree in trees), strict=True)
    features, thresholds, leaves = map(np.array, heaps)
    return Forest(features, thresholds, leaves, gains)


def _as_heap(tree: dict[str, Any], depth: int) -> tuple[Floats, Floats, Floats]:
    """A leaf above the last level is handed down to both of its children."""
    children = np.array([tree["left_children"], tree["right_children"]]).T
    children = np.where(children < 0, np.arange(len(children))[:, None], children)
    levels = [np.zeros(1, np.int64)] * 2
    for _ in range(depth):
        levels.append(children[levels[-1]].ravel())
    nodes = np.concatenate(levels[:-1])
    values = np.array(tree["split_conditions"], np.float32).astype(np.float64)
    return np.array(tree["split_indices"], np.float64)[nodes], values[nodes], values[levels[-1]]
