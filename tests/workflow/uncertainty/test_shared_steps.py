"""A span of the calendar takes its days' share of the steps at its ends."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc


def table(times, values, name="a"):
    return pl.DataFrame({"t": times, "y": np.asarray(values, float)}).with_columns(id=pl.lit(name))


def every(interval, last, count):
    return (
        pl.date_range(date(2015, 1, 1), last, "1d", eager=True)
        .reverse()[::interval][:count]
        .reverse()
    )


def naive(rows, **options):
    return nc.Panel(rows, "id", "t", "y", **options).model(m=nc.Naive())


MONDAYS = every(7, date(2024, 5, 6), 40)
RISING = table(MONDAYS, 7 * np.arange(1, 41) + 7 * (np.arange(40) % 2))  # ends 266, 273, 287


@pytest.mark.parametrize(
    ("step", "last", "days_so_far"),
    [(7, 6, 12), (7, 12, 12), (14, 6, 19), (14, 15, 26), (10, 6, 15), (3, 6, 8)],
)
@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("us", "Europe/Berlin")])
def test_flat_sales_give_each_span_its_days(step, last, days_so_far, dtype):
    times = every(step, date(2024, 5, last), 60)
    if dtype != pl.Date:
        times = times.cast(pl.Datetime("us")).dt.replace_time_zone(dtype.time_zone)
    totals = naive(table(times, [10 * step] * 60)).totals(["1mo", "1q", "1y"], horizon=250 // step)
    assert totals["mean"].to_list() == approx(
        [310, 300, 310, 310, 300, 310, 300, 310, 910, 920, 920, 3660]
    )
    assert totals["actual_so_far"][0] == approx(10 * days_so_far)
    assert totals.schema["start"] == dtype
    days = totals.select(pl.col("start", "end").dt.date())
    assert days.row(0) == (date(2024, 5, 1), date(2024, 5, 31))
    assert days.row(-1) == (date(2024, 1, 1), date(2024, 12, 31))


def test_steps_of_months_are_shared_only_where_they_straddle():
    months = pl.date_range(date(2020, 1, 1), date(2023, 12, 1), "1mo", eager=True)
    quarters = naive(table(months[::2], [60] * 24)).totals("1q", horizon=3)
    assert quarters["mean"].to_list() == approx([60 + 60 * 31 / 61, 60 + 60 * 30 / 61])
    whole = naive(table(months, [30] * 48)).totals("1q", horizon=3)
    assert whole.select("start", "end", "mean").row(0) == (date(2024, 1, 1), date(2024, 3, 1), 90)


def test_fiscal_periods_are_shared_by_their_own_lengths():
    weeks = np.tile([4, 4, 5], 8)
    starts = [date(2021, 2, 1) + timedelta(weeks=int(x)) for x in np.cumsum(weeks) - weeks]
    mable = nc.Panel(table(starts, 70 * weeks), "id", "t", "y", interval="4-4-5").model(
        m=nc.SNaive()
    )
    assert mable.totals("1mo", horizon=4)["mean"].to_list() == approx([310, 280, 310, 300])


def test_the_spread_is_that_of_the_shares():
    mable = naive(RISING)
    sigma, may = mable.forecast(1)["sd"].item(), mable.totals("1mo", horizon=3).row(0, named=True)
    assert may["actual_so_far"] == approx(273 * 5 / 7 + 287)
    assert may["mean"] == approx(may["actual_so_far"] + 287 * 19 / 7)
    # A random walk's shock stays, so it counts for all the days that are left.
    assert may["sd"] == approx(sigma * np.linalg.norm([19 / 7, 12 / 7, 5 / 7]))
    assert may["hi_95"] == approx(may["mean"] + 1.959964 * may["sd"])
    capped = mable.totals("1mo", horizon=3, upper=287)
    assert capped["hi_95"].item() == approx(may["mean"])
    assert mable.totals("1mo", horizon=2).is_empty()


def test_the_last_days_of_a_month_have_their_share_of_a_count():
    rows = table(every(7, date(2024, 4, 22), 80), np.random.default_rng(0).poisson(0.7, 80))
    mable = nc.Panel(rows, "id", "t", "y").model(m=nc.Croston())
    april, week = mable.totals("1mo", horizon=1), mable.forecast(1)
    for name in ("mean", "hi_95"):
        assert (april[name] - april["actual_so_far"]).item() == approx(week[name].item() * 2 / 7)


def test_a_backtests_actual_is_shared_as_its_forecast_is():
    april = naive(RISING).backtest_totals("1mo", horizon=4).row(0, named=True)
    weeks = RISING["y"][-6:-1].to_numpy()
    assert (april["start"], april["end"]) == (date(2024, 4, 1), date(2024, 4, 30))
    assert april["actual"] == approx(weeks @ [1, 1, 1, 1, 2 / 7])


def test_an_override_is_shared_in_a_hierarchy_and_in_a_stored_run(project):
    project.save(pl.concat([RISING, table(MONDAYS, 70 + 7 * (np.arange(40) % 2), "b")]))
    (project.folder / "o.csv").write_text("id,start,end,factor\na,2024-05-27,2024-05-27,2\n")
    project.run(
        *("input.key=id", "input.index=t", "input.response=y", "hierarchy.structure=id"),
        *("forecast.horizon=7", "forecast.totals='1mo'", "forecast.overrides=o.csv"),
        "output.report=true",
    )
    totals = project.table("final_totals")
    moves = (totals["value"] - totals["baseline"]).to_list()
    assert moves == approx([205, 82, 205, 82, 0, 0])
    june = totals.filter(start=date(2024, 6, 1))["value"].to_list()
    assert june == approx([1230 + 82 + 330, 1230 + 82, 330])
    assert (project.latest / "report.html").read_text().count("2024-06-30")
    anew = nc.load(project.out).final_totals(["1mo", 1]).filter(over="1mo")
    assert_frame_equal(anew, totals, check_exact=True)
