"""A guard on `auto`'s accuracy and coverage, and proof that a wrong `auto` fails it.

Each made-up panel comes with many draws of its future, so a score holds little luck. A loss is the
quantile loss over those draws, against that of their own quantiles: one would be perfect.
"""

from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

import nightcast as nc
from nightcast.series.design import Design
from nightcast.workflow.blending.series_weights import inverse_error_weights
from nightcast.workflow.ensembles import auto
from nightcast.workflow.learning import stages, weights
from nightcast.workflow.members import local
from nightcast.workflow.preparing import prepared
from nightcast.workflow.uncertainty.calibration import Calibration

DRAWS = 200
QUANTILES = {"lo_80": 0.1, "lo_40": 0.3, "median": 0.5, "hi_40": 0.7, "hi_80": 0.9}


class Made(NamedTuple):
    past: np.ndarray  # series x time, NaN before a series begins
    futures: np.ndarray  # draw x series x step
    times: pl.Series
    promo: np.ndarray | None = None


def made(paths, horizon, step, promo=None):
    """`paths` makes draw x series x time from shocks that differ only over the horizon."""
    times = pl.Series([date(2020, 1, 6) + step * k for k in range(paths.shape[2])])
    return Made(paths[0, :, :-horizon], paths[:, :, -horizon:], times, promo)


def shocks(draw, count, length, horizon):
    past = np.broadcast_to(draw((count, length - horizon)), (DRAWS, count, length - horizon))
    return np.concatenate([past, draw((DRAWS, count, horizon))], axis=2)


def young_shops(random):
    """A spiky year that most shops are too young to have seen: only the panel knows it."""
    year = np.tile(np.exp(random.normal(0, 0.25, 52)), 3)
    noise = shocks(lambda size: random.normal(1, 0.06, size), 60, 156, 8)
    paths = random.uniform(100, 900, (60, 1)) * year * noise
    paths[:, 20:, :110] = np.nan
    return made(paths, 8, timedelta(weeks=1))


def trending_weeks(random):
    """A few long series, each with its own trend and smooth year."""
    t = np.arange(200)
    year = random.uniform(5, 40, (4, 1)) * np.sin(t * 2 * np.pi / 52 + random.uniform(0, 6, (4, 1)))
    noise = shocks(random.standard_normal, 4, 200, 13)
    return made(200 + random.uniform(0, 1, (4, 1)) * t + year + noise, 13, timedelta(weeks=1))


def promotions(random):
    """Too few days for a model of the panel."""
    promo = random.random((6, 140)) < 0.2
    week = np.resize([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6], 140)
    noise = shocks(lambda size: random.normal(1, 0.05, size), 6, 140, 14)
    paths = random.uniform(100, 900, (6, 1)) * week * (1 + promo) * noise
    return made(paths, 14, timedelta(days=1), promo)


def wilder_of_late(random):
    """Walks whose steps have grown, which only backtests show."""
    steps = shocks(random.standard_normal, 150, 48, 4) * np.where(np.arange(48) < 38, 1, 4)
    return made(500 + np.cumsum(steps, axis=2), 4, timedelta(weeks=1))


def slow_sellers(random):
    rates = random.gamma(2, 0.25, (40, 1))
    sold = shocks(lambda size: random.poisson(rates, size), 40, 100, 7)
    return made(sold.astype(float), 7, timedelta(days=1))


# The most loss, which is 1% to 3% over today's, and the least and most share in the 80% interval
LIMITS = {
    young_shops: (1.15, 0.69, 0.88),
    trending_weeks: (1.32, 0.69, 0.88),
    promotions: (1.08, 0.72, 0.88),
    wilder_of_late: (1.1, 0.72, 0.88),
    slow_sellers: (1.06, 0.8, 0.97),  # whole bounds hold more than they promise
}


def scores(panel):
    past, futures, times, promo = panel(np.random.default_rng(0))
    _, count, horizon = futures.shape
    values = np.hstack([past, np.full((count, horizon), np.nan)])
    rows = pl.DataFrame({"id": range(count)}).join(times.to_frame("t"), how="cross")
    rows = rows.with_columns(y=pl.Series(values.ravel(), nan_to_null=True))
    rows = rows.drop_nulls() if promo is None else rows.with_columns(promo=promo.ravel())
    model = nc.Auto(regressors=() if promo is None else "promo")
    forecast = nc.Panel(rows, "id", "t", "y").model(m=model).forecast(horizon, levels=[40, 80])
    found = {p: forecast[name].to_numpy().reshape(count, -1) for name, p in QUANTILES.items()}

    def loss(quantiles):
        misses = ((p, futures - each) for p, each in quantiles.items())
        return sum(np.maximum(p * miss, (p - 1) * miss).mean(axis=(0, 2)) for p, miss in misses)

    best = loss({p: np.quantile(futures, p, axis=0) for p in found})
    return np.mean(loss(found) / best), np.mean((futures >= found[0.1]) & (futures <= found[0.9]))


def is_within_limits(panel):
    (loss, inside), (most, fewest_inside, most_inside) = scores(panel), LIMITS[panel]
    return loss <= most and fewest_inside <= inside <= most_inside


@pytest.mark.parametrize("panel", LIMITS)
def test_auto_is_accurate_and_its_intervals_hold(panel):
    assert is_within_limits(panel), scores(panel)


def changing(owner, name, change):
    """Passes a function's result through `change`."""

    def fault(patch):
        real = getattr(owner, name)
        patch.setattr(owner, name, lambda *given: change(real(*given)))

    return fault


def setting(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value)


def widths_times(factor):
    return changing(Calibration, "pool", lambda each: replace(each, table=factor * each.table))


def worst_first(errors):
    return inverse_error_weights(np.where(np.isinf(errors), np.inf, 1 / errors))


def without_inputs(patch):
    patch.setattr(nc.Auto, "entrants", lambda *_: auto.MEMBERS)
    patch.setattr(
        prepared.Prepared,
        "design",
        property(lambda x: Design(x.data, x.life.values, x.period, (), (), {})),
    )


# Each with a panel that shows it
FAULTS = {
    "members' weights reversed": (
        changing(stages, "choose_blending", lambda x: x._replace(weights=x.weights[..., ::-1])),
        young_shops,
    ),
    "local weights reversed": (
        setting(local, "inverse_error_weights", worst_first),
        trending_weeks,
    ),
    "backtests ignored": (setting(weights, "SHRINKAGE", 1e9), young_shops),
    "no model of the panel": (setting(weights, "FEWEST_POINTS", 10**9), young_shops),
    "regressors ignored": (without_inputs, promotions),
    "not calibrated": (
        setting(Calibration, "apply", lambda _, forecast, *__: forecast),
        wilder_of_late,
    ),
    "intervals too wide": (widths_times(1.4), wilder_of_late),
    "counts as normal": (changing(prepared, "is_slow_count", np.zeros_like), slow_sellers),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_wrong_auto_fails(name, monkeypatch):
    fault, panel = FAULTS[name]
    fault(monkeypatch)
    assert not is_within_limits(panel)
