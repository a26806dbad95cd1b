"""What `pretrained` learns from a series' peers."""

from datetime import date, timedelta

import numpy as np
import polars as pl

import nightcast as nc
from making import dated, days, miss, split_off, weekly_pattern

WEEKS = pl.date_range(date(2021, 1, 4), date(2024, 6, 24), "1w", eager=True)
YEAR = 2 * np.pi * np.arange(len(WEEKS)) / 52.18


def ahead_of(past, ahead, regressors=(), **options):
    panel = nc.Panel(past, "id", "t", "y", common_end=True, **options)
    mable = panel.model(m=nc.Pretrained(regressors=regressors, intervals="normal"))
    return mable.forecast(ahead["t"].n_unique(), future=ahead if regressors else None)


def young(rows, name, weeks):
    return rows.filter((pl.col("id") != name) | (pl.col("t") >= WEEKS[-weeks]))


def test_a_young_series_gets_its_peers_season():
    rows = young(dated(WEEKS, np.exp(0.5 * np.sin(YEAR)), 20), "s00", 46)
    past, ahead = split_off(rows, 26)
    own = ahead.filter(id="s00")
    assert miss(ahead_of(past, ahead), own) < 0.12
    assert miss(ahead_of(past.filter(id="s00"), own), own) > 0.24


def test_it_takes_the_season_of_its_own_group_where_groups_differ():
    groups = [
        dated(WEEKS, np.exp(sign * np.sin(YEAR)), 10, seed=k, kind=f"k{k}").with_columns(
            id=pl.col("id") + f"_{k}"
        )
        for k, sign in enumerate((0.5, -0.5))
    ]
    past, ahead = split_off(young(pl.concat(groups), "s00_1", 46), 26)
    assert miss(ahead_of(past, ahead, attributes=["kind"]), ahead.filter(id="s00_1")) < 0.12


def test_a_series_that_goes_against_its_peers_keeps_its_own_season():
    rows = dated(WEEKS, np.exp(0.5 * np.sin(YEAR)), 20)
    odd = dated(WEEKS, np.exp(-0.5 * np.sin(YEAR)), 1).with_columns(id=pl.lit("odd"))
    past, ahead = split_off(pl.concat([rows, odd]), 26)
    assert miss(ahead_of(past, ahead), ahead.filter(id="odd")) < 0.06


def test_a_silent_series_moves_towards_where_its_peers_have_gone():
    times = days(date(2024, 1, 1), 300)
    level = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, 300)))
    level[275:] = 1.3 * level[274]
    past, ahead = split_off(dated(times, weekly_pattern(times) * level, 12), 7)
    past = past.filter((pl.col("id") != "s00") | (pl.col("t") < times[270]))
    own = ahead.filter(id="s00")
    alone = nc.Panel(past.filter(id="s00"), "id", "t", "y").model(m=nc.Pretrained()).forecast(30)
    assert miss(ahead_of(past, ahead), own) < 0.67 * miss(alone, own)


def test_a_new_title_fades_as_older_ones_did_though_staples_do_not():
    ages = np.arange(1, len(WEEKS) + 1)
    life, rows = (1 - np.exp(-ages / 2)) * (np.exp(-ages / 8) + 0.02), []
    for k, weeks in enumerate([*range(20, 170, 5), 12, 13, 14]):
        title = dated(WEEKS[-weeks:], life[:weeks], 1, seed=k)
        rows.append(title.with_columns(id=pl.lit(f"title {weeks}")))
    past, ahead = split_off(pl.concat([*rows, dated(WEEKS, np.ones(len(WEEKS)), 60)]), 8)
    forecast = ahead_of(past, ahead)
    assert miss(forecast, ahead.filter(pl.col("id").str.contains("title 1[2-4]$"))) < 0.25
    assert miss(forecast, ahead.filter(pl.col("id").str.starts_with("s"))) < 0.03


def test_a_first_promotion_gets_the_lift_that_its_peers_had():
    promo = 1.0 * (np.arange(len(WEEKS)) % 9 == 0)
    is_late = WEEKS.to_numpy() > np.datetime64(WEEKS[-1] - timedelta(weeks=8))
    first = dated(WEEKS, 1 + promo * is_late, 1, promo=promo * is_late)
    rows = [dated(WEEKS, 1 + promo, 20, promo=promo), first.with_columns(id=pl.lit("first"))]
    past, ahead = split_off(pl.concat(rows), 8)
    assert miss(ahead_of(past, ahead, "promo"), ahead.filter(id="first", promo=1)) < 0.1
