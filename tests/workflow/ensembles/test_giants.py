"""Values that dwarf the rest of their series, anywhere in its past."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import dated, days, miss, months, single, split_off, weekly_pattern

DAYS = days(date(2024, 1, 1), 200)
LEFT_OUT = "times any other"


def notes(mable):
    return mable.glance()["note"].fill_null("")


@pytest.mark.parametrize(
    "factors",
    [{150: 100}, {0: -1e4}, {90: 1e4, 150: 1e4, 181: 100}, {150: 1e3, 151: -1e3}],
)
@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained, nc.Boost])
def test_they_barely_move_a_forecast(kind, factors):
    past, _ = split_off(dated(DAYS, weekly_pattern(DAYS), 6), 7)
    by_day = {DAYS[k]: float(factor) for k, factor in factors.items()}
    factor = pl.when(id="s00").then(pl.col("t").replace_strict(by_day, default=1.0)).otherwise(1)
    plain, wild = (
        nc.Panel(rows, "id", "t", "y").model(m=kind()).with_horizon(7)
        for rows in (past, past.with_columns(pl.col("y") * factor))
    )
    weeks = [x.forecast()["mean", "hi_95"].to_numpy().reshape(6, 7, 2) for x in (wild, plain)]
    assert weeks[0].sum(axis=1) == approx(weeks[1].sum(axis=1), rel=0.1)
    assert notes(wild).str.contains(f"{LEFT_OUT}.*: {len(factors)}").to_list() == [1, 0, 0, 0, 0, 0]


def test_a_peak_that_comes_every_year_stays():
    times = months(date(2019, 1, 1), 48)
    past, ahead = split_off(dated(times, 1 + 49 * (times.dt.month() == 12).to_numpy()), 3)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto()).with_horizon(3)
    assert not notes(mable).str.contains(LEFT_OUT).any()
    assert miss(mable.forecast(), ahead) < 0.2


@pytest.mark.parametrize(
    ("peaks", "options"),
    [([50, 51], {}), ([50, 120], {"regressors": "sale"}), ([185], {"holidays": "US"})],
)
def test_a_spell_a_promotion_and_a_holiday_stay(peaks, options):
    sale = 1 * np.isin(np.arange(len(DAYS)), peaks)
    past, _ = split_off(dated(DAYS, 1 + 49 * sale, sale=sale), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained(**options))
    assert not notes(mable).str.contains(LEFT_OUT).any()


@pytest.mark.parametrize("peaks", [[121, 152, 182], [172, 179, 186], [179, 186]])
def test_a_peak_of_every_month_or_week_stays(peaks):
    past, _ = split_off(dated(DAYS, 1 + 49 * np.isin(np.arange(len(DAYS)), peaks)), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained())
    assert not notes(mable).str.contains(LEFT_OUT).any()


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("deep", [[100, 150, 195], [0, 100, 195]])
def test_the_peaks_of_the_deepest_discount_are_forecast(deep, by_name):
    off = np.zeros(len(DAYS))
    off[[20, 60]], off[deep] = 0.3, 0.55
    column = [f"{each} off" for each in off] if by_name else off
    past, ahead = split_off(dated(DAYS, 1 + 2 * (off > 0) + 97 * (off > 0.5), off=column), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto(regressors="off"))
    assert not notes(mable).str.contains(LEFT_OUT).any()
    assert miss(mable.forecast(7, future=ahead), ahead) < 0.7


@pytest.mark.parametrize("on_sundays", [0.0, None])
def test_a_new_unit_on_either_side_of_a_closed_day_is_a_change(on_sundays):
    unit = np.where(np.arange(len(DAYS)) >= 194, 1000, 1)  # from a Saturday
    sales = pl.when(pl.col("t").dt.weekday() < 7).then("y").otherwise(on_sundays)
    past, _ = split_off(dated(DAYS, unit).with_columns(y=sales), 3)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained())
    assert set(mable.glance()["status"]) == {"fallback"}


def test_two_slips_a_week_apart_long_ago_are_as_good_as_missing():
    past, _ = split_off(dated(DAYS, weekly_pattern(DAYS)), 7)
    is_slip = pl.col("t").is_in([DAYS[150], DAYS[157]])
    wild, missing = (
        nc.Panel(past.with_columns(y=pl.when(is_slip).then(value).otherwise("y")), "id", "t", "y")
        .model(m=nc.Pretrained(intervals="normal"))
        .forecast(7)["mean", "hi_95"]
        for value in (1e6, None)
    )
    assert wild.to_numpy() == approx(missing.to_numpy())


@pytest.mark.parametrize("peaks", [[50, 51], [20, 65, 90, 150]])
def test_those_that_count_are_noted_unless_a_regressor_explains_them(peaks):
    sale = 1 * np.isin(np.arange(len(DAYS)), peaks)
    panel = nc.Panel(split_off(dated(DAYS, 1 + 999 * sale, 1, sale=sale), 7)[0], "id", "t", "y")
    mable = panel.model(blind=nc.Pretrained(), told=nc.Pretrained(regressors="sale"))
    assert notes(mable).str.contains(f"sway its forecast.*: {len(peaks)}").to_list() == [1, 0]


def test_two_slips_are_left_out_where_there_is_no_season():
    values = np.random.default_rng(0).normal(100, 5, 60)
    values[[20, 45]] = 1e6
    mable = single(values, 1).model(m=nc.Auto())
    assert mable.forecast(3)["mean"].to_list() == approx([100] * 3, rel=0.1)
