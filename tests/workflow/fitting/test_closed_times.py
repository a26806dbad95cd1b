"""Times at which a series regularly has no row."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import BUILT_IN, dated, days, miss, single, split_off, weekly_pattern

TIMES = days(date(2024, 1, 3), 154)
ROWS = dated(TIMES, weekly_pattern(TIMES), 4)
SHUT = {"s00": [7], "s01": [1], "s02": [3, 7], "s03": []}
OPEN = pl.concat(
    ROWS.filter(~pl.col("t").dt.weekday().is_in(shut), id=name) for name, shut in SHUT.items()
)
OPTIONS = {"tslm": {"season": True}, "combination": {"members": ["a", "b"]}}
SEASONAL = {"arima", "ets", "tslm", "theta", "stl", "snaive", "auto", "combination", "boost"}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_kind_fits_the_open_days_and_forecasts_no_others(kind):
    past, ahead = split_off(OPEN, 14)
    members = {"a": nc.SNaive(), "b": nc.ETS()} if kind == "combination" else {}
    mable = nc.Panel(past, "id", "t", "y", common_end=True).model(
        **members, m=BUILT_IN[kind](**OPTIONS.get(kind, {}))
    )
    forecast, rows = mable.forecast(14).filter(model="m"), mable.glance().filter(model="m")
    assert forecast.select("id", "t").equals(ahead.select("id", "t"))
    assert mable.generate(14).filter(model="m").height == ahead.height
    assert miss(forecast, ahead) < (0.08 if kind in SEASONAL else 0.6)
    assert (set(rows["status"]), rows["n_missing"].sum()) == ({"ok"}, 0)
    assert "Closed on Wednesdays and on Sundays" in rows["note"][2]
    assert "Closed" not in (rows["note"][3] or "")


@pytest.mark.parametrize("kind", [nc.ARIMA, nc.ETS, nc.SNaive])
def test_a_week_without_sundays_is_a_season_of_six(kind):
    shop = OPEN.filter(id="s00")
    dated_fit = nc.Panel(pl.concat([shop, OPEN.filter(id="s03")]), "id", "t", "y").model(m=kind())
    ours, plain = (
        dated_fit.forecast(14).filter(id="s00"),
        single(shop["y"], 6).model(m=kind()).forecast(12),
    )
    assert ours.select("mean", "sd").to_numpy() == approx(plain.select("mean", "sd").to_numpy())


def test_with_zero_gaps_a_closed_day_is_forecast_as_zero():
    forecast = (
        nc.Panel(OPEN, "id", "t", "y", gaps="zero").model(m=nc.ETS()).forecast(7).filter(id="s00")
    )
    sunday = forecast.filter(pl.col("t").dt.weekday() == 7)
    assert (forecast.height, sunday.select("mean", "sd", "hi_95").row(0)) == (7, (0, 0, 0))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_opening_hours_follow_the_local_clock(zone):
    hours = pl.datetime_range(
        datetime(2024, 3, 4), datetime(2024, 4, 21, 23), "1h", time_zone=zone, eager=True
    )
    hour, weekday = pl.col("t").dt.hour(), pl.col("t").dt.weekday()
    rows = dated(hours, 1 + hours.dt.hour().to_numpy() % 5, 1)
    rows = rows.filter(hour >= 9, hour < pl.when(weekday == 6).then(14).otherwise(19), weekday < 7)
    past, ahead = split_off(rows, 55)
    forecast = nc.Panel(past, "id", "t", "y").model(m=nc.SNaive()).forecast(168)
    assert forecast["t"].equals(ahead["t"])
    assert miss(forecast, ahead) < 0.06


def test_a_slow_seller_is_not_closed_on_days_that_it_missed_by_chance():
    random = np.random.default_rng(0)
    rows = dated(TIMES, np.ones(len(TIMES)), 200).filter(random.random(200 * len(TIMES)) < 0.12)
    mable = nc.Panel(rows, "id", "t", "y", interval="1d", gaps="zero").model(m=nc.Mean())
    assert mable.glance()["note"].null_count() == 200


def test_a_closed_leaf_adds_nothing_to_its_total():
    mable = nc.Panel(OPEN, "id", "t", "y").aggregate("id").model(m=nc.ETS()).reconcile()
    history = mable.augment().filter(level="Total")["actual"]
    assert history.to_list() == approx(OPEN.group_by("t").agg(pl.sum("y")).sort("t")["y"].to_list())
    by_level = (
        mable.forecast(7).group_by("level", "t").agg(pl.sum("mean")).sort("level", "t")["mean"]
    )
    assert by_level[:7].to_list() == approx(by_level[7:].to_list())


def test_a_series_that_dwindles_is_not_closed_and_one_that_gave_up_sundays_is():
    late = pl.col("t") >= TIMES[-70]
    dwindling = ROWS.filter(~late | pl.col("t").is_in([TIMES[-1], TIMES[-17]]), id="s00")
    changed = ROWS.filter(~late | (pl.col("t").dt.weekday() < 7), id="s01")
    notes = (
        nc.Panel(pl.concat([dwindling, changed]), "id", "t", "y")
        .model(m=nc.Mean())
        .glance()["note"]
    )
    assert notes[0] is None and "Closed on Sundays" in notes[1]


@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_a_shop_that_is_shut_on_the_last_day_is_forecast_from_it(gaps):
    times = days(date(2024, 1, 1), 70)  # to a Sunday
    rows = pl.concat(pl.DataFrame({"id": name, "t": times, "y": 10.0}) for name in "ab")
    rows = rows.filter((pl.col("id") == "a") | (pl.col("t").dt.weekday() < 7))
    mable = nc.Panel(rows, "id", "t", "y", gaps=gaps).model(m=nc.Mean())
    totals = mable.final_totals(3, horizon=7).select("start", "end", "value")
    assert totals.rows() == [(date(2024, 3, 11), date(2024, 3, 13), 30)] * 2
    stock = pl.DataFrame({"id": ["a", "b"], "on_hand": 20})
    orders = mable.orders(stock, horizon=7, lead_time=2, review=5, service=0.9)
    assert orders["order"].to_list() == [50, 40]
