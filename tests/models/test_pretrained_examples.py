"""The made-up series and the examples that the network is trained on. None of this needs torch."""

import numpy as np
import pytest

from pretraining.examples import Examples, make_examples
from pretraining.generator import RARE, SHARES
from pretraining.generator.clock import INTERVALS, Clock
from pretraining.generator.dice import Dice
from pretraining.generator.kin import Group


@pytest.mark.parametrize("family", SHARES | RARE, ids=lambda family: family.__name__)
def test_a_family_gives_finite_varied_series_with_regressors_of_their_length(family):
    dice, varied = Dice(0), []
    for interval in INTERVALS:
        clock = Clock(interval, int(9000 * interval.per_day), min(interval.lengths[0] + 20, 800))
        if (SHARES | RARE)[family][sum(clock.per_day < bound for bound in (2, 0.5, 0.1, 0.005))]:
            made = family(dice, clock)
            for values in (made.values, *made.numbers, *made.categories):
                assert values.shape == (clock.size,) and np.isfinite(values).all()
            varied.append(np.ptp(made.values) > 0)
    assert np.mean(varied) > 0.6


@pytest.mark.parametrize(("closeness", "least", "most"), [(4, 0.7, 1), (-12, -0.3, 0.3)])
def test_a_group_moves_together_as_closely_as_it_is_told_and_its_crowd_is_calmer(
    closeness, least, most
):
    found, spreads = [], []
    for seed in range(20):
        group = Group(Dice(seed), closeness, 0.1)
        first, second, crowd = (group.member(n).pink(500, 1, 5) for n in (1, 1, 100))
        found.append(np.corrcoef(first, second)[0, 1])
        spreads.append(np.std(crowd - first) / np.std(second - first))
    assert least < np.mean(found) < most
    assert np.median(spreads) < 0.85


def test_examples_follow_from_their_seed_and_survive_storage(tmp_path):
    first, other = make_examples(300, SHARES, 0, 1), make_examples(300, SHARES, 0, 2)
    make_examples(300, SHARES, 0, 1).save(tmp_path / "shard")
    assert all(map(np.array_equal, first, Examples.load(tmp_path / "shard")))
    assert not np.array_equal(first.actuals, other.actuals)


def test_no_example_sees_what_it_is_to_forecast():
    """The unit is the error of the past. A leak would make the errors ahead far smaller than it."""
    examples = make_examples(1500, SHARES, 1)
    assert all(np.isfinite(array).all() for array in examples)
    assert 0.5 < np.median(np.abs(examples.actuals)) < 1.2
