"""Values that lie far beyond the rest of their series, anywhere in its past."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import dated, days, miss, months, single, split_off, weekly_pattern

DAYS = days(date(2024, 1, 1), 200)
GUARDED = [nc.Auto, nc.Pretrained, nc.Boost]


def notes(mable):
    return mable.glance()["note"].fill_null("")


def has_wild(mable):
    return notes(mable).str.contains("wild").any()


def with_factors(rows, factors):
    by_day = {DAYS[k]: float(factor) for k, factor in factors.items()}
    factor = pl.when(id="s00").then(pl.col("t").replace_strict(by_day, default=1.0)).otherwise(1)
    return rows.with_columns(pl.col("y") * factor)


@pytest.mark.parametrize(
    "factors",
    [
        {150: 100},
        {0: -1e4},
        {90: 1e4, 150: 1e4, 181: 100},
        {150: 1e3, 151: -1e3},
        {50: 1e3, 51: 1e3},
        {20: 1e4, 65: 1e4, 110: 1e4, 150: 1e4},
    ],
)
@pytest.mark.parametrize("kind", GUARDED)
def test_they_barely_move_a_forecast(kind, factors):
    past, _ = split_off(dated(DAYS, weekly_pattern(DAYS), 6), 7)
    plain, wild = (
        nc.Panel(rows, "id", "t", "y").model(m=kind()).with_horizon(7)
        for rows in (past, with_factors(past, factors))
    )
    weeks = [x.forecast()["mean", "hi_95"].to_numpy().reshape(6, 7, 2) for x in (wild, plain)]
    assert weeks[0].sum(axis=1) == approx(weeks[1].sum(axis=1), rel=0.1)
    assert notes(wild).str.contains(f"aside as wild: {len(factors)}").to_list() == [1] + [0] * 5
    assert wild.outliers()["t"].to_list() == [DAYS[k] for k in sorted(factors)]


@pytest.fixture(scope="module")
def by_age_and_size():
    """Means and upper bounds of one week again and again, with one value of that size and age."""
    ages, sizes = [0, 1, 2, 3, 4, 5, 8, 14, 30], [1, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 19, 21, 100]
    usual = dated(DAYS[:150], weekly_pattern(DAYS[:150]), 1)
    record, age = usual["y"].max(), pl.int_range(pl.len(), 0, -1) - 1
    rows = pl.concat(
        usual.with_columns(id=k * 100 + j, y=pl.when(age == old).then(size * record).otherwise("y"))
        for k, old in enumerate(ages)
        for j, size in enumerate(sizes)
    )
    rows = pl.concat([rows, usual.with_columns(id=9999)])
    with pytest.MonkeyPatch.context() as patch:
        # A dozen series spike on each date, which their peers would take for a common move.
        patch.setattr("nightcast.models.pretrained.spec.crowds_of", lambda _: None)
        forecast = nc.Panel(rows, "id", "t", "y").model(m=nc.Auto()).forecast(14)
    weeks = forecast.group_by("id").agg(pl.mean("mean", "hi_95")).sort("id")
    return [(x[:-1] / x[-1]).to_numpy().reshape(len(ages), -1) for x in weeks["mean", "hi_95"]]


@pytest.mark.xfail(strict=True, reason="with no last value, the upper bound is 11.3% higher")
def test_a_last_value_that_is_set_aside_hardly_widens_the_interval(by_age_and_size):
    assert by_age_and_size[1][0, 8:].max() < 1.1


def test_neither_size_nor_age_makes_a_cliff(by_age_and_size):
    means, uppers = by_age_and_size
    assert np.abs(means[:, 8:] - 1).max() < 0.03 and uppers[1:, 8:].max() < 1.1
    assert np.abs(means - 1).max() < 0.15
    assert max(np.abs(np.diff(means, axis=axis)).max() for axis in (0, 1)) < 0.1


@pytest.mark.parametrize("age", [3, 40])
def test_a_value_that_was_set_aside_is_in_no_score_and_the_tables_say_so(age):
    rows = dated(DAYS, weekly_pattern(DAYS), 2, noise=0.1)
    plain, wild = (
        nc.Panel(each, "id", "t", "y")
        .model(m=nc.Auto(), snaive=nc.SNaive())
        .accuracy(14)
        .filter(id="s00")
        for each in (rows, with_factors(rows, {199 - age: 40}))
    )
    assert wild["n_set_aside"].to_list() == [1, age < 14, 0, 0]
    for name in ("wape", "mase", "rmsse"):
        assert wild[name][:2].to_list() == approx(plain[name][:2].to_list(), rel=0.2)
    assert wild["wape"][2] > 1.5 * plain["wape"][2]  # a textbook kind keeps every value


def test_a_peak_that_comes_every_year_stays():
    times = months(date(2019, 1, 1), 48)
    past, ahead = split_off(dated(times, 1 + 49 * (times.dt.month() == 12).to_numpy()), 3)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto()).with_horizon(3)
    assert not has_wild(mable)
    assert miss(mable.forecast(), ahead) < 0.2


@pytest.mark.parametrize(
    ("peaks", "options"),
    [
        ({50: 50, 120: 50}, {"regressors": "sale"}),
        ({185: 50}, {"holidays": "US"}),
        (dict.fromkeys([121, 152, 182], 50), {}),
        (dict.fromkeys([172, 179, 186], 50), {}),
        (dict.fromkeys([179, 186], 50), {}),
        ({20: 3, 21: 8, 22: 20, 23: 50}, {}),
        (dict.fromkeys([5, 25, 70, 90], 4), {}),
    ],
    ids=["promotion", "holiday", "monthly", "weekly", "twice", "building up", "large orders"],
)
def test_a_peak_that_is_explained_or_borne_out_stays(peaks, options):
    lift = np.array([peaks.get(k, 1) for k in range(len(DAYS))])
    past, _ = split_off(dated(DAYS, lift, sale=1 * (lift > 1)), 7)
    assert not has_wild(nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained(**options)))


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("deep", [[100, 150, 195], [0, 100, 195]])
def test_the_peaks_of_the_deepest_discount_are_forecast(deep, by_name):
    off = np.zeros(len(DAYS))
    off[[20, 60]], off[deep] = 0.3, 0.55
    column = [f"{each} off" for each in off] if by_name else off
    past, ahead = split_off(dated(DAYS, 1 + 2 * (off > 0) + 97 * (off > 0.5), off=column), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto(regressors="off"))
    assert not has_wild(mable)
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


def test_two_slips_are_left_out_where_there_is_no_season():
    values = np.random.default_rng(0).normal(100, 5, 60)
    values[[20, 45]] = 1e6
    mable = single(values, 1).model(m=nc.Auto())
    assert mable.forecast(3)["mean"].to_list() == approx([100] * 3, rel=0.1)


@pytest.mark.parametrize("earlier", [{-2: 9}, {30: 400}], ids=["a good day", "an old wild point"])
def test_a_wild_last_point_is_set_aside_whatever_came_before(earlier):
    values = np.random.default_rng(0).poisson(4, 200).astype(float)
    values[[*earlier, -1]] = *earlier.values(), 400
    mable = single(values, 7).model(m=nc.Auto())
    assert has_wild(mable)
    assert mable.forecast(7)["mean"].mean() == approx(4, abs=2)


@pytest.mark.parametrize("since", [0, 1])
def test_a_second_christmas_is_not_wild(since):
    times = pl.date_range(date(2022, 1, 3), date(2024, 3, 1), "1w", eager=True)[: 109 + since]
    lift = 1 + 4 * times.is_in([date(2022, 12, 19), date(2023, 12, 18)]).to_numpy()
    past, ahead = split_off(dated(times, lift, 1), 6)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto())
    assert not has_wild(mable)
    assert miss(mable.forecast(6), ahead) < 0.05


def test_a_closure_a_cycle_ago_does_not_excuse_a_dip():
    values = np.random.default_rng(0).normal(600, 10, 200)
    values[[-8, -1]] = 0, 5
    assert has_wild(single(values, 7).model(m=nc.Auto()))


@pytest.mark.parametrize("sales", [[30], [1], [400, 0, 0], [3, 0, 5], [20, 25, 22]])
def test_a_few_first_sales_after_months_of_zeros_are_not_ok(sales):
    mable = single([0] * 90 + sales, 7).model(a=nc.Auto(), p=nc.Pretrained())
    assert set(mable.glance()["status"]) == {"fallback"}
    assert notes(mable).str.contains(f"too few to show a level.*: {np.count_nonzero(sales)}").all()
