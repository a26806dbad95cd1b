"""The trees of `boost`, against an exhaustive search for their splits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightcast.models.boost.bins import binned, edges_of
from nightcast.models.boost.forest import Growth, grow


def squared(target, predicted):
    return predicted - target, np.ones_like(target)


def exhaustive(values, target, depth, smallest):
    """One tree's predictions from one feature. A leaf is shrunk by `smallest` rows of zero."""

    def score(own):
        return own.sum() ** 2 / (len(own) + smallest)

    sides = [values < edge for edge in np.unique(values)] if depth else []
    sides = [left for left in sides if smallest <= left.sum() <= len(left) - smallest]
    left = max(sides, key=lambda left: score(target[left]) + score(target[~left]), default=None)
    predicted = np.full(len(target), target.sum() / (len(target) + smallest))
    if left is not None and score(target[left]) + score(target[~left]) > score(target):
        for side in (left, ~left):
            predicted[side] = exhaustive(values[side], target[side], depth - 1, smallest)
    return predicted


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 1500), st.integers(1, 7), st.integers(1, 30))
def test_a_tree_makes_the_best_splits(seed, rows, depth, smallest):
    random = np.random.default_rng(seed)
    values = random.choice([np.nan, *random.normal(0, 1, 40)], rows).astype(np.float32)
    ordered = np.nan_to_num(values, nan=-9)  # the unknown lie below all others
    target = np.round(4096 * (np.sin(3 * ordered) + random.normal(0, 0.3, rows))) / 4096
    bins = binned(values[None], edges_of(values[None]))
    forest, predicted = grow(bins, target, squared, Growth(1, depth, 1.0, smallest))
    assert predicted == pytest.approx(exhaustive(ordered, target, depth, smallest))
    assert forest.predict(bins).tolist() == predicted.tolist()


def test_parts_that_take_turns_find_an_interaction_among_noise():
    random = np.random.default_rng(0)
    features = random.normal(0, 1, (6, 80_000)).astype(np.float32)
    truth = 100.0 * (features[0] > 0) * features[1].clip(-2, 2)
    bins = binned(features, edges_of(features))
    target = truth + random.normal(0, 10, len(truth))
    forest, predicted = grow(bins, target, squared, Growth(240, 5, 0.2, 100))
    assert forest.predict(bins) == pytest.approx(predicted)
    assert (predicted - truth).std() < 0.1 * truth.std()
    assert forest.gains[:2].sum() > 0.95 * forest.gains.sum()


@given(*[st.lists(st.floats(width=32), min_size=1, max_size=300)] * 2)
def test_a_values_bin_counts_the_edges_that_it_has_reached(seen, others):
    crowded = 1 + np.arange(len(seen)) * 1e-6  # within one entry of the table of leading bits
    features = np.array([seen, crowded], np.float32)
    edges = edges_of(features)
    for own, limits in zip(features, edges.astype(np.float32), strict=True):
        values = np.concatenate([own, limits, np.nextafter(limits, -1), others], dtype=np.float32)
        expected = (values[:, None] >= limits).sum(axis=1)
        assert binned(values[None], limits[None])[0].tolist() == expected.tolist()
