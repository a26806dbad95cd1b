"""The tables of forecasts, of backtests and of simulated paths."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.publishing import Forecasts
from nightcast.workflow.plan import ForecastOptions, level_name, quantile_name
from nightcast.workflow.tables.columns import TIME, block, table


def forecast_table(data: PanelData, forecasts: Forecasts, options: ForecastOptions) -> pl.DataFrame:
    return table(
        data, [block(*steps_of(data, each, options), name) for name, each in forecasts.items()]
    )


def backtest_table(backtests: Sequence[Backtest], options: ForecastOptions) -> pl.DataFrame:
    blocks = []
    for name in backtests[0].forecasts:
        for past, actual, forecasts, *_ in backtests:
            rows, columns = steps_of(past, forecasts[name], options)
            origin = past.times(rows, past.lengths[rows] - 1)
            actuals = actual[has_row(past, forecasts[name])]
            blocks.append(block(rows, {"origin": origin, **columns, "actual": actuals}, name))
    return table(backtests[0].past, blocks)


def path_table(data: PanelData, forecasts: Forecasts) -> pl.DataFrame:
    blocks = []
    for name, forecast in forecasts.items():
        assert forecast.paths is not None
        paths = forecast.paths.swapaxes(0, 1)
        rows, numbers, steps = at = np.nonzero(~np.isnan(paths) & has_row(data, forecast)[:, None])
        columns = {
            "path": numbers + 1,
            TIME: data.times(rows, data.lengths[rows] + steps),
            "h": steps + 1,
            "value": paths[at],
        }
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def has_row(data: PanelData, forecast: Forecast) -> Mask:
    """A closed time has no row, unless the table writes no sale as zero."""
    horizon = forecast.mean.shape[1]
    return ~np.isnan(forecast.mean) & (data.gaps_are_zero | ~data.closed_ahead(horizon))


def steps_of(
    data: PanelData, forecast: Forecast, options: ForecastOptions
) -> tuple[Any, dict[str, Any]]:
    rows, steps = made = np.nonzero(has_row(data, forecast))
    return rows, {
        TIME: data.times(rows, data.lengths[rows] + steps),
        "h": steps + 1,
        **{name: values[made] for name, values in figures_of(forecast, options).items()},
    }


def figures_of(forecast: Forecast, options: ForecastOptions) -> dict[str, Matrix]:
    figures = {"mean": forecast.mean, "median": forecast.median, "sd": forecast.sd}
    for level in options.levels:
        name = level_name(level)
        figures[f"lo_{name}"], figures[f"hi_{name}"] = forecast.interval(level)
    for each in options.quantiles:
        figures[quantile_name(each)] = forecast.at(NormalDist().inv_cdf(each))
    return figures if forecast.base_mean is None else figures | {"base_mean": forecast.base_mean}
