"""The tables of fitted models: the mable, coefficients, fitted values and filled-in gaps."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from nightcast.numerics.correlation import portmanteau
from nightcast.numerics.tails import student_tails
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.new_items import served
from nightcast.workflow.forecasting.standing import standing_of
from nightcast.workflow.tables.columns import MABLE, TIME, block, column, table


def mable_table(fits: Fits, panel_series: int, has_future: bool) -> pl.DataFrame:
    blocks = [
        block(
            np.arange(fits.data.count),
            _mable_columns(fits, name, fit, panel_series, has_future),
            name,
        )
        for name, fit in fits.by_name.items()
    ]
    return table(fits.data, blocks)


def status_tables(fits: Fits, has_future: bool) -> Iterator[pl.DataFrame]:
    """By model, any rows of the mable that are not as asked, with none of its costly columns."""
    for name in fits.by_name:
        statuses, notes = standing_of(fits, name, has_future)
        if len(rows := np.flatnonzero((statuses == "fallback") | (statuses == "failed"))):
            columns = {"status": statuses[rows], "note": notes[rows]}
            yield table(fits.data, [block(rows, columns, name)])


def coefficient_table(fits: Fits) -> pl.DataFrame:
    blocks = []
    for name, fit in fits.by_name.items():
        terms, estimates, std_errors, freedom = fit.coefficients()
        rows, places = at = np.nonzero(np.isfinite(estimates) & ~fit.failed[:, None])
        statistics = estimates[at] / std_errors[at]
        statistics[np.isinf(statistics)] = np.nan
        columns = {
            "term": pl.Series(terms, dtype=pl.String).gather(places),
            "estimate": estimates[at],
            "std_error": std_errors[at],
            "statistic": statistics,
            "p_value": student_tails(statistics, freedom[rows]),
        }
        blocks.append(block(rows, columns, name))
    return table(fits.data, blocks)


def fitted_table(fits: Fits) -> pl.DataFrame:
    data, ragged = fits.data, fits.data.ragged
    times = data.times(ragged.rows, ragged.positions)
    blocks = []
    for name, fit in fits.by_name.items():
        fitted = data.as_summed(fit.fitted())
        columns = {
            TIME: times,
            "actual": data.actuals,
            "fitted": fitted,
            "residual": data.as_summed(data.scored(data.values)) - fitted,
            "innovation": fit.unless_refused(fit.innovations()),
        }
        blocks.append(block(ragged.rows, columns, name))
    return table(data, blocks)


def _mable_columns(
    fits: Fits, name: str, fit: FittedModel, panel_series: int, has_future: bool
) -> dict[str, pl.Series]:
    data, ragged, model = fits.data, fits.data.ragged, fits.models[name]
    summary, period = fit.summary(), model.period or data.calendar.period
    dof = fit.lb_dof()
    tests = portmanteau(fit.innovations(), ragged, period, dof)
    summary |= tests._asdict() | {"lb_dof": dof, "sigma2": summary["sigma"] ** 2}
    undefined = np.full(data.count, np.nan)
    columns = {
        key: np.where(fit.failed, np.array(None if dtype == pl.String else np.nan), summary[key])
        if key in summary
        else undefined
        for key, dtype in MABLE.items()
    }
    columns["spec"] = np.where(served(fit, fits.peers), "NEW ITEM", columns["spec"])
    statuses, notes = standing_of(fits, name, has_future, panel_series)
    columns |= {
        "status": statuses,
        "note": notes,
        "n_obs": ragged.tally(~np.isnan(data.values)),
        "n_missing": ragged.tally(data.gaps()),
        "period": np.full(data.count, period),
    }
    return {key: column(key, columns[key], dtype) for key, dtype in MABLE.items()}


def interpolation_table(fits: Fits) -> pl.DataFrame:
    data, ragged = fits.data, fits.data.ragged
    times = data.times(ragged.rows, ragged.positions)
    missing = data.gaps()
    blocks = []
    for name, fit in fits.by_name.items():
        values = np.where(missing, fit.unless_refused(fit.smoothed()), data.actuals)
        blocks.append(block(ragged.rows, {TIME: times, "value": values, "filled": missing}, name))
    return table(data, blocks)
