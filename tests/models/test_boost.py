"""The kind that is trained across the panel."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import dated, days, long_frame, miss, months, panel_of, split_off, weekly_pattern

SEASON = 1 + 0.5 * np.sin(np.arange(60) * np.pi / 6)


def promoted(count=12, length=150):
    random, times = np.random.default_rng(1), days(date(2024, 1, 1), length)
    frames = []
    for k in range(count):
        promo = random.choice(["", "flyer", "tv"], length, p=[0.7, 0.2, 0.1])
        lift = np.select([promo == "flyer", promo == "tv"], [1.4, 2.0], 1.0)
        own = dated(times, weekly_pattern(times) * lift, 1, seed=k, promo=promo)
        frames.append(own.with_columns(id=pl.lit(f"s{k:02d}")))
    return pl.concat(frames)


@pytest.fixture(scope="module")
def promotions():
    past, ahead = split_off(promoted(), 14)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Boost(regressors="promo"))
    return mable.with_horizon(14), ahead


def test_it_learns_what_a_word_does_and_says_so(promotions):
    mable, ahead = promotions
    assert miss(mable.forecast(future=ahead), ahead) < 0.08
    importance = dict(mable.tidy().filter(id="s00").select("term", "estimate").rows())
    assert sum(importance.values()) == approx(1)
    assert importance["promo"] > 0.1
    lift = pl.col("promo").replace_strict({"": 1.0, "flyer": 1.4, "tv": 2.0})
    true_effect = ahead.select((pl.col("expected") * (1 - 1 / lift)).sum()).item()
    assert mable.effects(future=ahead)["total"].sum() == approx(true_effect, rel=0.2)


def test_a_word_that_is_new_counts_as_the_commonest(promotions):
    mable, ahead = promotions
    new, usual = (mable.forecast(future=ahead.with_columns(promo=pl.lit(w))) for w in ("radio", ""))
    assert_frame_equal(new, usual, check_exact=True)


def test_the_mean_is_a_mean_and_the_median_a_median():
    random = np.random.default_rng(0)
    series = {f"s{k}": 10 * random.lognormal(0, 1, 80) for k in range(100)}
    rows = panel_of(series).model(m=nc.Boost(intervals="normal")).forecast(4)
    assert rows["mean"].mean() == approx(10 * np.exp(0.5), rel=0.1)
    assert rows["median"].mean() == approx(10, rel=0.1)


def test_a_young_series_borrows_the_season_of_its_attribute():
    times = months(date(2019, 1, 1), 60)
    rows = pl.concat(
        dated(times, season, 30, seed=seed, kind=name).with_columns(id=name + pl.col("id"))
        for seed, (name, season) in enumerate({"summer": SEASON, "winter": 2 - SEASON}.items())
    )
    is_young = pl.col("id").str.ends_with("s00")
    past, ahead = split_off(rows.filter(~is_young | (pl.col("t") >= date(2022, 9, 1))), 12)
    mable = nc.Panel(past, "id", "t", "y", attributes="kind").model(m=nc.Boost(intervals="normal"))
    flat = 0.3  # what a forecast with no season would miss by
    assert miss(mable.forecast(12), ahead.filter(is_young)) < flat / 2


@pytest.mark.parametrize("kind", [nc.Boost, nc.Auto])
def test_no_series_held_out_points_reach_any_backtest(kind):
    rows = promoted(10, 130)
    held_out = pl.col("t") >= rows["t"].unique().sort()[-7]
    altered = rows.with_columns(y=pl.when(held_out).then(pl.col("y").shuffle(1) * 9).otherwise("y"))
    before, after = (
        nc.Panel(each, "id", "t", "y").model(m=kind(regressors="promo")).backtest(7)
        for each in (rows, altered)
    )
    assert not before["actual"].equals(after["actual"])
    assert_frame_equal(before.drop("actual"), after.drop("actual"), check_exact=True)


def test_a_panel_too_small_to_train_on_falls_back_aloud():
    rows = nc.Panel(long_frame({"a": [3, 5, 4, 6, 5]}), "id", "t", "y").model(m=nc.Boost()).glance()
    assert rows["status"].item() == "fallback"
    assert "too few points to train" in rows["note"].item()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_what_if_at_a_seasons_trough_is_in_proportion_to_the_trough(seed):
    random, times = np.random.default_rng(seed), days(date(2023, 12, 1), 406)
    season = weekly_pattern(times) * (1 - 0.7 * np.cos(np.arange(-30, 376) * 2 * np.pi / 365))
    promos = random.choice(["none", "flyer", "display"], (5, 58), p=[0.75, 0.15, 0.1]).repeat(7, 1)
    lifts = 1 + 0.3 * (promos == "flyer") + 0.7 * (promos == "display")
    rows = pl.concat(
        dated(times, season * lifts[k], 1, 0.1, k, promo=promos[k]).with_columns(id=k)
        for k in range(5)
    )
    past, ahead = split_off(rows, 14)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Boost(regressors="promo", intervals="normal"))
    usual, shown = (
        mable.forecast(14, future=ahead.with_columns(promo=pl.lit(each)))["mean"].sum()
        for each in ("none", "display")
    )
    assert shown / usual - 1 == approx(0.7, rel=0.2)


def test_a_lumpy_sellers_mean_is_its_mean():
    random = np.random.default_rng(0)
    sales = 12 * (random.random((40, 200)) < 0.1) * random.geometric(0.5, (40, 200))
    panel = panel_of({f"s{k:02d}": each for k, each in enumerate(sales)}, period=7)
    forecast = panel.model(m=nc.Boost(intervals="normal")).forecast(14)
    assert forecast["mean"].mean() == approx(sales.mean(), rel=0.12)


def test_the_tallest_yearly_peak_of_a_panel_is_not_flattened():
    random, weeks = np.random.default_rng(0), np.arange(260)
    peak = np.exp(-(((weeks % 52 - 26) / 4) ** 2) / 2)
    heights = [*random.uniform(0, 2, 39), 10]
    noisy = {
        f"s{k:02d}": (1 + x * peak) * random.normal(1, 0.1, 260) for k, x in enumerate(heights)
    }
    forecast = panel_of(noisy, period=52).model(m=nc.Boost(intervals="normal")).forecast(52)
    assert forecast.filter(id="s39")["mean"][25:28].mean() == approx(10.8, rel=0.15)


def test_short_lives_are_learnt_beside_staples():
    ages = np.arange(1, 121)
    life = 1 + 100 * ages * np.exp(-ages / 3)
    series = [(0, np.full(120, 100))] * 80 + [(start, life) for start in range(20, 100, 2)]
    rows = pl.concat(
        dated(np.arange(start, 120), path[: 120 - start], 1, 0.08, k).with_columns(
            id=k, kind=pl.lit("title" if start else "staple")
        )
        for k, (start, path) in enumerate([*series, *[(108, life)] * 6])
    )
    past, ahead = split_off(rows, 8)
    panel = nc.Panel(past, "id", "t", "y", attributes="kind", period=52)
    forecast = panel.model(m=nc.Boost(intervals="normal")).forecast(8)
    assert miss(forecast, ahead.filter(pl.col("id") >= len(series))) < 0.25
