"""Published results of Hyndman and Athanasopoulos, and worked examples."""

import numpy as np
import pytest
from pytest import approx

import nightcast as nc
from making import estimates, glance, single

FIXED = {"constant": False, "d": 1}
NO_SEASON = {"seasonal_p": 0, "seasonal_d": 0, "seasonal_q": 0}
TOLERANCES = {"log_lik": 0.02, "aic": 0.02, "aicc": 0.02, "bic": 0.02}

# Figures are text, since the last printed digit sets a floor on the tolerance.
CASES = [
    ("egy_exports", 1, {}, "ARIMA(2,0,1) w/ mean",
     "ar1=1.676~0.111 ar2=-0.8034~0.0928 ma1=-0.690~0.149 constant=2.562~0.116",
     "sigma2=8.046 aicc=294.29"),
    ("egy_exports", 1, {"p": 4, "d": 0, "q": 0, "constant": True}, "ARIMA(4,0,0) w/ mean",
     "ar1=0.986~0.125 ar2=-0.172~0.186 ar3=0.181~0.186 ar4=-0.328~0.127 constant=6.692~0.356",
     "sigma2=7.885 aicc=295"),
    ("caf_exports", 1, {}, "ARIMA(2,1,2)", "", "sigma2=6.42 aicc=275.37"),
    ("caf_exports", 1, {"stepwise": False}, "ARIMA(3,1,0)", "", "sigma2=6.52 aicc=274.77"),
    ("caf_exports", 1, {"p": 2, "d": 1, "q": 0}, "ARIMA(2,1,0)", "", "sigma2=6.71 log_lik=-134"),
    ("caf_exports", 1, {"p": 0, "d": 1, "q": 3}, "ARIMA(0,1,3)", "", "sigma2=6.54 log_lik=-133"),
    ("nile", 1, {}, "ARIMA(1,1,1)", "ar1=0.2544~0.1194 ma1=-0.8741~0.0605",
     "sigma2=20177 log_lik=-630.63 aic=1267.25 aicc=1267.51 bic=1275.04"),
    ("nile", 1, {"p": 0, "q": 1, **FIXED}, "ARIMA(0,1,1)", "ma1=-0.7329~0.1143",
     "log_lik=-632.55"),
    ("usconsumption", 4, NO_SEASON, "ARIMA(0,0,3) w/ mean", "ma1=0.2542 ma2=0.2260 ma3=0.2695",
     "process_mean=0.7562 log_lik=-154.73 aicc=319.84 bic=334.96"),
    ("elecequip", 12, NO_SEASON, "ARIMA(3,1,1)", "ar1=0.0044 ar2=0.0916 ar3=0.3698 ma1=-0.3921",
     "log_lik=-492.69 aicc=995.70"),
    ("elecequip", 12, {"p": 3, "q": 0, **FIXED, **NO_SEASON}, "ARIMA(3,1,0)",
     "ar1=-0.3418 ar2=-0.0426 ar3=0.3185", "sigma2=9.639 log_lik=-493.80 aicc=995.81"),
    ("elecequip_2011", 12, {"p": 3, "q": 1, **FIXED, **NO_SEASON}, "ARIMA(3,1,1)",
     "ar1=0.0519 ar2=0.1191 ar3=0.3730 ma1=-0.4542", "log_lik=-484.08 aicc=978.49"),
    ("euretail", 4, {"stepwise": False}, "ARIMA(0,1,3)(0,1,1)[4]",
     "ma1=0.2625 ma2=0.3697 ma3=0.4194 sma1=-0.6615", "aicc=68.53"),
    ("euretail", 4, {"p": 1, "d": 1, "q": 2, "seasonal_p": 0, "seasonal_d": 1, "seasonal_q": 1},
     "ARIMA(1,1,2)(0,1,1)[4]", "ar1=0.7345 ma1=-0.4655 ma2=0.2162 sma1=-0.8413", "aicc=70.51"),
    ("wwwusage", 1, {}, "ARIMA(2,0,2) w/ mean", "", "aicc=526.472"),
]  # fmt: skip


def printed(text, absolute=None):
    last_digit = 0.5 * 10.0 ** -len(text.partition(".")[2])
    return approx(float(text), abs=max(last_digit, absolute or 0.001 * abs(float(text))))


@pytest.mark.parametrize(("name", "period", "options", "spec", "terms", "figures"), CASES)
def test_published_fit(textbook, name, period, options, spec, terms, figures):
    panel = single(textbook(name), period)
    if name.startswith("elecequip"):
        panel = single(panel.components(periodic=True)["season_adjust"], period)
    mable = panel.model(m=nc.ARIMA(**options))
    row, found, errors = glance(mable), estimates(mable), estimates(mable, "std_error")
    assert (row["spec"], row["status"]) == (spec, "ok")
    for term, value in (each.split("=") for each in terms.split()):
        estimate, _, error = value.partition("~")
        assert found[term] == printed(estimate, None if term == "constant" else 0.002), term
        assert not error or errors[term] == printed(error, 0.005), term
    for column, value in (each.split("=") for each in figures.split()):
        assert row[column] == printed(value, TOLERANCES.get(column)), column


def test_nile_forecasts(textbook):
    mable = single(textbook("nile")).model(auto=nc.ARIMA(), ma=nc.ARIMA(p=0, q=1, **FIXED))
    auto, ma = mable.forecast(3).partition_by("model")
    assert auto["mean"].to_list() == approx([816.18, 835.56, 840.49], rel=0.001)
    assert auto.select("lo_80", "hi_80").row(0) == approx((634.14, 998.22), rel=0.001)
    assert auto.select("lo_95", "hi_95").row(2) == approx((536.26, 1144.72), rel=0.001)
    assert ma["mean"].to_list() == approx([798.37] * 3, rel=0.001)


def test_the_search_tries_as_many_models_as_fable(textbook):
    tried = single(textbook("wwwusage")).model().candidates()
    assert tried.height == 17
    best = tried.filter(~tried["rejected"]).sort("aicc").row(0, named=True)
    assert (best["spec"], best["chosen"]) == ("ARIMA(2,0,2) w/ mean", True)


def test_ar1_worked_example():
    forecast = nc.ARIMAProcess(ar=0.9, sigma2=1).forecast([17, 20], horizon=2)
    assert forecast["mean"].to_list() == approx([18, 16.2])
    assert (forecast["sd"] ** 2).to_list() == approx([1, 1.81])


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("d", [0, 1, 2])
def test_long_run_forecasts_follow_a_polynomial_of_degree_d_less_one_plus_the_constant(d, constant):
    values = nc.ARIMAProcess(ar=0.5, d=d, constant=0.4).simulate(150, seed=3)["value"]
    mable = single(values).model(m=nc.ARIMA(p=1, d=d, q=0, constant=constant))
    row, far = glance(mable), mable.forecast(300)["mean"].to_numpy()[-20:]
    assert row["status"] == "ok"
    assert np.diff(far, d) == approx(row["process_mean"] if constant else 0, abs=1e-6)
    assert abs(row["process_mean"]) > 0.3 if constant else row["process_mean"] is None
    if d:
        assert abs(np.diff(far, d - 1)).min() > 1


def test_lake_huron_on_a_trend_with_ar2_errors(textbook):
    mable = single(textbook("lakehuron")).model(m=nc.ARIMA(p=2, d=0, q=0, trend=True))
    found, row = estimates(mable), glance(mable)
    assert list(found) == ["ar1", "ar2", "trend()", "intercept"]
    assert (found["ar1"], found["ar2"]) == approx((1.0048, -0.2913), abs=0.002)
    assert (row["spec"], row["log_lik"]) == ("LM w/ ARIMA(2,0,0) errors", approx(-101.20, abs=0.02))


def test_arima_errors_restore_the_coverage_that_least_squares_loses():
    paths = nc.ARIMAProcess(ar=0.9).simulate(1000, times=1000, seed=1)
    panel = nc.Panel(paths.with_columns(y=0.05 * paths["t"] + paths["value"]), "path", "t", "y")
    mable = panel.model(
        ols=nc.TSLM(trend=True), gls=nc.ARIMA(p=1, d=0, q=0, constant=True, trend=True)
    )
    ols, gls = (
        ((slopes["estimate"] - 0.05).abs() < 1.96 * slopes["std_error"]).mean()
        for slopes in mable.tidy().filter(term="trend()").partition_by("model")
    )
    assert (ols, gls) == (approx(0.33, abs=0.045), approx(0.94, abs=0.023))  # three standard errors
