"""`auto`'s regression: regressors as they act, calendars, and what the user says first."""

from datetime import date, datetime, timedelta
from functools import partial

import holidays
import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import nightcast as nc
from making import dated, days, miss, months, single, split_off, weekly_pattern

DAYS = days(date(2022, 3, 1), 420)
WEEKS = pl.date_range(date(2021, 1, 4), date(2024, 6, 3), "1w", eager=True)


def ahead_of(rows, horizon, kind=nc.Auto, attributes=(), **options):
    past, ahead = split_off(rows, horizon)
    panel = nc.Panel(past, "id", "t", "y", attributes=attributes)
    future = ahead if "regressors" in options else None
    return panel.model(m=kind(**options)).forecast(horizon, future=future), ahead


def delayed(values, weights):
    return np.convolve(values, weights)[: len(values)]


def test_an_effect_may_come_steps_later(only_local):
    spend = np.random.default_rng(0).exponential(1, len(WEEKS))
    rows = dated(WEEKS, 1 + delayed(spend, [0, 0.1, 0.25, 0.1]), 4, noise=0.03, spend=spend)
    assert miss(*ahead_of(rows, 10, regressors="spend")) < 0.05


@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained])
def test_a_past_regressor_leads_and_its_future_is_never_read(kind):
    orders = np.random.default_rng(1).uniform(50, 150, len(WEEKS))
    rows = dated(WEEKS, np.roll(orders, 5) / 100, 3, noise=0.02, orders=orders)
    assert miss(*ahead_of(rows, 4, kind, past_regressors="orders")) < 0.05

    changed = rows.with_columns(orders=pl.col("orders") * (1 + (pl.col("t") > WEEKS[-9])))
    first, second = (
        nc.Panel(each, "id", "t", "y").model(m=kind(past_regressors="orders")).backtest(8)
        for each in (rows, changed)
    )
    assert first.equals(second)


def test_a_column_is_known_one_way():
    with pytest.raises(nc.InputError, match="both regressors and past_regressors"):
        nc.Auto(regressors="price", past_regressors="price")


@pytest.mark.parametrize("planned", [0.65, 1.5])
def test_a_new_price_follows_a_constant_elasticity_with_wider_intervals(planned, only_local):
    price = np.random.default_rng(2).uniform(0.9, 1.1, 60).repeat(7)
    rows = dated(DAYS, weekly_pattern(DAYS) * price**-1.7, 2, price=price)
    past, ahead = split_off(rows, 14)
    plan = ahead.select("id", "t", "price", y=None).cast({"y": float})

    def at(price):
        table = pl.concat([past, plan.with_columns(price=pl.lit(price))], how="diagonal")
        mable = nc.Panel(table, "id", "t", "y").model(m=nc.Auto(regressors="price"))
        forecast = mable.forecast(14)
        width = ((forecast["hi_80"] - forecast["lo_80"]) / forecast["mean"]).mean()
        return forecast["mean"].sum(), width, mable.with_horizon(14).glance()["note"][0]

    (usual, narrow, quiet), (moved, wide, note) = at(1.0), at(planned)
    assert moved / usual == approx(planned**-1.7, rel=0.06)
    assert wide > 2 * narrow
    assert "price lies outside its past range" in note and "outside" not in quiet


@pytest.mark.parametrize("flag", ["open", "closed", "state"])
@pytest.mark.parametrize("shut", [[*range(370, 406)], [*range(100, 114), *range(409, 413)]])
def test_a_closure_that_a_column_explains_is_no_ending_and_no_stock_out(flag, shut):
    is_shut = np.isin(np.arange(len(DAYS)), shut)
    columns = {"open": 1 - is_shut, "closed": is_shut, "state": np.where(is_shut, "refit", "on")}
    rows = dated(DAYS, weekly_pattern(DAYS) * ~is_shut, 2, **{flag: columns[flag]})
    forecast, ahead = ahead_of(rows, 14, regressors=flag)
    assert ((forecast["hi_95"] == 0) == (ahead["expected"] == 0)).all()
    assert miss(forecast, ahead.filter(pl.col("expected") > 0)) < 0.08


def test_a_promotion_before_a_launch_shuts_nothing():
    promo = np.isin(np.arange(len(DAYS)), [*range(10, 30), *range(410, 420)])
    rows = dated(DAYS, 1.0 * (np.arange(len(DAYS)) >= 60), 2, promo=promo)
    assert miss(*ahead_of(rows, 14, regressors="promo")) < 0.1


def test_a_young_series_borrows_an_effect_that_it_has_never_met(only_local):
    fair = np.isin(np.arange(len(DAYS)), [50, 51, 120, 121, 200, 201, 415, 416])
    rows = dated(DAYS, 1 + 0.6 * fair, 30, fair=fair).remove(pl.col("t") < DAYS[300], id="s00")
    forecast, ahead = ahead_of(rows, 7, regressors="fair")
    assert miss(forecast, ahead.filter("fair", id="s00")) < 0.1


def days_off(country, times):
    return times.is_in(list(holidays.country_holidays(country, years=range(2015, 2026)))).to_numpy()


@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained])
def test_each_series_keeps_its_own_countrys_holidays(kind):
    times = days(date(2022, 1, 1), 930)
    rows = pl.concat(
        dated(times, 1 - 0.7 * days_off(place, times), 1).with_columns(
            id=pl.lit(place), land=pl.lit(written, pl.String)
        )
        for place, written in {"FR": "FR", "US": " us", "DE": None}.items()
    )
    forecast, ahead = ahead_of(rows, 21, kind, "land", holidays_by="land", holidays="DE")
    quiet = forecast.filter(pl.col("mean") < 0.6 * pl.col("mean").median().over("id"))
    assert quiet.select("id", "t").rows() == [("FR", date(2024, 7, 14)), ("US", date(2024, 7, 4))]
    assert miss(forecast, ahead) < 0.04


@pytest.mark.parametrize(
    ("by", "advice"), [("country", "neither a key nor an attribute"), ("id", "No holidays.*'S00'")]
)
def test_a_wrong_column_of_countries_is_refused(by, advice):
    with pytest.raises(nc.InputError, match=advice):
        nc.Panel(dated(DAYS, 1.0), "id", "t", "y").model(m=nc.Auto(holidays_by=by))


def test_a_month_before_a_moving_holiday():
    times, lift = days(date(2020, 8, 1), 1360), np.ones(1360)
    for end in (date(2021, 5, 13), date(2022, 5, 2), date(2023, 4, 21), date(2024, 4, 10)):
        stop = (end - times[0]).days
        lift[stop - 30 : stop] = 0.7
    assert miss(*ahead_of(dated(times, weekly_pattern(times) * lift, 2), 50, holidays="TR")) < 0.05


def test_a_months_working_days():
    times = months(date(2017, 1, 1), 85)
    off = list(holidays.country_holidays("GB", years=range(2017, 2025)))
    working = np.busday_count(times[:-1].to_numpy(), times[1:].to_numpy(), holidays=off)
    rows = dated(times[:-1], working / 21, 4, noise=0.01)
    assert miss(*ahead_of(rows, 12, holidays="GB")) < 0.02


@pytest.mark.parametrize(
    "end", [datetime(2024, 3, 12), datetime(2024, 11, 5), datetime(2024, 3, 16)]
)
@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained])
def test_the_days_shape_follows_the_local_clock(kind, end):
    zone = "America/Chicago"
    times = pl.datetime_range(datetime(2024, 1, 1), end, "1h", time_zone=zone, eager=True)[-700:]
    shape = 1 + 2 * times.dt.hour().is_between(8, 16).to_numpy()
    past, ahead = split_off(dated(times, shape, 1, noise=0.02), 96)
    mable = nc.Panel(past, "id", "t", "y").model(m=kind()).with_horizon(96)
    forecast = mable.forecast()
    assert (forecast["mean"] / ahead["expected"] - 1).abs().max() < 0.15
    assert forecast.select((pl.col("lo_80") < pl.col("hi_80")).all()).item()
    assert mable.generate(times=2).height == 2 * 96
    assert (
        mable.augment().tail(200).select((pl.col("residual") / pl.col("actual")).abs().max()).item()
        < 0.3
    )


@pytest.mark.parametrize("back", [1, 2, 3])
@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained, nc.Boost])
def test_one_wild_late_point_barely_moves_a_forecast(kind, back):
    past, _ = split_off(dated(DAYS[:150], weekly_pattern(DAYS[:150])), 7)
    is_wild = (pl.col("t") == DAYS[143 - back]) & (pl.col("id") == "s00")
    plain, wild = (
        nc.Panel(rows, "id", "t", "y").model(m=kind()).with_horizon(7)
        for rows in (past, past.with_columns(pl.col("y") * (1 + 99 * is_wild)))
    )
    assert wild.forecast()["mean"].to_list() == approx(plain.forecast()["mean"].to_list(), rel=0.1)
    assert wild.glance()["note"].str.contains("wild").to_list() == [True, False, False]


@pytest.mark.parametrize(("since", "status"), [(10, "fallback"), (60, "ok")])
@pytest.mark.parametrize("factor", [12, 1 / 24])
def test_a_lasting_change_is_followed_and_said(factor, since, status):
    unit = np.where(np.arange(200) >= 193 - since, factor, 1)
    past, ahead = split_off(dated(DAYS[:200], weekly_pattern(DAYS[:200]) * unit, 2), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto()).with_horizon(7)
    assert miss(mable.forecast(), ahead) < (0.3 if status == "fallback" else 0.06)
    assert set(mable.glance()["status"]) == {status}
    assert mable.glance()["note"].str.contains(f"level changed.*then: {since}").all()


def test_a_peak_that_comes_every_year_is_no_change():
    times = months(date(2019, 1, 1), 60)
    rows = dated(times, 1 + 7 * (times.dt.month() > 10).to_numpy())
    assert set(nc.Panel(rows, "id", "t", "y").model(m=nc.Auto()).glance()["status"]) == {"ok"}


def test_a_slow_seller_keeps_its_week(only_local):
    rates = 0.3 * (1 + 3 * (DAYS.dt.weekday() == 6).to_numpy())
    rows = pl.DataFrame({"id": range(12)}).join(DAYS.to_frame("t"), how="cross")
    rows = rows.with_columns(y=np.random.default_rng(0).poisson(np.tile(rates, 12)))
    mable = nc.Panel(rows, "id", "t", "y").model(m=nc.Auto())
    assert set(mable.glance()["series_class"]) == {"intermittent"}
    means = mable.forecast(7).group_by(pl.col("t").dt.weekday() == 6).agg(pl.mean("mean")).sort("t")
    assert means["mean"][1] / means["mean"][0] == approx(4, rel=0.15)


@settings(max_examples=4, phases=[Phase.generate])
@given(seed=st.integers(0, 99), factor=st.sampled_from([1e-6, 0.37, 1e9]))
def test_scaling_a_series_scales_its_effects(seed, factor):
    price = np.random.default_rng(seed).uniform(1, 2, 100)
    rows = dated(DAYS[:100], 2 / price, 1, price=price)
    plain, scaled = (
        ahead_of(rows.with_columns(pl.col("y") * k), 7, regressors="price")[0]["mean"] / k
        for k in (1, factor)
    )
    assert scaled.to_list() == approx(plain.to_list(), rel=1e-3)


@pytest.mark.parametrize("length", [12, 30, 50, 71])
def test_more_terms_than_points_explain_nothing(length):
    times = days(date(2024, 12, 24) - timedelta(length), length + 10)
    rows = dated(times, 1.0, x=np.random.default_rng(length).normal(size=len(times)))
    forecast, ahead = ahead_of(rows, 10, regressors="x", holidays="US")
    assert (forecast["mean"] / ahead["expected"] - 1).abs().max() < 0.12


STEPS = np.arange(107)
IS_SPELL = (STEPS >= 97) & (STEPS < 100)


@pytest.mark.parametrize(
    ("x", "explains"),
    [
        (100 + 0.01 * STEPS, False),
        (np.where(IS_SPELL, 9.99, 9.98), False),
        (np.where(IS_SPELL, 5.0, 9.98), True),
        (pl.Series(np.where(STEPS < 97, np.nan, IS_SPELL), nan_to_null=True), True),
        (np.where(IS_SPELL, "tv", np.where(STEPS == 20, "zine", "none")), True),
    ],
)
def test_only_a_regressor_that_does_something_new_explains_a_jump(x, explains):
    rows = dated(DAYS[:107], 1 + 7 * IS_SPELL, 1, x=x)
    rows = rows.with_columns(y=pl.when(pl.col("t") < DAYS[100]).then("y"))
    mable = nc.Panel(rows, "id", "t", "y").model(m=nc.Auto(regressors="x")).with_horizon(7)
    assert ("level changed" not in mable.glance()["note"].item()) == explains


def test_two_quiet_holidays_are_no_lasting_change():
    times = days(date(2024, 6, 1), 216)
    past, ahead = split_off(dated(times, 1 - 0.85 * days_off("GB", times)), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto(holidays="GB")).with_horizon(7)
    assert set(mable.glance()["status"]) == {"ok"}
    assert miss(mable.forecast(), ahead.filter(pl.col("t").dt.year() == 2024)) < 0.2


def test_a_number_that_never_moved_borrows_no_slope_of_another_unit(only_local):
    discount = np.random.default_rng(0).choice([0, 0, 20, 50], 150)
    rows = dated(DAYS[:150], np.exp(0.025 * discount), 12, discount=discount)
    lone = dated(DAYS[:150], 1.0, 1, discount=2 * (np.arange(150) >= 143))
    rows = pl.concat([rows, lone.with_columns(id=pl.lit("lone"))])
    forecast, ahead = ahead_of(rows, 7, regressors="discount")
    assert miss(forecast, ahead.filter(id="lone")) < 0.1


@settings(max_examples=5, phases=[Phase.generate])
@given(st.integers(0, 99), st.floats(0.3, 3), st.floats(0.6, 1.2), st.floats(1.02, 1.8))
def test_raising_a_price_never_raises_a_forecast(seed, elasticity, planned, rise):
    price = np.random.default_rng(seed).uniform(0.7, 1.3, len(WEEKS))
    past, ahead = split_off(dated(WEEKS, price**-elasticity, 8, noise=0.03, price=price), 6)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto(regressors="price"))
    cheaper, dearer = (
        mable.forecast(6, future=ahead.with_columns(price=pl.lit(each)))["mean"]
        for each in (planned, planned * rise)
    )
    assert (dearer <= cheaper).all()


@pytest.mark.parametrize("intervals", ["calibrated", "bootstrap"])
def test_a_shop_that_has_never_closed_is_shut_as_its_sisters_are(intervals):
    is_open = np.arange(120) % 23 != 22
    rows = dated(DAYS[:120], 1.0 * is_open, 3, open=is_open)
    young = dated(DAYS[:120], np.ones(120), 1, open=is_open | (np.arange(120) < 110))
    past, ahead = split_off(pl.concat([rows, young.with_columns(id=pl.lit("young"))]), 7)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Auto(regressors="open", intervals=intervals))
    forecast = mable.forecast(7, future=ahead, lower=1)
    assert (forecast["hi_95"] > 0).equals(ahead["open"])


@pytest.mark.parametrize("wild", [[-1], [-1, -3], [-2, -3]])
def test_wild_last_points_do_not_hide_each_other(wild):
    values = np.random.default_rng(0).poisson(4, 100).astype(float)
    values[wild] = 400
    models = {"a": nc.Auto(), "b": nc.Pretrained(), "both": nc.Combination(members=["a", "b"])}
    mable = single(values, 7).model(**models)
    assert mable.forecast(7)["mean"].to_list() == approx([4] * 21, abs=1.5)
    assert mable.glance()["note"].str.contains("wild").all()


def test_kept_weights_give_way_when_a_series_stops_being_sparse():
    random = np.random.default_rng(0)
    values = np.append(random.poisson(0.6, 60), random.poisson(3, 140))
    mable = single(values[:60], 7).model(m=nc.Auto()).refit(single(values, 7), reestimate=False)
    assert mable.forecast(7)["mean"].to_list() == approx([3] * 7, abs=1)


def test_a_price_that_was_always_one_borrows_an_elasticity(only_local):
    price = np.random.default_rng(0).uniform(0.7, 1.3, 150)
    cut = np.where(np.arange(150) < 143, 1, 0.7)
    lone = dated(DAYS[:150], cut**-1.5, 1, price=cut).with_columns(id=pl.lit("lone"))
    rows = pl.concat([dated(DAYS[:150], price**-1.5, 12, price=price), lone])
    forecast, ahead = ahead_of(rows, 7, regressors="price")
    assert miss(forecast, ahead.filter(id="lone")) < 0.2


def test_a_flag_that_was_always_on_borrows_the_effect_of_going_off(only_local):
    shown, off = np.random.default_rng(0).integers(0, 2, 150), 1 * (np.arange(150) < 143)
    lone = dated(DAYS[:150], 1 + 0.5 * off, 1, shown=off).with_columns(id=pl.lit("lone"))
    rows = pl.concat([dated(DAYS[:150], 1 + 0.5 * shown, 12, shown=shown), lone])
    forecast, ahead = ahead_of(rows, 7, regressors="shown")
    assert miss(forecast, ahead.filter(id="lone")) < 0.2


def test_another_model_in_the_run_does_not_show_auto_a_closure():
    is_open = ~np.isin(np.arange(150), range(113, 143))
    past, ahead = split_off(dated(DAYS[:150], 1.0 * is_open, 2, open=is_open), 7)
    panel, auto = nc.Panel(past, "id", "t", "y"), nc.Auto(regressors="open")
    alone, beside = (
        panel.model(m=auto, **others).forecast(7, future=ahead).filter(model="m")["mean"].to_list()
        for others in ({}, {"other": nc.Pretrained(regressors="open")})
    )
    assert beside == alone


def test_a_combinations_paths_keep_autos_closures(only_local):
    is_open = np.arange(120) % 23 != 22
    past, ahead = split_off(dated(DAYS[:120], 1.0 * is_open, 1, open=is_open), 7)
    models = {"a": nc.Auto(regressors="open"), "m": nc.Combination(members="a")}
    paths = nc.Panel(past, "id", "t", "y").model(**models).generate(7, future=ahead)
    assert (paths.filter(model="m")["value"] != 0).equals(ahead["open"])


@pytest.mark.parametrize("kind", [nc.Auto, nc.Boost])
def test_a_first_promotion_gets_all_of_its_peers_lift(kind, only_local):
    promos = np.random.default_rng(0).random((8, len(WEEKS))) < 0.15
    promos[6:], promos[:, -1] = False, True
    rows = pl.concat(
        dated(WEEKS, 1.0 + promo, 1, seed=k, promo=1.0 * promo).with_columns(id=k)
        for k, promo in enumerate(promos)
    )
    model = partial(kind, intervals="normal")
    forecast, ahead = ahead_of(rows, 4, model, regressors="promo")
    assert miss(forecast, ahead.filter(pl.col("id") >= 6, promo=1)) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_a_number_that_hardly_moved_is_given_no_elasticity_out_of_noise(seed, only_local):
    random, times = np.random.default_rng(seed), DAYS[:154]
    rate = np.append(1 + random.normal(0, 1e-4, 140).cumsum(), np.full(14, 1.08))
    drifts = np.exp(random.normal(0, 0.015, (12, 154)).cumsum(axis=1))
    rows = pl.concat(
        dated(times, weekly_pattern(times) * drift, 1, seed=k, rate=rate).with_columns(id=k)
        for k, drift in enumerate(drifts)
    )
    assert miss(*ahead_of(rows, 14, partial(nc.Auto, intervals="normal"), regressors="rate")) < 0.1


@pytest.mark.parametrize(
    ("matters", "planned", "status"), [(1, 3, "fallback"), (1, 1.1, "ok"), (0, 3, "ok")]
)
def test_an_order_far_beyond_the_record_is_not_ok(matters, planned, status, only_local):
    booked = np.random.default_rng(0).lognormal(0, 0.5, 140)
    y = (1 + matters * booked) * np.random.default_rng(1).normal(1, 0.03, 140)
    panel = single([*y, None], booked=np.append(booked, planned * booked.max()))
    mable = panel.model(m=nc.Auto(regressors="booked", intervals="normal")).with_horizon(1)
    assert mable.glance()["status"].item() == status


def test_a_leap_february_has_its_extra_day(only_local):
    times = months(date(2015, 9, 1), 102)
    rows = dated(times, times.dt.month_end().dt.day().to_numpy() / 30, 8, noise=0.008)
    forecast, ahead = ahead_of(rows, 6, partial(nc.Auto, intervals="normal"))
    assert miss(forecast, ahead.filter(t=date(2024, 2, 1))) < 0.015


def test_a_fixed_date_keeps_its_peak_after_a_leap_day(only_local):
    times = days(date(2020, 1, 1), 1540)
    is_gift_day = (times.dt.strftime("%m-%d") == "03-08").to_numpy()
    rows = dated(times, weekly_pattern(times) * (1 + 3 * is_gift_day), 2)
    forecast, ahead = ahead_of(rows, 14, partial(nc.Auto, intervals="normal"))
    assert miss(forecast, ahead.filter(t=date(2024, 3, 8))) < 0.1


@pytest.mark.parametrize("kind", [nc.Auto, nc.Pretrained])
def test_a_past_regressor_that_shares_the_season_does_not_flatten_it(kind):
    times = pl.date_range(date(2021, 1, 4), date(2023, 12, 25), "1w", eager=True)
    peak = 1 + 6 * np.exp(-(((np.arange(len(times)) % 52 - 30) / 7) ** 2))
    buzz = peak * np.random.default_rng(0).normal(1, 0.05, len(times))
    rows = dated(times, peak, 6, buzz=buzz)
    forecast, ahead = ahead_of(rows, 52, kind, past_regressors="buzz")
    assert forecast["mean"].max() == approx(ahead["expected"].max(), rel=0.1)
    assert miss(forecast, ahead) < 0.2
