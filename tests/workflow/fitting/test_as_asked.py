"""The model that was asked for is the one fitted, or the user is told."""

import warnings
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project
from making import EVERY_KIND, estimates, glance, months, panel_of, seasonal_series, single
from nightcast.models.base import Entrant
from nightcast.workflow.ensembles import auto

MONTHLY = pl.DataFrame({"t": months(date(2015, 1, 1), 72), "y": seasonal_series(0)})


def monthly(**models):
    return nc.Panel(MONTHLY, index="t", response="y").model(**models)


@pytest.mark.parametrize("kind", [nc.ARIMA, nc.TSLM])
def test_with_its_own_seasons_off_a_models_terms_follow_the_datas(kind):
    bare, spelt = (monthly(m=kind(fourier=x, period=1)) for x in (6, {12: 6}))
    assert sum(term.startswith("fourier") for term in estimates(bare)) == 11
    assert bare.forecast().equals(spelt.forecast())
    assert "season()12" in estimates(monthly(m=kind(season=True, period=1)))


@pytest.mark.parametrize(
    "model",
    [
        nc.ARIMA(seasonal_order=(0, 1, 1)),
        nc.ARIMA(seasonal_p=[1, 2]),
        nc.ARIMA(fourier=2),
        nc.TSLM(season=True),
        nc.ETS(season="A"),
        nc.SNaive(),
        nc.STL(),
    ],
    ids=repr,
)
def test_a_season_that_needs_a_period_says_so(model):
    with pytest.warns(nc.FallbackWarning, match="period is 1"):
        assert glance(single(seasonal_series(0)).model(m=model))["status"] == "fallback"


@pytest.mark.parametrize("kind", [nc.ETS, nc.ARIMA, nc.Drift, nc.Theta])
def test_the_horizon_does_not_change_the_model(kind):
    growth = np.exp(np.cumsum(np.random.default_rng(0).normal(0.1, 0.07, 58)))
    mable = single(growth).model(m=kind(transform="log"))
    for horizon in (1, 20, 80):
        assert mable.forecast(horizon).head(1).equals(mable.forecast(10).head(1))
        assert glance(mable.with_horizon(horizon))["box_cox_lambda"] == 0
    assert mable.forecast(80)["lo_95"].min() > 0 and glance(mable)["note"] is None
    assert "far beyond the data" in glance(mable.with_horizon(80))["note"]
    assert [glance(mable.with_horizon(h))["status"] for h in (20, 80)] == ["ok", "fallback"]


def test_chinas_gdp_keeps_its_log(shared):
    rows = pl.read_parquet(shared / "data/global_economy.parquet").filter(Country="China")
    mable = nc.Panel(rows, index="Year", response="GDP").model(m=nc.ETS(transform="log"))
    assert_frame_equal(mable.forecast(20).head(10), mable.forecast(10), check_exact=True)
    assert mable.forecast(1)["mean"].item() == approx(13.8e12, rel=0.01)


def test_auto_does_not_blend_a_members_runaway(monkeypatch):
    """Backtests give the member all the weight, and in one series it then explodes."""
    monkeypatch.setattr(auto, "MEMBERS", {"mean": Entrant(nc.Mean(), 1.0)})
    random, t = np.random.default_rng(0), np.arange(200)
    series = {f"s{k}": np.exp(0.02 * t + random.normal(0, 0.001, 200)) for k in range(30)}
    series["wild"] = np.exp(0.08 * t + random.normal(0, 0.001, 200))
    models = {"m": nc.Drift(transform="log"), "auto": nc.Auto(members="m")}
    weights = panel_of(series).model(**models).with_horizon(40).tidy().filter(model="auto")
    assert set(weights.filter(term="m")["id"]) == series.keys() - {"wild"}


@pytest.mark.parametrize("d", [{"d": 1}, {"d": 0, "seasonal_d": 1}])
def test_the_constant_gives_way_to_a_trend(d):
    orders = {"p": 1, "q": 1, "seasonal_p": 0, "seasonal_d": 0, "seasonal_q": 0} | d
    trend, drift = (monthly(m=nc.ARIMA(**orders, **{x: True})) for x in ("trend", "constant"))
    assert "trend()" in estimates(trend) and glance(trend)["note"] is None
    assert glance(trend)["log_lik"] == approx(glance(drift)["log_lik"], abs=0.01)
    assert trend.refit(nc.Panel(MONTHLY, index="t", response="y")).forecast()[
        "mean"
    ].to_list() == approx(drift.forecast()["mean"].to_list(), rel=1e-3)


@pytest.mark.parametrize("kind", [nc.ARIMA, nc.TSLM])
@pytest.mark.parametrize(
    ("wobble", "status", "note"), [(1e-3, "ok", "far outside"), (0, "fallback", "ignores rate")]
)
def test_a_regressor_that_hardly_moved_and_is_planned_to_gets_a_note(kind, wobble, status, note):
    rate = np.append(5 + wobble * np.random.default_rng(0).normal(size=72), [5.05] * 2)
    row = glance(
        single([*seasonal_series(0), None, None], rate=rate).model(m=kind(regressors="rate"))
    )
    assert (row["status"], note in row["note"]) == (status, True)


@pytest.mark.parametrize("kind", ["arima", "tslm", "pretrained", "auto", "custom"])
def test_a_null_among_the_future_regressors_warns_or_fails(kind):
    panel = single(seasonal_series(0), x=np.arange(72.0) % 5)
    future = pl.DataFrame({"t": [72, 73, 74], "x": [1.0, None, 3.0]})
    mable = panel.model(m=EVERY_KIND[kind](regressors="x"))
    with pytest.warns(nc.FallbackWarning, match="Future values of x are missing"):
        assert mable.forecast(3, future=future).height == 3
    strict = panel.model(m=EVERY_KIND[kind](regressors="x", fallback=False))
    assert strict.forecast(3, future=future).is_empty()
    assert glance(strict)["status"] == "ok"
    assert strict.forecast(3, future=future.fill_null(2)).height == 3


def test_a_default_horizon_reaches_past_a_weekend(tmp_path):
    hours = pl.datetime_range(datetime(2024, 1, 1), datetime(2024, 3, 1, 23), "1h", eager=True)
    rows = pl.DataFrame({"store": "a", "month": hours, "units": seasonal_series(0, len(hours), 24)})
    rows = rows.filter(
        pl.col("month").dt.weekday() < 6, pl.col("month").dt.hour().is_between(9, 16)
    )
    mable = nc.Panel(rows, "store", "month", "units").model(naive=nc.Naive())
    assert mable.forecast()["month"].dt.day().to_list() == [4] * 8 + [5] * 8
    assert "closed at every step" in glance(mable.with_horizon(48))["note"]
    project = Project(tmp_path)
    project.config.write_text(project.config.read_text().replace("horizon = 3", ""))
    project.save(rows)
    project.run()
    assert project.table("forecasts").equals(mable.forecast())


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_without_a_fallback_a_series_fails_and_no_other_moves(kind):
    panel = panel_of({"a": seasonal_series(0, 40, 4), "b": seasonal_series(1, 40, 4) - 105}, 4)
    options = {"transform": "log"}
    options |= {"members": ["x"]} if kind == "combination" else {}
    lenient, strict = (
        panel.model(x=nc.Theta(), m=EVERY_KIND[kind](**options, fallback=each)).with_horizon(3)
        for each in (True, False)
    )
    row = strict.glance().filter(id="b", model="m").row(0, named=True)
    assert (row["status"], row["spec"]) == ("failed", None)
    assert "fallback is false" in row["note"]
    assert lenient.glance().filter(id="b", model="m")["note"].item()[:30] in row["note"]
    is_failed = (pl.col("id") == "b") & (pl.col("model") == "m")
    for verb in (nc.Mable.forecast, nc.Mable.tidy, nc.Mable.totals, nc.Mable.generate):
        assert verb(strict).equals(verb(lenient).remove(is_failed))
    assert strict.augment().filter(is_failed)["fitted", "innovation"].count().row(0) == (0, 0)
    assert strict.accuracy(3).filter(is_failed)["n"].to_list() == [0, 0]
    assert strict.final(model="best").filter(id="b")["model"].to_list() == ["x"] * 3


def test_a_combination_with_a_member_that_fell_back_is_not_ok():
    models = {"a": nc.SNaive(), "b": nc.Mean(), "m": nc.Combination(members=["a", "b"])}
    assert single(seasonal_series(0)).model(**models).glance()["status"][2] == "fallback"


def test_each_call_warns_once_at_the_users_line_and_only_if_need_be(tmp_path):
    series = {"a": seasonal_series(0), "b": [3.0] * 72, "c": [4.0] * 72}
    mable = panel_of(series, 12).model(e=nc.ETS(), t=nc.Theta())
    mable.save(tmp_path / "saved")
    project = Project(tmp_path / "job")
    calls = [mable.forecast, mable.glance, mable.backtest, mable.totals, mable.report, mable.final]
    calls += [lambda: mable.accuracy(3), nc.load(tmp_path / "saved").forecast]
    calls += [lambda: nc.run(project.config, ["models.naive={kind='snaive', period=1}"])]
    for call in calls:
        with pytest.warns(nc.FallbackWarning) as caught:
            call()
        assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mable.report(id="a") and repr(mable) and monthly().accuracy(3).height


@pytest.mark.parametrize("month", [1, 2, 12])
def test_a_season_that_was_never_seen_is_not_ok(month):
    rows = MONTHLY.with_columns(pl.when(pl.col("t").dt.month() != month).then("y"))
    row = glance(nc.Panel(rows, index="t", response="y").model(m=nc.TSLM(season=True)))
    assert (row["status"], f"ignores season(){month}," in row["note"]) == ("fallback", True)


@pytest.mark.parametrize("weight", ["beta", "gamma", "phi"])
def test_a_smoothing_weight_that_was_given_asks_for_its_part(weight):
    noise = single(np.random.default_rng(0).normal(100, 5, 60), 4)
    assert estimates(noise.model(m=nc.ETS(**{weight: 0.2})))[weight] == 0.2
