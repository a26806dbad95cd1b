"""What `auto` makes of a wild last point."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import dated, miss, single, split_off


@pytest.mark.parametrize("earlier", [{-2: 9}, {30: 400}], ids=["a good day", "an old wild point"])
def test_a_wild_last_point_is_tamed_whatever_came_before(earlier):
    values = np.random.default_rng(0).poisson(4, 200).astype(float)
    values[[*earlier, -1]] = *earlier.values(), 400
    mable = single(values, 7).model(m=nc.Auto())
    assert "wild" in mable.glance()["note"].item()
    assert mable.forecast(7)["mean"].mean() == approx(4, abs=2)


@pytest.mark.parametrize("since", [0, 1])
def test_a_second_christmas_is_not_wild(since):
    times = pl.date_range(date(2022, 1, 3), date(2024, 3, 1), "1w", eager=True)[: 109 + since]
    lift = 1 + 4 * times.is_in([date(2022, 12, 19), date(2023, 12, 18)]).to_numpy()
    past, ahead = split_off(dated(times, lift, 1), 6)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto())
    assert "wild" not in mable.glance()["note"].item()
    assert miss(mable.forecast(6), ahead) < 0.05


def test_a_closure_a_cycle_ago_does_not_excuse_a_dip():
    values = np.random.default_rng(0).normal(600, 10, 200)
    values[[-8, -1]] = 0, 5
    assert "wild" in single(values, 7).model(m=nc.Auto()).glance()["note"].item()
