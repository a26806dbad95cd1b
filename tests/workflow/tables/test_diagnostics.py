import warnings

import numpy as np
import polars as pl
import pytest
from pytest import approx
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools
from statsmodels.tsa.seasonal import STL

import nightcast as nc
from making import glance, panel_of, seasonal_series, single

NAMES = pytest.mark.parametrize("name", ["nile", "wwwusage", "lakehuron", "airpassengers"])


@NAMES
def test_correlations_agree_with_statsmodels(textbook, name):
    values = textbook(name)
    ours = single(values).difference().acf(15)
    assert ours["acf"].to_list() == approx(stattools.acf(np.diff(values), nlags=15)[1:])
    assert ours["pacf"].to_list() == approx(stattools.pacf(np.diff(values), 15, "ywm")[1:])


@NAMES
def test_unit_root_tests_agree_with_statsmodels(textbook, name):
    values = textbook(name)
    ours = single(values).features().row(0, named=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kpss = stattools.kpss(values, nlags=int(4 * (len(values) / 100) ** 0.25))
        adf = stattools.adfuller(values)
    assert (ours["kpss_stat"], ours["kpss_pvalue"]) == approx((kpss[0], kpss[1]))
    assert (ours["adf_stat"], ours["adf_pvalue"]) == approx((adf[0], adf[1]))


def test_stl_and_its_strengths_agree_with_statsmodels(textbook):
    values = np.log(textbook("airpassengers"))
    jumps = {"seasonal_jump": 2, "trend_jump": 3, "low_pass_jump": 2}
    peer = STL(values, 12, 11, 21, 13, seasonal_deg=0, **jumps).fit(inner_iter=2, outer_iter=0)
    panel = single(values, 12)
    ours, features = panel.components(), panel.features().row(0, named=True)
    assert ours["season_12"].to_list() == approx(peer.seasonal)
    assert ours["trend"].to_list() == approx(peer.trend)
    for name, part in (("trend_strength", peer.trend), ("seasonal_strength", peer.seasonal)):
        assert features[name] == approx(1 - peer.resid.var() / (peer.resid + part).var())
    assert features["seasonal_d"] == 1
    assert single(textbook("nile")).features().select("d", "seasonal_d").row(0) == (1, 0)


def test_portmanteau_tests_lose_a_degree_of_freedom_for_each_arma_term(textbook):
    mable = single(textbook("egy_exports")).model()
    innovations, row = mable.augment()["innovation"].to_numpy(), glance(mable)
    peer = acorr_ljungbox(innovations, [10, 14], boxpierce=True, model_df=3)
    assert (row["lb_lag"], row["lb_dof"]) == (10, 3)
    assert [row["lb_stat"], row["lb_pvalue"]] == approx(peer.iloc[0, :2].to_list())
    ours = mable.residual_tests(14).select(peer.columns.to_list())
    assert ours.row(0) == approx(peer.iloc[1].to_list())
    assert mable.residual_acf(4)["acf"].to_list() == approx(stattools.acf(innovations, nlags=4)[1:])


def test_roots_are_those_of_the_multiplied_out_polynomials(textbook):
    model = nc.ARIMA(p=2, d=1, q=0, seasonal_p=0, seasonal_d=1, seasonal_q=1)
    mable = single(textbook("euretail"), 4).model(m=model)
    ar1, ar2, sma1 = mable.tidy()["estimate"]
    roots = mable.roots()
    values = roots["real"].to_numpy() + 1j * roots["imaginary"].to_numpy()
    assert roots["part"].to_list() == ["ar"] * 2 + ["ma"] * 4
    assert np.polyval([-ar2, -ar1, 1], values[:2]) == approx(0)
    assert 1 + sma1 * values[2:] ** 4 == approx(0)


def test_the_mable_gives_the_length_of_an_ar2s_cycles(textbook):
    expected = nc.ARIMAProcess(ar=[1.676, -0.8034]).cycle_length
    assert glance(single(textbook("egy_exports")).model())["cycle_length"] == approx(
        expected, rel=0.01
    )


def test_every_diagnostic_copes_with_odd_series_and_keys():
    series = {"empty": [None] * 3, "one": [1.0], "flat": [2.0] * 30, "fine": seasonal_series(1)}
    panel = panel_of(series, 12)
    mable = panel.model(arima=nc.ARIMA(outliers=True), mean=nc.Mean())
    assert panel.features().height == 4
    assert panel.components().height == mable.interpolate().height / 2 == 106
    assert panel.acf().drop_nulls()["id"].unique().to_list() == ["fine"]
    assert mable.candidates()["id"].unique().to_list() == ["fine"]
    assert mable.residual_tests().height == 8
    renamed = nc.Panel(panel.to_frame().rename({"id": "lag"}), "lag", "t", "y")
    assert renamed.acf().columns[:2] == ["key_lag", "lag"]


@pytest.mark.parametrize("period", [1, 12])
def test_spikes_are_listed_and_leave_the_forecast_alone(period):
    clean = seasonal_series(2, 96, 12 if period > 1 else 200)
    spiked = clean + 80 * np.isin(np.arange(96), [30, 93]) - 70 * (np.arange(96) == 61)
    mable = panel_of({"clean": clean, "spiked": spiked}, period).model(m=nc.ETS(outliers=True))
    found = mable.outliers()
    assert found.select("id", "t").rows() == [("spiked", 30), ("spiked", 61), ("spiked", 93)]
    assert found["expected"].to_list() == approx(clean[[30, 61, 93]], abs=9)
    assert mable.glance()["note"].to_list() == [None, "Outliers set aside: 3."]
    first, second = mable.forecast(6).partition_by("id")
    assert second["mean"].to_list() == approx(first["mean"].to_list(), abs=2)
    assert mable.augment().filter(id="spiked")["actual"].to_list() == approx(spiked)


def test_neither_a_step_nor_sparse_demand_is_a_spike():
    noise = np.random.default_rng(0).normal(size=60)
    series = {"step": noise + 50 * (np.arange(60) > 30), "sparse": 9.0 * (noise > 1.2)}
    assert panel_of(series).model(m=nc.Naive(outliers=True)).outliers().is_empty()


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize(
    "model", [nc.ARIMA(p=1, d=1, q=1), nc.SNaive(transform="log"), nc.Theta(), nc.STL()]
)
def test_paths_are_seeded_and_spread_as_the_forecast_says(model, bootstrap):
    mable = single(seasonal_series(3, 200, 4), 4).model(m=model)
    paths = mable.generate(6, times=4000, seed=7, bootstrap=bootstrap)
    assert paths.equals(mable.generate(6, times=4000, seed=7, bootstrap=bootstrap))
    assert not paths.equals(mable.generate(6, times=4000, seed=8, bootstrap=bootstrap))
    moments = paths.group_by("h").agg(mean=pl.mean("value"), sd=pl.std("value")).sort("h")
    assert moments["mean"].to_list() == approx(mable.forecast(6)["mean"].to_list(), abs=0.5)
    assert moments["sd"].to_list() == approx(mable.forecast(6)["sd"].to_list(), rel=0.06)


def test_bootstrapped_intervals_follow_skewed_errors():
    values = np.random.default_rng(1).exponential(size=2000)
    models = {name: nc.Mean(intervals=name) for name in ("normal", "simulated", "bootstrap")}
    normal, simulated, bootstrap = (
        single(values).model(**models).forecast(1).select("lo_95", "hi_95").rows()
    )
    assert simulated == approx(normal, abs=0.1)
    assert bootstrap == approx(np.quantile(values, [0.025, 0.975]), rel=0.2)
