"""A backtest sees only what a user had on its date."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project
from making import dated, days, weekly_pattern

HORIZON, LENGTH = 7, 126
TIMES = days(date(2024, 1, 1), LENGTH)
ORIGIN = TIMES[-HORIZON - 1]
IS_LATER, ID = pl.col("t") > ORIGIN, pl.col("id")
MODELS = {
    "auto": nc.Auto(),
    "boost": nc.Boost(),
    "pretrained": nc.Pretrained(),
    "ets": nc.ETS(intervals="calibrated"),
    "mix": nc.Combination(members=["ets", "boost"], weights="backtest"),
}


def shops():
    """s01 is closed on Sundays, s02 stopped long ago, and s03 has a gap at the origin."""
    rows = dated(TIMES, weekly_pattern(TIMES), count=12).drop("expected")
    absent = (
        ((ID == "s01") & (pl.col("t").dt.weekday() == 7))
        | ((ID == "s02") & (pl.col("t") > TIMES[80]))
        | ((ID == "s03") & (pl.col("t") == ORIGIN))
    )
    return rows.filter(~absent).with_columns(area=ID.str.tail(1).cast(int) % 2 == 0)


def later(column, who, value):
    return lambda rows: rows.with_columns(
        pl.when(IS_LATER & ID.is_in(who)).then(value).otherwise(column).alias(column)
    )


def with_rows_for(name):
    return lambda rows: pl.concat(
        [rows, shops().filter(IS_LATER, id="s00").with_columns(id=pl.lit(name))]
    )


CHANGES = {
    "values": later("y", ["s00", "s05", "s06"], pl.col("y") * 40),
    "zeros": later("y", ["s04", "s07"], 0.0),
    "nulls": later("y", ["s08", "s01"], None),
    "attributes": later("area", ["s00", "s09"], ~pl.col("area")),
    "absent rows": lambda rows: rows.filter(~IS_LATER | (pl.col("t").dt.weekday() != 5)),
    "an early end": lambda rows: rows.filter((ID != "s10") | (pl.col("t") < TIMES[-3])),
    "a new series": with_rows_for("new"),
    "a return": with_rows_for("s02"),
}


def from_origin(rows, **options):
    panel = nc.Panel(rows, "id", "t", "y", attributes="area", **options)
    tested = panel.model(**MODELS).backtest(HORIZON)
    return tested.filter(~ID.is_in(["s02", "s10"]), origin=ORIGIN).drop("actual")


@cache
def unchanged(**options):
    return from_origin(shops(), **options)


@settings(max_examples=6, phases=[Phase.generate])  # shrinking would take minutes
@given(
    changes=st.sets(st.sampled_from(sorted(CHANGES)), min_size=4),
    options=st.sampled_from([{}, {"gaps": "zero"}, {"common_end": True, "stale_after": 20}]),
)
def test_nothing_dated_after_an_origin_changes_a_forecast_from_it(changes, options):
    rows = shops()
    for name in sorted(changes):
        rows = CHANGES[name](rows)
    before, after = unchanged(**options), from_origin(rows, **options)
    assert before.height >= 9 * HORIZON * len(MODELS)
    assert_frame_equal(before, after, check_exact=True)


def test_a_backtest_is_the_forecast_that_was_made_on_its_date():
    rows = CHANGES["attributes"](shops())
    then, now = (
        nc.Panel(each, "id", "t", "y", attributes="area", common_end=True).model(**MODELS)
        for each in (rows.filter(~IS_LATER), rows)
    )
    assert_frame_equal(now.backtest(HORIZON).drop("origin", "actual"), then.forecast(HORIZON))


def test_a_combination_weighs_a_series_that_ended_early_by_what_was_known_then():
    def tested(rows):
        models = {"ets": nc.ETS(), "boost": nc.Boost(intervals="normal"), "mix": MODELS["mix"]}
        return nc.Panel(rows, "id", "t", "y").model(**models).backtest(HORIZON).filter(id="s02")

    is_after = (pl.col("t") > TIMES[80 - HORIZON]) & (ID != "s02")
    changed = shops().with_columns(y=pl.when(is_after).then(pl.col("y").sqrt()).otherwise("y"))
    assert_frame_equal(tested(shops()), tested(changed), check_exact=True)


def test_a_hierarchys_nodes_have_the_attributes_of_their_date():
    def tested(rows):
        rows = rows.filter(ID != "s02").with_columns(side=pl.col("area").first().over("id"))
        panel = nc.Panel(rows, ["side", "id"], "t", "y", attributes="area").aggregate("side/id")
        return panel.model(m=nc.Boost(intervals="normal")).backtest(HORIZON)

    assert_frame_equal(tested(shops()), tested(CHANGES["attributes"](shops())), check_exact=True)


@pytest.mark.parametrize("model", [nc.Auto(), nc.Boost()], ids=lambda model: model.kind)
@pytest.mark.parametrize("ends", [[120] * 6, [96, 104, 112, 120, 128, 136]])
def test_a_series_that_ended_early_reports_what_it_would_have_scored(model, ends):
    random, horizon = np.random.default_rng(0), 8
    weeks = pl.Series([date(2021, 1, 4) + timedelta(weeks=k) for k in range(156)])
    rows = dated(weeks, random.normal(1, 0.15, len(weeks)), count=40, noise=0.02)
    last = {f"s{k:02d}": weeks[end - 1] for k, end in enumerate(ends)}
    shown = rows.filter(pl.col("t") <= ID.replace_strict(last, default=weeks[-1]))
    reported = nc.Panel(shown, "id", "t", "y").model(m=model).accuracy(horizon)
    reported = reported.filter(ID.is_in(list(last)), type="test")["mae"].sum()

    honest = 0.0
    for end in set(ends):
        then = nc.Panel(rows.filter(pl.col("t") < weeks[end - horizon]), "id", "t", "y")
        forecast = then.model(m=model.model_copy(update={"intervals": "normal"})).forecast(horizon)
        ending = [name for name, time in last.items() if time == weeks[end - 1]]
        scored = forecast.filter(ID.is_in(ending)).join(rows, on=["id", "t"])
        honest += (scored["mean"] - scored["y"]).abs().sum() / horizon
    assert reported == approx(honest, rel=0.15)


@pytest.mark.parametrize("model", [nc.Auto(), nc.ETS()], ids=lambda model: model.kind)
def test_a_closure_that_began_in_the_held_out_weeks_is_not_known_before(model):
    times, horizon = days(date(2024, 1, 1), 280), 70
    rows = dated(times, weekly_pattern(times), count=4)
    is_held_out = pl.col("t") >= times[-horizon]
    shown = rows.filter(~is_held_out | (pl.col("t").dt.weekday() != 5))
    now, then = (
        nc.Panel(each, "id", "t", "y", gaps="zero").model(m=model)
        for each in (shown, shown.filter(~is_held_out))
    )
    assert "Closed on Fridays" in now.glance()["note"][0]
    scored = then.forecast(horizon).join(shown, on=["id", "t"], how="left")
    honest = (scored["mean"] - scored["y"].fill_null(0)).abs().mean()
    assert now.accuracy(horizon).filter(type="test")["mae"].mean() == approx(honest)


def open_shops(length):
    times = days(date(2024, 1, 1), length)
    is_open = (times.dt.weekday() < 6).to_numpy() & (np.arange(length) % 17 > 0)
    return dated(times, weekly_pattern(times) * is_open, 12, noise=0.1, open=is_open)


@pytest.mark.parametrize("kind", [nc.Auto, nc.Boost])
def test_a_closed_day_does_not_count_as_covered(kind):
    rows = open_shops(280)
    mable = nc.Panel(rows, "id", "t", "y").model(m=kind(regressors="open"))
    tested = mable.backtest(28, levels=[50]).filter(pl.col("actual") > 0)
    when_open = tested.select(pl.col("actual").is_between("lo_50", "hi_50").mean()).item()
    reported = mable.accuracy(28, levels=[50]).filter(type="test")["coverage_50"].mean()
    assert reported == approx(when_open, abs=0.01)


def test_a_closed_day_is_not_covered_in_the_track_record_either(tmp_path):
    project, rows = (
        Project(tmp_path / "project"),
        open_shops(140).filter(pl.col("t").dt.weekday() < 6),
    )
    project.config.write_text(
        'input = { path = "sales.parquet", key = "id", index = "t", response = "y", gaps = "zero" }'
    )
    for last in (date(2024, 5, 3), date(2024, 5, 17)):
        project.save(rows.filter(pl.col("t") <= last))
        project.run("models.ets.kind=ets", "forecast.horizon=7")
    record = project.table("track_record")
    assert (record["covered_95"].is_null() == (record["t"].dt.weekday() > 5)).all()


def test_with_no_backtest_no_model_is_ranked(tmp_path):
    project = Project(tmp_path / "project")
    said = project.run("models.ets.kind=ets", "accuracy.origins=0", "output.report=true").out
    summary = project.table("summary")
    assert summary["mase"][1] < summary["mase"][0]
    assert summary.select("model", "rank").rows() == [("naive", None), ("ets", None)]
    assert summary.schema["rank"] == pl.Int64
    assert said.rindex("naive") < said.rindex("ets")
    assert "Leaderboard" not in (project.latest / "report.html").read_text()
