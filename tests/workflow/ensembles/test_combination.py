"""Weighted means of the user's models."""

import numpy as np
import pytest
from pytest import approx

import nightcast as nc
from making import seasonal_series, single

VALUES = seasonal_series(1, 50, 4)


def test_a_combination_of_normals_has_the_textbook_variance():
    both = nc.Combination(members=["a", "b"], weights=[3, 1])
    mable = single(VALUES, 4).model(a=nc.SNaive(), b=nc.Theta(), both=both)
    a, b, mixed = (
        f.select("mean", "sd", "hi_95").to_numpy().T
        for f in mable.forecast(5).partition_by("model")
    )
    residuals = mable.augment()["residual"].to_numpy().reshape(3, -1)[:2, 4:]
    cross = 2 * 0.75 * 0.25 * a[1] * b[1] * np.corrcoef(residuals)[0, 1]
    assert mixed[0] == approx(0.75 * a[0] + 0.25 * b[0])
    assert mixed[1] ** 2 == approx((0.75 * a[1]) ** 2 + (0.25 * b[1]) ** 2 + cross)
    assert mixed[2] == approx(mixed[0] + 1.959964 * mixed[1])
    assert mable.glance()["members"][2] == "0.75 * SNAIVE + 0.25 * THETA"


@pytest.mark.parametrize("rule", ["inverse_variance", "backtest"])
def test_error_based_weights_favour_the_better_member(rule):
    both = nc.Combination(members=["good", "poor"], weights=rule)
    mable = single(VALUES, 4).model(good=nc.ETS(transform="log"), poor=nc.Mean(), both=both)
    good, poor = mable.tidy().filter(model="both")["estimate"]
    assert (good + poor, good > 0.8) == (approx(1), True)
    if rule == "inverse_variance":
        errors = mable.accuracy()["rmse"]
        assert good / poor == approx((errors[1] / errors[0]) ** 2)


def test_a_member_is_fitted_once_however_many_use_it(monkeypatch):
    calls, estimate = [], nc.ETS.estimate
    monkeypatch.setattr(nc.ETS, "estimate", lambda *given: calls.append(1) or estimate(*given))
    uses = {name: nc.Combination(members=["ets", "mean"]) for name in "ab"}
    single(VALUES, 4).model(ets=nc.ETS(), mean=nc.Mean(), **uses).forecast(3)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("members", "message"), [(["etz"], "Did you mean 'ets'"), (["ets", "c"], "contains itself")]
)
def test_a_combination_needs_real_members(members, message):
    with pytest.raises(nc.InputError, match=message):
        single(VALUES).model(ets=nc.ETS(), c=nc.Combination(members=members))


def test_a_member_whose_spec_is_a_sum_is_listed_in_brackets():
    both = nc.Combination(members=["a", "b"])
    mable = single(VALUES, 4).model(a=nc.STL(model=nc.Naive()), b=nc.Mean(), both=both)
    assert mable.glance()["members"][2] == "0.50 * (STL[4] + NAIVE) + 0.50 * MEAN"
