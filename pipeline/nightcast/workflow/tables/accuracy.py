"""Accuracy measures, on the training data and on backtests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.models.benchmarks import Naive, SNaive
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.tails import normal_tail
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.terms import batch_for, future_for
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.plan import Plan, level_name
from nightcast.workflow.tables.columns import block, table

SIZE, SET_ASIDE = "mean_abs_actual", "n_set_aside"
CERTAIN_ZERO = 0.01  # of a series' usual change: a forecast within it of zero is of a closed day


class Scales(NamedTuple):
    """The size of each series' seasonal differences."""

    absolute: Floats
    squared: Floats

    @classmethod
    def of(cls, data: PanelData) -> "Scales":
        ragged = data.ragged
        changes = data.values - ragged.lag(data.values, data.calendar.period)
        return cls(ragged.mean(np.abs(changes)), ragged.root_mean_square(changes))


class Holdout(NamedTuple):
    """What every model's backtests are scored against. Origins lie side by side."""

    actual: Matrix
    benchmark: Matrix
    scales: Scales

    @classmethod
    def of(cls, backtests: Sequence[Backtest], horizon: int) -> "Holdout":
        return cls(
            np.hstack([each.actual for each in backtests]),
            np.hstack([_seasonal_naive(each.past, horizon) for each in backtests]),
            Scales.of(backtests[-1].past),
        )


def accuracy_table(fits: Fits, backtests: Sequence[Backtest], plan: Plan) -> pl.DataFrame:
    """A value that a model set aside as wild is in none of that model's scores."""
    rows, levels, blocks = np.arange(fits.data.count), plan.forecast.levels, []
    backtests = [each._replace(actual=plan.accuracy.scored(each.actual)) for each in backtests]
    usual = Scales.of(fits.data), Holdout.of(backtests, fits.horizon) if backtests else None
    for name, fit in fits.by_name.items():
        data, (scales, holdout), is_wild = fits.data, usual, fit.set_aside()
        counts = [data.ragged.tally(is_wild), 0 * rows]
        if is_wild.any():
            data = replace(data, values=np.where(is_wild, np.nan, data.values))
            scales = Scales.of(data)
        if is_wild.any() and usual[1]:
            holdout = Holdout.of([_without(is_wild, data, x) for x in backtests], fits.horizon)
            counts[1] = (np.isnan(holdout.actual) & ~np.isnan(usual[1].actual)).sum(axis=1)
        fitted = np.where(fit.used_up(), np.nan, fit.fitted())
        scores = [training_accuracy(data, fitted, scales, levels)]
        if plan.reconciles:
            scores[0]["base_rmsse"] = scores[0]["rmsse"]
        if holdout:
            forecasts = [each.forecasts[name] for each in backtests]
            scores.append(backtest_accuracy(holdout, forecasts, levels))
        for columns, count in zip(scores, counts, strict=False):
            said = {SET_ASIDE: count} if plan.sets_values_aside else {}
            blocks.append(block(rows, _with_shares(columns) | said, name))
    return table(fits.data, blocks)


def _without(is_wild: Mask, whole: PanelData, backtest: Backtest) -> Backtest:
    """With no value at these points of the whole series, before the origin or after it."""
    past, ragged = backtest.past, backtest.past.ragged
    was_wild = is_wild[whole.offsets[ragged.rows] + ragged.positions]
    steps = past.lengths[:, None] + np.arange(backtest.actual.shape[1])
    return backtest._replace(
        past=replace(past, values=np.where(was_wild, np.nan, past.values)),
        actual=np.where(
            whole.ragged.at(is_wild.astype(float), steps) == 1, np.nan, backtest.actual
        ),
    )


def training_accuracy(
    data: PanelData, fitted: Floats, scales: Scales, levels: Sequence[float]
) -> dict[str, Any]:
    undefined = np.full(data.count, np.nan)
    return {
        **_point_accuracy("training", data.scored(data.values), fitted, data.ragged, scales),
        **dict.fromkeys(_distribution_columns(levels), undefined),
        **dict.fromkeys(["benchmark_mase", "benchmark_rmsse"], undefined),
    }


def backtest_accuracy(
    holdout: Holdout, forecasts: Sequence[Forecast], levels: Sequence[float]
) -> dict[str, Any]:
    ragged = Ragged.of_rows(holdout.actual)
    mean = np.hstack([forecast.mean for forecast in forecasts]).ravel()
    actual = np.where(np.isnan(mean), np.nan, holdout.actual.ravel())
    by_origin = zip(forecasts, np.hsplit(holdout.actual, len(forecasts)), strict=True)
    scores = [np.hstack([forecast.crps(seen) for forecast, seen in by_origin]).ravel()]
    counted, places = _places_of_counts(forecasts, holdout.actual)
    closed = _is_closed(forecasts, holdout).ravel()
    for level in levels:
        low, high = np.concatenate([f.interval(level) for f in forecasts], axis=2).reshape(2, -1)
        outside = np.maximum(np.maximum(low - actual, actual - high), 0)
        scores.append(high - low + outside * 200 / (100 - level))
        inside = np.where(np.isnan(outside), np.nan, outside == 0)
        inside = np.where(counted, _share_inside(places[0], places[1], level), inside)
        scores.append(np.where(closed, np.nan, inside))
    benchmark_errors = actual - holdout.benchmark.ravel()
    columns = {
        **_point_accuracy("test", actual, mean, ragged, holdout.scales),
        **dict(zip(_distribution_columns(levels), map(ragged.mean, scores), strict=True)),
        "benchmark_mase": ragged.mean(np.abs(benchmark_errors)) / holdout.scales.absolute,
        "benchmark_rmsse": ragged.root_mean_square(benchmark_errors) / holdout.scales.squared,
    }
    if bases := [forecast.base_mean for forecast in forecasts if forecast.base_mean is not None]:
        base_errors = actual - np.hstack(bases).ravel()
        columns["base_rmsse"] = ragged.root_mean_square(base_errors) / holdout.scales.squared
    return columns


def _is_closed(forecasts: Sequence[Forecast], holdout: Holdout) -> Mask:
    """Zeros that were forecast as certain, as by an `open` column. They test no interval."""
    reach = np.hstack([np.abs(forecast.median) + forecast.sd for forecast in forecasts])
    return (holdout.actual == 0) & (reach < CERTAIN_ZERO * holdout.scales.absolute[:, None])


def _places_of_counts(forecasts: Sequence[Forecast], actual: Matrix) -> tuple[Any, Any]:
    """Which forecasts are of counts; and the probabilities below each actual, and up to it."""
    counted, places = [], []
    for forecast, seen in zip(forecasts, np.hsplit(actual, len(forecasts)), strict=True):
        whole = np.zeros(len(seen), dtype=bool) if forecast.whole is None else forecast.whole
        counted.append(whole[:, None] & (forecast.sd > 0))
        scores = forecast.score_range(seen) if whole.any() else (seen, seen)
        places.append([normal_tail(-each) for each in scores])
    return np.hstack(counted).ravel(), np.concatenate(places, axis=2).reshape(2, -1)


def _share_inside(below: Floats, up_to: Floats, level: float) -> Floats:
    """A count on an interval's edge is inside by the share of its probability that is."""
    low, high = 0.5 - level / 200, 0.5 + level / 200
    inside = np.clip(up_to, low, high) - np.clip(below, low, high)
    return np.where(
        up_to > below,
        inside / (up_to - below),
        np.where(np.isnan(below), np.nan, (low <= below) & (below <= high)),
    )


def _point_accuracy(
    kind: str, actual: Floats, predicted: Floats, ragged: Ragged, scales: Scales
) -> dict[str, Any]:
    errors = actual - predicted
    sizes, percentages = np.abs(errors), 100 * errors / actual
    mae, rmse = ragged.mean(sizes), ragged.root_mean_square(errors)
    return {
        "type": np.full(ragged.count, kind, dtype=object),
        "n": ragged.tally(~np.isnan(errors)),
        "me": ragged.mean(errors),
        "rmse": rmse,
        "mae": mae,
        "mpe": ragged.mean(percentages),
        "mape": ragged.mean(np.abs(percentages)),
        "smape": ragged.mean(200 * (sizes / (np.abs(actual) + np.abs(predicted)))),
        "mase": mae / scales.absolute,
        "rmsse": rmse / scales.squared,
        "acf1": autocorrelations(errors, ragged, 1)[:, 0],
        SIZE: ragged.mean(np.where(np.isnan(errors), np.nan, np.abs(actual))),
    }


def _with_shares(columns: dict[str, Any]) -> dict[str, Any]:
    """The errors in percent of the volume, as the last columns."""
    size = columns.pop(SIZE)
    shares = {"wape": 100 * (columns["mae"] / size), "bias": -100 * (columns["me"] / size) + 0.0}
    return columns | shares | {SIZE: size}


def _distribution_columns(levels: Sequence[float]) -> list[str]:
    names = [level_name(level) for level in levels]
    return ["crps", *(f"{score}_{name}" for name in names for score in ("winkler", "coverage"))]


def _seasonal_naive(data: PanelData, horizon: int) -> Matrix:
    """Or the naive forecast, for a season that has not been seen."""
    batch, future = batch_for(Naive(), data, data.values), future_for(Naive(), data, horizon)
    naive, seasonal = (
        model.apply(batch, model.estimate(batch)).forecast(horizon, future)[0]
        for model in (Naive(), SNaive())
    )
    return np.where(np.isnan(seasonal), naive, seasonal)
