"""The `chronos` kind, on a stand-in for its network. test_real_weights.py has the real one."""

import sys
import time
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import CONFIG, sales
from making import dated, days, panel_of, seasonal_series, weekly_pattern
from nightcast.workflow.chronos import kind
from nightcast.workflow.learning import rationing
from stand_ins import forget

HORIZON = 4
TIMES = days(date(2024, 11, 1), 56)  # Christmas is in the horizon
IS_AHEAD = pl.col("t") >= TIMES[-HORIZON]


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(kind, "BATCH_ROWS", 6)


@pytest.fixture
def project(project):
    project.config.write_text(CONFIG.replace("naive", "chronos"))
    return project


def shops(count=7):
    rows = dated(TIMES, weekly_pattern(TIMES), count, price=1 + np.arange(len(TIMES)) % 5 / 10)
    return rows.drop("expected").with_columns(y=pl.when(~IS_AHEAD).then("y"))


def mable_of(rows, **models):
    return nc.Panel(rows, "id", "t", "y").model(**models).with_horizon(HORIZON)


def test_the_network_gets_each_group_once_with_its_regressors(network):
    rows = shops().with_columns(
        y=pl.when(pl.col("id") != "s01").then("y"),
        sky=pl.when(pl.col("price") > 1.2).then(pl.lit("rain")).otherwise(pl.lit("sun")),
        orders=pl.col("y") / 2,
    )
    model = nc.Chronos(regressors="sky", past_regressors="orders", holidays="US")
    mable = mable_of(rows, m=model)
    forecasts = mable.forecast()
    mable.totals(2), mable.glance(), mable.final(), mable.accuracy(origins=0), mable.generate()
    assert list(map(len, network.calls)) == [1, 2, 2, 1]  # the empty series is left out
    sky, holidays = network.calls[0][0]["future_covariates"].values()
    assert sky.tolist() == ["sun", "rain", "rain", "sun"] and holidays.argmax() == 2
    assert len(network.calls[0][0]["past_covariates"]) == 3
    assert (network.loads, network.threads) == ([("amazon/chronos-2", True)], 4)
    own = forecasts.filter(id="s00")
    assert own["mean"].to_list() == approx(own["median"].to_list())


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_any_series_is_forecast_in_any_unit(network, factor):
    series = {"a": seasonal_series(1), "constant": [3.0] * 20, "slow": [0, 0, 0, 1] * 9}
    plain, scaled = (
        panel_of({x: np.multiply(y, k) for x, y in series.items()}).model(m=nc.Chronos())
        for k in (1, factor)
    )
    forecasts = plain.forecast(2)
    assert (scaled.forecast(2)["hi_95"] / factor).to_list() == approx(forecasts["hi_95"].to_list())
    assert forecasts.filter(id="constant")["hi_95"].to_list() == [3, 3]
    assert forecasts["lo_95"].min() == 0 and set(plain.glance()["status"]) == {"ok"}


def test_a_series_whose_values_are_out_of_reach_falls_back(network):
    row = (
        panel_of({"a": [1, 2, 4, *[None] * 8200]}).model(m=nc.Chronos()).glance().row(0, named=True)
    )
    assert row["status"] == "fallback" and "8,192" in row["note"] and not network.calls


def test_a_regressor_that_never_moved_is_ignored_and_the_note_says_so(network):
    rows = shops(1).with_columns(fair=IS_AHEAD.cast(pl.Float64))
    row = mable_of(rows, m=nc.Chronos(regressors="fair")).glance().row(0, named=True)
    assert row["status"] == "fallback" and "ignores fair" in row["note"]
    assert not network.calls[0][0]["future_covariates"]["x0"].any()


def test_a_what_if_moves_no_other_series(network):
    mable = mable_of(shops(), m=nc.Chronos(regressors="price"))
    before, cut = mable.forecast(), shops().filter(IS_AHEAD, id="s04").with_columns(price=0.5)
    after = mable.forecast(future=cut)
    assert_frame_equal(after.remove(id="s04"), before.remove(id="s04"), check_exact=True)
    assert (after.filter(id="s04")["mean"] < before.filter(id="s04")["mean"]).all()
    assert list(map(len, network.calls)) == [3, 3, 1, 3]

    unplanned = mable_of(shops().filter(~IS_AHEAD), m=nc.Chronos(regressors="price"))
    assert unplanned.forecast(future=shops().filter(IS_AHEAD)).equals(before)
    assert len(network.calls) == 4


def test_effects_are_worked_out_only_when_asked_for(network, tmp_path):
    mable = mable_of(shops(3), m=nc.Chronos(regressors="price", holidays="US"))
    mable.save(tmp_path / "saved")
    assert pl.read_parquet(tmp_path / "saved/effects.parquet").is_empty()
    assert "price" in mable.effects()["term"]
    assert nc.load(tmp_path / "saved").effects().equals(mable.effects())
    assert "bounds" not in mable.explanation()["term"]


@pytest.mark.parametrize("hierarchy", [[], ["hierarchy.structure='store'"]])
def test_a_job_makes_one_pass_for_each_origin_whatever_the_chunks(network, project, hierarchy):
    project.save(sales(14))
    settings = ["forecast.totals=[2]", "forecast.final='chronos'", *hierarchy]
    assert "It will take about" in project.run(*settings, "output.report=true").err
    count, tables = 14 + len(hierarchy), project.tables("totals", "final", "anomalies")
    assert 2 * count <= network.series <= 2 * count + 3  # a few newest values are suspect
    forget()
    project.run(*settings, "run.chunk_size=1", "run.jobs=2")
    for name, table in project.tables("totals", "final", "anomalies").items():
        assert_frame_equal(table, tables[name], check_exact=True)
    assert network.threads == 4


def test_a_freak_is_found_and_a_stored_run_opens_without_the_extra(network, project, monkeypatch):
    rows = sales().with_row_index()
    freak = pl.when(pl.col("index") == 35).then(900.0).otherwise("units")
    project.save(rows.with_columns(units=freak).drop("index"))
    project.run()
    assert project.table("anomalies").select("store", "kind").rows() == [("s000", "high")]
    panel = nc.Panel(pl.read_parquet(project.folder / "sales.parquet"), "store", "month", "units")
    assert panel.model(chronos=nc.Chronos()).forecast(3).equals(project.table("forecasts"))
    forget()
    monkeypatch.setitem(sys.modules, "chronos", None)
    stored = nc.load(project.out)
    assert stored.forecast().equals(project.table("forecasts"))
    assert stored.glance().height == 6 and stored.forecast(2, levels=[50]).height == 12
    with pytest.raises(nc.InputError, match="chronos extra"):
        stored.forecast(9)


def test_as_a_member_it_has_weight_and_its_backtests_are_bounded(network, monkeypatch):
    monkeypatch.setattr(rationing, "BACKTEST_SECONDS", 4.5 * nc.Chronos().seconds(48, HORIZON))
    models = {"auto": nc.Auto(members="c"), "c": nc.Chronos(intervals="calibrated")}
    mable = mable_of(shops().filter(~IS_AHEAD), **models)
    forecasts = mable.forecast()
    assert network.series == 7 + 4
    assert forecasts["hi_95"].null_count() == 0 and set(mable.glance()["status"]) == {"ok"}
    assert mable.tidy().filter(model="auto", term="c")["estimate"].min() > 0.1
    assert mable.totals(2)["hi_95"].null_count() == 0 and network.series == 7 + 4


def test_check_says_how_long_it_will_take(network, project, monkeypatch):
    monkeypatch.setattr(kind, "POINTS_A_SECOND", 1)
    said = project.run("run.jobs=1", command="check").out
    assert "about 14 minutes on one core, for chronos" in said and not network.calls


def test_python_tells_of_slow_work(network, monkeypatch, capsys):
    monkeypatch.setattr("nightcast.processes.progress.TOLD_SECONDS", 0.01)
    predict = network.predict
    network.predict = lambda *given, **named: time.sleep(0.1) or predict(*given, **named)
    mable_of(shops(2), m=nc.Chronos()).forecast()
    assert "Forecasting: 0 of 2 series." in capsys.readouterr().err


def test_a_folder_lies_beside_the_config_and_its_changes_are_noticed(network, project):
    (weights := project.folder / "weights").mkdir()
    digests = []
    for text in ("{}", "{ }"):
        (weights / "config.json").write_text(text)
        project.run("models.chronos.model='weights'", "accuracy.origins=0")
        digests.append(project.record()["code"]["chronos"])
    assert network.loads == [(str(weights), True)] * 2 and digests[0] != digests[1]


@pytest.mark.parametrize("command", ["check", "run"])
def test_without_the_weights_or_the_extra_it_says_what_to_do(
    network, project, monkeypatch, command
):
    def refusal(model):
        return project.run(f"models.chronos.model='{model}'", command=command, status=2).err

    assert "no such folder" in refusal("./gone") and not network.loads
    assert "hf download" in refusal("nobody/nothing")
    monkeypatch.setitem(sys.modules, "chronos", None)
    assert "pip install 'nightcast[chronos]'" in refusal("amazon/chronos-2")
