"""Backtests, accuracy, combinations, calibration and `auto`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from scipy import integrate, stats

import nightcast as nc
from making import long_frame, panel_of, seasonal_series, single

VALUES = seasonal_series(1, 50, 4)


@pytest.mark.parametrize("window", [None, 20])
def test_each_origin_is_a_fit_to_the_points_before_it(window):
    backtest = single(VALUES, 4).model(m=nc.ARIMA()).backtest(3, origins=3, step=2, window=window)
    assert backtest["origin"].unique(maintain_order=True).to_list() == [42, 44, 46]
    for (origin,), rows in backtest.group_by("origin"):
        alone = single(VALUES[: origin + 1][-(window or 0) :], 4).model().forecast(3)
        assert rows["mean"].to_list() == alone["mean"].to_list()
        assert rows["actual"].to_list() == list(VALUES[origin + 1 : origin + 4])
        assert rows["t"].to_list() == [origin + 1, origin + 2, origin + 3]


def test_accuracy_follows_its_definitions():
    mable = single(VALUES, 4).model(m=nc.Drift())
    rows = mable.backtest(6, levels=[50])
    y, mean, sd, low, high = rows.select("actual", "mean", "sd", "lo_50", "hi_50").to_numpy().T
    error, changes = y - mean, VALUES[4:44] - VALUES[:40]
    centred = error - error.mean()
    crps = [
        integrate.quad(
            lambda x, m=m, s=s, a=a: (stats.norm.cdf(x, m, s) - (x > a)) ** 2, 0, 250, points=[a]
        )[0]
        for m, s, a in zip(mean, sd, y, strict=True)
    ]
    expected = {
        "n": 6,
        "me": error.mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": abs(error).mean(),
        "mpe": np.mean(100 * error / y),
        "mape": np.mean(abs(100 * error / y)),
        "smape": np.mean(200 * abs(error) / (y + mean)),
        "mase": abs(error).mean() / abs(changes).mean(),
        "rmsse": np.sqrt(np.mean(error**2) / np.mean(changes**2)),
        "acf1": centred[1:] @ centred[:-1] / (centred @ centred),
        "crps": np.mean(crps),
        "winkler_50": np.mean(high - low + 4 * (np.maximum(low - y, 0) + np.maximum(y - high, 0))),
        "coverage_50": np.mean((low <= y) & (y <= high)),
        "benchmark_mase": abs(y - VALUES[[40, 41, 42, 43, 40, 41]]).mean() / abs(changes).mean(),
    }
    found = mable.accuracy(6, levels=[50]).filter(type="test").select(list(expected))
    assert found.row(0, named=True) == approx(expected)
    assert 0 < expected["coverage_50"] < 1


def test_crps_from_quantiles_agrees_with_the_normal_formula():
    mable = single(VALUES, 4).model(m=nc.Naive())
    exact, by_quantiles = (mable.accuracy(6, lower=lower)["crps"][1] for lower in (None, -1e6))
    assert by_quantiles == approx(exact, rel=0.002)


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


def walks(count, length=60):
    random = np.random.default_rng(5)
    return {f"s{k:04d}": np.cumsum(random.normal(size=length)) for k in range(count)}


def test_calibration_mends_the_intervals_of_a_wrong_model():
    mable = panel_of(walks(1500)).model(raw=nc.Mean(), mended=nc.Mean(intervals="calibrated"))
    tested = (
        mable.accuracy(4)
        .filter(type="test")
        .drop("id", "type")
        .group_by("model")
        .mean()
        .sort("model")
    )
    mended, raw = tested.select("coverage_80", "coverage_95").rows()
    assert raw[1] < 0.87
    assert mended == (approx(0.80, abs=0.03), approx(0.95, abs=0.02))
    assert mable.glance()["note"].null_count() == 3000


def test_a_small_panel_leans_on_a_default_and_says_so():
    mable = panel_of(walks(1)).model(raw=nc.Naive(), mended=nc.Naive(intervals="calibrated"))
    raw, mended = (f["hi_95"] - f["mean"] for f in mable.forecast(4).partition_by("model"))
    assert (mended / raw).is_between(1.0, 1.5).all()
    assert "default widening" in mable.glance()["note"][1]


def test_calibration_depends_on_neither_chunks_nor_row_order():
    rows, model = long_frame(walks(1200, 30)), nc.Naive(intervals="calibrated")
    first = nc.Panel(rows, "id", "t", "y", jobs=1).model(m=model).forecast(3)
    second = nc.Panel(rows.reverse(), "id", "t", "y", jobs=3).model(m=model).forecast(3)
    assert_frame_equal(first, second, check_exact=True)


def test_held_out_points_change_nothing_made_before_them():
    series = {f"s{seed}": seasonal_series(seed, 48, 4) for seed in range(12)}
    altered = {name: np.append(values[:-5], [0, 900, -3, 0, 0]) for name, values in series.items()}
    models = {
        "auto": nc.Auto(),
        "arima": nc.ARIMA(transform="box_cox", outliers=True, intervals="calibrated"),
        "stl": nc.STL(intervals="bootstrap"),
        "mix": nc.Combination(members=["arima", "stl"], weights="backtest", intervals="calibrated"),
    }
    before, after = (
        panel_of(each, 4).model(**models).backtest(5, origins=2) for each in (series, altered)
    )
    assert not before["actual"].equals(after["actual"])
    assert_frame_equal(before.drop("actual"), after.drop("actual"), check_exact=True)


def test_auto_suits_its_members_to_each_series():
    random = np.random.default_rng(2)
    series = {
        "seasonal": seasonal_series(1, 96),
        "sparse": random.poisson(0.4, 60),
        "shut_half_the_year": seasonal_series(2, 96) * (np.arange(96) % 12 < 6),
    }
    mable = panel_of(series, 12).model(auto=nc.Auto())
    seasonal, shut, sparse = mable.tidy().partition_by("id")
    assert sparse["term"].to_list() == ["ses", "tsb"]
    for weights in (seasonal, shut):
        assert weights["estimate"].sum() == approx(1)
        assert "tsb" not in weights["term"]
    assert mable.forecast(12)["lo_95"].min() == 0
    assert "Weights:" in mable.report(id="seasonal")


def test_auto_beats_the_benchmarks_on_car_parts(shared):
    parts = nc.Panel(pl.scan_parquet(shared / "data/carparts.parquet"), "part", "month", "sold")
    mable = parts.model(auto=nc.Auto(), mean=nc.Mean(), naive=nc.Naive())
    rmsse = dict(
        mable.accuracy(12).filter(type="test").group_by("model").agg(pl.mean("rmsse")).rows()
    )
    assert rmsse["auto"] < min(rmsse["mean"], rmsse["naive"])
    assert mable.backtest(12).filter(model="auto").select("mean", "lo_95").to_numpy().min() >= 0


def test_actuals_at_a_transformations_floor_do_not_widen_the_calibration():
    random = np.random.default_rng(3)
    panel = panel_of({f"s{k}": random.poisson(1, 60) for k in range(60)})
    raw, mended = (
        panel.model(m=nc.Mean(transform="sqrt", intervals=intervals)).forecast(4)["hi_95"].mean()
        for intervals in ("normal", "calibrated")
    )
    assert mended == approx(raw, rel=0.4)
