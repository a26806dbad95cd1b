"""The benchmarks, regression, Theta, Croston and STL, against their formulas and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

import nightcast as nc
from making import estimates, glance, seasonal_series, single

VALUES = np.array([3.0, 7, 4, 8, 6, 11, 5, 12, 9])


def forecast_of(model, values=VALUES, period=2, horizon=3):
    forecast = single(values, period).model(m=model).forecast(horizon)
    return forecast["mean"].to_numpy(), forecast["sd"].to_numpy() ** 2


def test_mean():
    mean, variance = forecast_of(nc.Mean())
    assert mean == approx([VALUES.mean()] * 3)
    assert variance == approx([VALUES.var(ddof=1) * (1 + 1 / 9)] * 3)


def test_naive():
    mean, variance = forecast_of(nc.Naive())
    assert mean == approx([9, 9, 9])
    assert variance == approx(np.mean(np.diff(VALUES) ** 2) * np.array([1, 2, 3]))


def test_seasonal_naive():
    mean, variance = forecast_of(nc.SNaive())
    assert mean == approx([12, 9, 12])
    assert variance == approx(np.mean((VALUES[2:] - VALUES[:-2]) ** 2) * np.array([1, 1, 2]))


def test_seasonal_naive_reaches_back_over_a_gap():
    mean, variance = forecast_of(nc.SNaive(), [*VALUES[:-2], None, 9])
    assert mean == approx([11, 9, 11])
    assert variance / variance[1] == approx([2, 1, 3])


def test_drift():
    mean, variance = forecast_of(nc.Drift())
    steps = np.array([1, 2, 3])
    assert mean == approx(9 + steps * 6 / 8)
    assert variance == approx(np.diff(VALUES).var(ddof=1) * (steps + steps**2 / 8))


def test_trend_regression_worked_example():
    t = np.arange(1.0, 11)
    noise = (t - 5.5) ** 2 - np.mean((t - 5.5) ** 2)  # has no part along the line
    mable = single(10 + 2 * t + noise * np.sqrt(8 / (noise @ noise))).model(m=nc.TSLM(trend=True))
    assert estimates(mable) == approx({"intercept": 10, "trend()": 2})
    row = mable.forecast(1).row(0, named=True)
    assert (row["mean"], row["sd"] ** 2) == approx((32, 1.4667), abs=5e-5)
    assert (row["lo_95"], row["hi_95"]) == approx((29.63, 34.37), abs=0.005)


def test_regression_agrees_with_statsmodels(textbook):
    values = textbook("airpassengers")
    t = np.arange(len(values) + 6)
    design = np.column_stack([t * 0 + 1, t + 1, *(t % 12 == k for k in range(1, 12))])
    fit = sm.OLS(values, design[:-6]).fit()
    mable = single(values, 12).model(m=nc.TSLM(trend=True, season=True))
    for column, expected in (
        ("estimate", fit.params),
        ("std_error", fit.bse),
        ("p_value", fit.pvalues),
    ):
        assert mable.tidy()[column].to_list() == approx(expected)
    assert glance(mable)["log_lik"] == approx(fit.llf)
    prediction = fit.get_prediction(design[-6:])
    assert mable.forecast(6)["mean"].to_list() == approx(prediction.predicted_mean)
    assert mable.forecast(6)["sd"].to_list() == approx(prediction.se_obs)


def test_theta_is_simple_smoothing_with_half_the_slope(textbook):
    values = textbook("nile")
    mable = single(values).model(theta=nc.Theta(), ses=nc.ETS(error="A", trend="N"))
    theta, ses = mable.forecast(4).partition_by("model")
    alpha, half_slope = estimates(mable)["alpha"], np.polyfit(np.arange(100), values, 1)[0] / 2
    steps = np.arange(4) + (1 - (1 - alpha) ** 100) / alpha
    assert theta["mean"].to_list() == approx(ses["mean"].to_numpy() + half_slope * steps)
    assert theta["sd"].to_list() == approx(ses["sd"].to_list())


def test_theta_puts_the_season_back_into_means_and_spreads():
    pattern = np.array([0.5, 1.0, 2.0, 0.5])
    values = np.tile(pattern, 12)[:-1] * np.random.default_rng(0).normal(100, 1, 47)
    mean, variance = forecast_of(nc.Theta(), values, 4, 4)
    assert mean == approx(100 * np.roll(pattern, 1), rel=0.02)
    alpha = estimates(single(values, 4).model(m=nc.Theta()))["alpha"]
    relative = variance / mean**2
    assert relative == approx(relative[0] * (1 + np.arange(4) * alpha**2), rel=0.01)


@pytest.mark.parametrize("method", ["croston", "sba", "tsb"])
def test_croston_follows_its_recursion(method):
    demand = [0, 4, 0, 0, 6, 0, 3, 0, 0, 0, 5]
    mable = single(demand).model(m=nc.Croston(method=method, alpha=0.2))
    size, _, timing, _ = estimates(mable).values()
    waited = 0
    for value in demand[2:]:
        waited += 1
        timing += 0.2 * ((value > 0) - timing) if method == "tsb" else 0
        if value:
            size += 0.2 * (value - size)
            timing += 0 if method == "tsb" else 0.2 * (waited - timing)
            waited = 0
    rate = {"croston": size / timing, "sba": 0.9 * size / timing, "tsb": size * timing}[method]
    forecast = mable.forecast(3)
    assert forecast["mean"].to_list() == approx([rate] * 3)
    assert forecast["lo_95"].to_list() == [0, 0, 0]
    assert forecast["hi_95"].min() > 5


@pytest.mark.parametrize("inner", ["ets", "naive", {"kind": "arima", "d": 1}, nc.Theta()])
def test_stl_carries_two_seasons_forward(inner):
    t = np.arange(24 * 7 * 5 + 48)
    signal = 50 + 8 * np.sin(2 * np.pi * t / 24) + 5 * (t // 24 % 7 >= 5)
    values = (signal + np.random.default_rng(1).normal(0, 0.2, len(t)))[:-48]
    values[[30, 31, 400]] = np.nan
    mable = single(values, 24).model(m=nc.STL(model=inner, periods=[24, 168]))
    assert glance(mable)["spec"].startswith("STL[24,168] + ")
    assert mable.forecast(48)["mean"].to_list() == approx(signal[-48:], abs=0.7)


def test_stl_refuses_options_on_its_inner_model_that_it_would_ignore():
    with pytest.raises(nc.InputError, match="set transform on the stl model itself"):
        nc.STL(model=nc.ETS(transform="log"))


def test_stl_says_when_a_series_is_too_short_for_its_season():
    row = glance(single(seasonal_series(1, 20), 12).model(m=nc.STL()))
    assert row["spec"].startswith("ETS")
    assert "Season dropped" in row["note"]
