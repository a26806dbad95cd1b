"""Sums of forecasts, with their intervals."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from statsmodels.tsa.arima_process import arma2ma

import nightcast as nc
from job.support import sales
from making import (
    EVERY_KIND,
    dated,
    days,
    estimates,
    glance,
    panel_of,
    seasonal_series,
    single,
    weekly_pattern,
)

TIMES = days(date(2024, 1, 1), 101)  # to Wednesday 10 April
ROWS = dated(TIMES, weekly_pattern(TIMES))


@pytest.mark.parametrize("d", [0, 1])
def test_an_arimas_total_has_the_closed_form(d):
    values = nc.ARIMAProcess(ar=0.6, d=d, ma=0.3).simulate(300)["value"]
    mable = single(values).model(m=nc.ARIMA(p=1, d=d, q=1))
    found = estimates(mable)
    psi = arma2ma(np.convolve([1, -found["ar1"]], [1, -d]), [1, found["ma1"]], 12)
    total = mable.totals(12).row(0, named=True)
    assert total["sd"] ** 2 == approx(
        glance(mable)["sigma2"] * (np.cumsum(psi) ** 2).sum(), rel=1e-6
    )
    assert total["mean"] == approx(mable.forecast(12)["mean"].sum())
    assert total["hi_95"] == approx(total["mean"] + 1.959964 * total["sd"])


def test_the_error_of_an_estimated_mean_is_shared_by_every_step():
    mable = single(seasonal_series(0, 20)).model(m=nc.Mean())
    assert mable.totals(10)["sd"].item() ** 2 == approx(glance(mable)["sigma2"] * (10 + 10**2 / 20))


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_span_in_progress_adds_its_past_and_one_past_the_horizon_has_no_row(kind):
    models = {
        "a": nc.Naive(),
        "m": EVERY_KIND[kind](**{"members": ["a"]} if kind == "combination" else {}),
    }
    mable = nc.Panel(ROWS, "id", "t", "y").model(**models)
    own = {"id": "s01", "model": "m"}
    totals, steps = (
        mable.totals(["1mo", "1w", 1], horizon=24).filter(**own),
        mable.forecast(24).filter(**own),
    )
    assert totals["over"].to_list() == ["1mo", "1w", "1w", "1w", "1"]
    april, so_far = totals.row(0, named=True), ROWS.filter(id="s01")["y"][-10:].sum()
    assert (april["start"], april["end"]) == (date(2024, 4, 1), date(2024, 4, 30))
    assert (april["actual_so_far"], april["mean"]) == approx(
        (so_far, so_far + steps["mean"][:20].sum())
    )
    assert april["lo_95"] < april["median"] < april["hi_95"]
    figures = ["mean", "median", "sd", "lo_80", "hi_95"]
    assert totals.select(figures).row(-1) == approx(steps.select(figures).row(0))


@pytest.mark.parametrize(
    "model",
    [nc.ETS(error="A", trend="N", alpha=0.39), nc.Mean(intervals="calibrated")],
    ids=["ets", "calibrated"],
)
def test_intervals_of_totals_hold_what_happened(model):
    random = np.random.default_rng(0)
    series = {
        f"s{k}": 100 + np.cumsum(random.normal(0, 0.5, 90)) + random.normal(0, 1, 90)
        for k in range(600)
    }
    rows = panel_of(series).model(m=model).backtest_totals(10)
    assert rows["actual"].to_list() == approx([series[name][-10:].sum() for name in rows["id"]])
    assert 0.9 < rows["actual"].is_between(rows["lo_95"], rows["hi_95"]).mean() < 0.98


def test_the_jobs_totals_add_up_across_a_hierarchy(project):
    project.save(sales(months=37))
    project.run(
        "hierarchy.structure=store",
        "models.ets.kind=ets",
        "forecast.totals=['1q', 3]",
        "output.report=true",
    )
    totals = project.table("totals")
    sums = (
        totals.group_by("model", "over", "level")
        .agg(pl.sum("mean"))
        .sort("model", "over", "level")["mean"]
    )
    assert sums[::2].to_list() == approx(sums[1::2].to_list())
    assert_frame_equal(totals, nc.load(project.out).totals(), check_exact=True)
    assert project.table("backtest_totals")["actual"].null_count() == 0
    assert b"Totals in the backtest" in (project.latest / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("totals", "advice"),
    [("[9]", "horizon is 3"), ("['1w']", "longer span"), ("['month']", '"1mo"')],
)
def test_a_span_that_cannot_be_summed_is_refused(project, totals, advice):
    assert advice in project.run(f"forecast.totals={totals}", status=2).err


@pytest.mark.parametrize("kind", ["tslm", "custom"])
def test_a_month_counts_the_absent_days_that_its_model_cannot_estimate(kind):
    rows = dated(days(date(2024, 1, 1), 121), 1.0, 1, price=1.0 + np.arange(121) % 3)
    past, ahead = rows.head(-10).remove(pl.col("t").dt.day().is_between(5, 14)), rows.tail(10)
    mable = nc.Panel(past, "id", "t", "y").model(m=EVERY_KIND[kind](regressors="price"))
    total = mable.totals("1mo", horizon=10, future=ahead)["mean"].item()
    assert total == approx(rows["y"].tail(30).sum(), rel=0.05)
