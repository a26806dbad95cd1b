import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import nightcast as nc
from making import estimates, glance, seasonal_series, single

PARTS = {"N": None, "A": "add", "Ad": "add", "M": "mul"}


@pytest.mark.parametrize("form", ["A N N", "A Ad N", "M A N", "A N A", "A A A", "M Ad A"])
def test_statsmodels_filters_alike_and_cannot_improve_on_the_estimates(form):
    error, trend, season = form.split()
    values = seasonal_series(5, 60, 4)
    mable = single(values, 4).model(m=nc.ETS(error=error, trend=trend, season=season))
    found, row = estimates(mable), glance(mable)
    assert row["spec"] == f"ETS({error},{trend},{season})"
    peer = ETSModel(pd.Series(values), PARTS[error], PARTS[trend], trend == "Ad", PARTS[season], 4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        same = peer.smooth(list(found.values()))
        best = peer.fit(list(found.values()), disp=False)
    assert mable.augment()["fitted"].to_list() == approx(same.fittedvalues.to_list())
    assert mable.forecast(9)["mean"].to_list() == approx(same.forecast(9).to_list())
    constants = len(values) / 2 * (np.log(len(values) / (2 * np.pi)) - 1)
    assert row["log_lik"] + constants == approx(same.llf)
    assert same.llf > best.llf - 0.05


@pytest.mark.parametrize("form", ["A N A", "A Ad A", "M A N", "M Ad A", "M N M", "M Ad M", "A A M"])
def test_forecast_variances_match_simulated_paths(form):
    error, trend, season = form.split()
    model = nc.ETS(error=error, trend=trend, season=season, alpha=0.4, beta=0.1, gamma=0.3)
    mable = single(seasonal_series(2, 48, 4), 4).model(m=model)
    paths = mable.generate(10, times=40_000)["value"].to_numpy().reshape(-1, 10)
    forecast = mable.forecast(10)
    assert forecast["mean"].to_list() == approx(paths.mean(axis=0), rel=0.003)
    assert forecast["sd"].to_list() == approx(paths.std(axis=0), rel=0.015)


@pytest.mark.parametrize("trend", ["N", "A", "Ad"])
def test_linear_methods_forecast_as_their_arima_equivalents(trend):
    alpha, beta, phi = 0.6, 0.2, 0.9
    process = {
        "N": nc.ARIMAProcess(d=1, ma=[alpha - 1]),
        "A": nc.ARIMAProcess(d=2, ma=[alpha + beta - 2, 1 - alpha]),
        "Ad": nc.ARIMAProcess(ar=[phi], d=1, ma=[alpha + phi * beta - 1 - phi, (1 - alpha) * phi]),
    }[trend]
    values = process.simulate(200, seed=4)["value"]
    model = nc.ETS(error="A", trend=trend, alpha=alpha, beta=beta, phi=phi)
    mable = single(values).model(m=model)
    ours, theirs = mable.forecast(8), process.forecast(values, 8)
    assert ours["mean"].to_list() == approx(theirs["mean"].to_list())
    assert (ours["sd"] / glance(mable)["sigma2"] ** 0.5).to_list() == approx(theirs["sd"].to_list())


def test_the_automatic_choice_is_the_best_of_the_fifteen(textbook):
    panel = single(textbook("airpassengers"), 12)
    forms = {
        f"{error}{trend}{season}": nc.ETS(error=error, trend=trend, season=season)
        for error in "AM"
        for trend in ("N", "A", "Ad")
        for season in "NAM"
        if (error, season) != ("A", "M")
    }
    best = panel.model(**forms).glance().sort("aicc").row(0, named=True)
    chosen = glance(panel.model(m=nc.ETS()))
    assert len(forms) == 15
    assert (chosen["spec"], chosen["aicc"]) == (best["spec"], approx(best["aicc"]))
    assert chosen["spec"].endswith("M)")


def test_a_zero_rules_out_multiplicative_parts(textbook):
    values = textbook("airpassengers")
    values[5] = 0
    auto, forced = single(values, 12).model(a=nc.ETS(), b=nc.ETS(error="M")).glance().to_dicts()
    assert "M" not in auto["spec"]
    assert forced["status"] == "fallback"
    assert "not all positive" in forced["note"]


def test_a_period_too_long_is_dropped_with_a_note():
    row = glance(single(seasonal_series(1, 200, 52), 52).model(m=nc.ETS()))
    assert row["spec"].endswith("N)")
    assert "too long" in row["note"]
