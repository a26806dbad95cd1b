"""Backtests and their accuracy."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from scipy import integrate, stats

import nightcast as nc
from making import panel_of, seasonal_series, single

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
