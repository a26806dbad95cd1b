"""`auto` on launches, endings, breaks, and seasons that were seldom seen."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import dated, days, miss, months, panel_of, split_off, weekly_pattern

MONTHS, DAYS = months(date(2015, 5, 1), 120), days(date(2021, 2, 10), 1200)
WEEKS = pl.date_range(date(2021, 3, 1), date(2025, 1, 1), "1w", eager=True)
HAUNTED = pytest.mark.xfail(strict=True, reason="pretrained still feels a slump that is over")
CREDULOUS = pytest.mark.xfail(strict=True, reason="pretrained follows the noise: 8.7% out")


def auto(times, expected, horizon, **options):
    past, ahead = split_off(
        dated(times[: len(expected)], np.array(expected, float), **options), horizon
    )
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto()).with_horizon(horizon)
    return mable.forecast(), ahead, mable.glance()


@pytest.mark.parametrize(
    ("times", "before", "since"), [(MONTHS, 30, 3), (MONTHS, 8, 6), (WEEKS, 70, 10), (DAYS, 90, 30)]
)
def test_zeros_before_a_launch_are_not_history(times, before, since):
    forecast, ahead, rows = auto(times, [0] * before + [1] * (since + 8), 8)
    assert miss(forecast, ahead) < 0.08
    assert set(rows["series_class"]) == {"launched"}


@pytest.mark.parametrize(
    ("times", "life", "since"), [(MONTHS, 30, 4), (WEEKS, 60, 9), (DAYS, 150, 40)]
)
def test_a_long_run_of_zeros_after_steady_sales_is_an_ending(times, life, since):
    forecast, _, rows = auto(times, [1] * life + [0] * (since + 8), 8)
    assert (forecast["mean"].max(), set(rows["series_class"]), set(rows["status"])) == (
        0,
        {"ended"},
        {"ok"},
    )
    assert forecast["hi_95"].min() > 0


@pytest.mark.parametrize(
    ("times", "out", "depth", "is_local"),
    [
        (MONTHS, 4, 0, False),
        (MONTHS, 4, 0, True),
        (WEEKS, 8, 0, False),
        (WEEKS, 8, 0, True),
        pytest.param(MONTHS, 14, 0.1, False, marks=HAUNTED),  # a slump has no rule
        (DAYS, 25, 0.15, False),
    ],
)
def test_a_break_that_is_over_is_left_behind(times, out, depth, is_local, request):
    if is_local:
        request.getfixturevalue("only_local")
    after = 20 if times is DAYS else 5
    expected = np.array([1] * 70 + [1] * 30 * (times is DAYS) + [depth] * out + [1] * (after + 8))
    pattern = (
        weekly_pattern(times) if times is DAYS else 1 + 0.2 * np.sin(times.dt.month().to_numpy())
    )
    forecast, ahead, rows = auto(
        times, expected * (1 if times is WEEKS else pattern[: len(expected)]), 8
    )
    assert miss(forecast, ahead) < 0.06
    assert not is_local or rows["note"].str.contains("stock-out").all()


@pytest.mark.parametrize(("length", "month"), [(26, 1), (34, 9), (50, 4)])
def test_an_item_that_sells_in_one_month_is_seasonal(length, month):
    forecast, ahead, rows = auto(MONTHS, np.arange(length + 12) % 12 == month, 12)
    assert miss(forecast, ahead) < 0.15
    assert set(rows["series_class"]) == {"seasonal"}


def test_one_return_changes_neither_class_nor_floor():
    sold = np.random.default_rng(0).poisson(0.5, 60)
    returned = np.where(np.arange(60) == np.flatnonzero(sold == 0)[9], -1, sold)
    mable = panel_of({"plain": sold, "returned": returned}, 12).model(m=nc.Auto())
    assert set(mable.glance()["series_class"]) == {"intermittent"}
    plain, other = mable.forecast(6).partition_by("id")
    assert other["lo_95"].min() == 0
    assert other["mean"].to_list() == approx(plain["mean"].to_list())


@pytest.mark.parametrize(
    ("times", "period", "length"), [(MONTHS, 12, 15), (MONTHS, 12, 21), (WEEKS, 52, 70)]
)
def test_a_season_seen_under_twice_is_used_where_it_shows(times, period, length):
    t = np.arange(length + period)
    season = 1 + 0.4 * np.sin(2 * np.pi * t / period + 1) + 0.4 * (t % period == 1)
    assert miss(*auto(times, season, period, count=8)[:2]) < 0.07


@pytest.mark.parametrize(
    ("times", "period", "length"),
    [pytest.param(MONTHS, 12, 15, marks=CREDULOUS), (MONTHS, 12, 21), (WEEKS, 52, 70)],
)
def test_noise_seen_under_twice_is_no_season(times, period, length):
    assert miss(*auto(times, np.ones(length + period), period, count=8, noise=0.15)[:2]) < 0.08


@pytest.mark.parametrize("payday", [1, 25])
def test_a_lone_daily_series_shows_its_year_and_its_payday(payday):
    year = 1 + 0.6 * np.sin(2 * np.pi * np.arange(690) / 365.25)
    month = 1 + (DAYS[:690].dt.day() == payday).to_numpy()
    forecast, ahead, _ = auto(DAYS, weekly_pattern(DAYS[:690]) * year * month, 90, count=1)
    assert miss(forecast, ahead) < 0.06
    assert miss(forecast, ahead.filter(pl.col("t").dt.day() == payday)) < 0.1


def test_the_business_cases_are_within_their_limits(shared):
    over = {}
    for case in json.loads((shared / "data/business/cases.json").read_text()):
        rows = pl.read_parquet(shared / f"data/business/{case['name']}.parquet")
        past, ahead = rows.filter(pl.col("expected").is_null()), rows.drop_nulls("expected")
        mable = nc.Panel(past, "id", "time", "y", **case["input"]).model(m=nc.Auto(**case["model"]))
        forecast = mable.forecast(
            case["horizon"], future=ahead if "regressors" in case["model"] else None
        )
        scored = ahead.drop_nulls("scale").join(forecast, on=["id", "time"], how="left")
        error = ((scored["mean"].fill_null(0) - scored["expected"]).abs() / scored["scale"]).mean()
        over |= {case["name"]: error} if error > case["limit"] else {}
    assert over == {}


def test_an_ended_series_has_a_mean_of_zero_and_room_to_come_back():
    random = np.random.default_rng(0)
    y = np.concatenate([random.normal(200, 10, 80), np.zeros(8)])
    rows = pl.DataFrame(
        {"t": pl.date_range(date(2022, 1, 3), date(2024, 1, 1), "1w", eager=True)[:88], "y": y}
    )
    mable = nc.Panel(rows, [], "t", "y").model(auto=nc.Auto())
    forecasts = mable.forecast(13)
    assert mable.glance()["series_class"].item() == "ended"
    assert (forecasts["mean"] == 0).all() and (forecasts["median"] == 0).all()
    assert 0 < forecasts["hi_80"][0] < 0.15 * 200
    assert 200 < forecasts["hi_95"][-1] < 400
    total = mable.totals(2).row(0, named=True)
    assert total["mean"] == 0 < total["hi_80"] < 0.15 * 400
    assert 0.5 * 400 < total["hi_95"] < 400


@pytest.mark.parametrize("item", ["FOODS_3_151", "HOUSEHOLD_1_185", "FOODS_2_029"])
def test_a_sale_while_nearly_idle_does_not_multiply_a_later_level(shared, item):
    """By an event, by the time of year, and by a price."""
    rows = pl.scan_parquet(shared / "data/panels/m5.parquet").filter(store_id="CA_3", item_id=item)
    rows = rows.sort("date").collect().head(-28)
    model = nc.Auto(regressors=["sell_price", "snap", "event_name"])
    tested = nc.Panel(rows, [], "date", "y").model(auto=model).backtest(28)
    assert tested["mean"].max() < 2 * rows["y"].max()


def test_prices_that_are_now_and_then_negative_are_not_taken_for_sales_with_returns():
    random = np.random.default_rng(0)
    prices = random.normal(30, 4, 1200)
    prices[[100, 300, 500, 700]], prices[-6:] = (0, -3, -5, -4), random.normal(-20, 1, 6)
    forecast = panel_of({"price": prices}, 1).model(m=nc.Auto()).forecast(1)
    assert forecast["lo_80"].item() < -10


def test_meters_that_were_reset_do_not_teach_the_panel_a_monthly_wave(only_local):
    random, times = np.random.default_rng(0), days(date(2024, 1, 1), 300)

    def meter(k):
        used = random.uniform(10, 40) * weekly_pattern(times) * random.normal(1, 0.1, 300)
        totals, reset = 50_000 + np.cumsum(used), 190 + 6 * k
        totals[reset:] -= totals[reset - 1]
        return pl.DataFrame({"id": k, "t": times, "y": totals, "expected": totals})

    past, ahead = split_off(pl.concat(map(meter, range(8))), 28)
    assert miss(nc.Panel(past, "id", "t", "y").model(m=nc.Auto()).forecast(28), ahead) < 0.065


def test_absent_zeros_at_the_end_are_no_silence():
    sold = np.random.default_rng(0).poisson(0.6, (12, 150)).astype(float)
    sold[:, 0], sold[:6, -1], sold[6:, -3:] = 1, 1, 0
    rows = pl.concat(pl.DataFrame({"id": k, "t": DAYS[:150], "y": y}) for k, y in enumerate(sold))
    written, absent = (
        nc.Panel(each, "id", "t", "y", gaps="zero", common_end=True).model(m=nc.Auto()).forecast(7)
        for each in (rows, rows.filter(pl.col("y") > 0))
    )
    assert absent["mean"].to_list() == approx(written["mean"].to_list())
