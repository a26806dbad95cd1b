"""The tables of forecasts, of backtests and of simulated paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitter import Fitter
from nightcast.workflow.forecasting.forecaster import Backtests, Forecasts
from nightcast.workflow.plan import AccuracyOptions, level_name
from nightcast.workflow.tables.columns import TIME, block, table


def forecast_table(fitter: Fitter, forecasts: Forecasts, levels: Sequence[float]) -> pl.DataFrame:
    blocks = [
        block(*_steps(fitter, forecast, 0, levels), name) for name, forecast in forecasts.items()
    ]
    return table(fitter.data, blocks)


def backtest_table(
    fitter: Fitter, backtests: Backtests, levels: Sequence[float], scheme: AccuracyOptions
) -> pl.DataFrame:
    horizon = fitter.horizon
    blocks = []
    for name, forecasts in backtests.items():
        for cut, forecast in zip(scheme.cuts(horizon), forecasts, strict=True):
            rows, columns = _steps(fitter, forecast, cut, levels)
            origin = fitter.data.times(rows, fitter.data.lengths[rows] - cut - 1)
            actual = fitter.held_out(cut, horizon)[_has_row(fitter.earlier(cut), forecast)]
            blocks.append(block(rows, {"origin": origin, **columns, "actual": actual}, name))
    return table(fitter.data, blocks)


def path_table(fitter: Fitter, forecasts: Forecasts) -> pl.DataFrame:
    data, blocks = fitter.data, []
    for name, forecast in forecasts.items():
        assert forecast.paths is not None
        paths = forecast.paths.swapaxes(0, 1)
        rows, numbers, steps = at = np.nonzero(
            ~np.isnan(paths) & _has_row(fitter, forecast)[:, None]
        )
        columns = {
            "path": numbers + 1,
            TIME: data.times(rows, data.lengths[rows] + steps),
            "h": steps + 1,
            "value": paths[at],
        }
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def _has_row(fitter: Fitter, forecast: Forecast) -> Mask:
    """A closed time has no row, unless the table writes no sale as zero."""
    data, horizon = fitter.data, forecast.mean.shape[1]
    return is_made(forecast.mean)[:, None] & (data.gaps_are_zero | ~data.closed_ahead(horizon))


def _steps(
    fitter: Fitter, forecast: Forecast, cut: int, levels: Sequence[float]
) -> tuple[Any, dict[str, Any]]:
    rows, steps = made = np.nonzero(_has_row(fitter.earlier(cut), forecast))
    steps = steps + 1
    figures = figures_of(forecast, levels)
    return rows, {
        TIME: fitter.data.times(rows, fitter.data.lengths[rows] - cut - 1 + steps),
        "h": steps,
        **{name: values[made] for name, values in figures.items()},
    }


def figures_of(forecast: Forecast, levels: Sequence[float]) -> dict[str, Matrix]:
    figures = {"mean": forecast.mean, "median": forecast.median, "sd": forecast.sd}
    for level in levels:
        name = level_name(level)
        figures[f"lo_{name}"], figures[f"hi_{name}"] = forecast.interval(level)
    return figures if forecast.base_mean is None else figures | {"base_mean": forecast.base_mean}
