"""Each forecast by step, as a sum of its level, its seasons and what moves it."""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.series.panel.regressors import as_usual
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.new_items import served
from nightcast.workflow.forecasting.publishing import Forecasts
from nightcast.workflow.tables.columns import TIME, block, table
from nightcast.workflow.tables.effects import by_holiday, terms_of
from nightcast.workflow.tables.forecasts import has_row

SEASONS = ("season", "weekly season")


def explanation_table(fits: Fits, published: Forecasts) -> pl.DataFrame:
    data, blocks = fits.data, []
    for name, fit in fits.by_name.items():
        mean, closed = published[name].mean, data.closed_ahead(fits.horizon)
        always, sometimes = _terms(fits, name, fit)
        terms = [
            (term, np.nan_to_num(each[:, : fits.horizon])) for term, each in always + sometimes
        ]
        rest = mean - sum(values for _, values in terms)
        is_new = served(fit, fits.peers)[:, None]
        rest *= np.abs(rest) > 1e-12 * np.abs(mean)
        last = "bounds" if published[name].base_mean is None else "reconciliation"
        terms += [("new item", rest * is_new), ("closed", rest * (closed & ~is_new))]
        terms.append((last, rest * ~(closed | is_new)))
        values = np.stack([each for _, each in terms], axis=2)
        is_shown = (values != 0) | ((np.arange(len(terms)) < len(always)) & ~is_new[..., None])
        is_shown[..., 0] = True
        rows, steps, places = at = np.nonzero(is_shown & has_row(data, published[name])[..., None])
        columns = {
            TIME: data.times(rows, data.lengths[rows] + steps),
            "term": pl.Series([term for term, _ in terms]).gather(places),
            "value": values[at] + 0.0,
        }
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def _terms(fits: Fits, name: str, fit: FittedModel) -> tuple[list[tuple[str, Matrix]], ...]:
    """Those that every step has, and the holidays. Each regressor in turn is made usual."""
    data, period = fits.data, fits.models[name].period
    cycles = [period] if period else [int(each) for each in data.calendar.periods]
    cycles = cycles[: 2 if 0 < data.calendar.step.days < 1 else 1] * (cycles[0] > 1)
    horizon = max([fits.horizon, *cycles])  # a level is the mean of a whole cycle
    columns, places = terms_of(fits, name)
    mean, moves = fit.expected(horizon, data), []
    for column in columns:
        before = mean
        if usual := as_usual(data, column, horizon):
            data, mean = usual, fit.expected(horizon, usual)
        moves.append((column, before - mean))
    plain = fit.expected(horizon, data, without_holidays=True) if places else mean
    holidays = by_holiday(fits, (mean - plain)[:, : fits.horizon], places)
    seasons, is_open = [], ~data.closed_ahead(horizon)
    for term, cycle in zip(SEASONS, cycles, strict=False):
        level = _centred_mean(plain * is_open, cycle) / _centred_mean(is_open.astype(float), cycle)
        level = np.where(np.isnan(level), plain, level)
        seasons.append((term, plain - level))
        plain, is_open = level, np.ones_like(is_open)
    return [("level", plain), *seasons, *moves], holidays


def _centred_mean(values: Matrix, width: int) -> Matrix:
    """Near the ends, of the nearest whole window."""
    sums = np.pad(np.cumsum(values / width, axis=1), ((0, 0), (1, 0)))
    firsts = np.clip(np.arange(values.shape[1]) - width // 2, 0, values.shape[1] - width)
    return sums[:, firsts + width] - sums[:, firsts]
