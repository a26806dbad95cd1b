"""The tables of fitted models: the mable, coefficients, fitted values and filled-in gaps."""

import numpy as np
import polars as pl

from nightcast.models.base import join_texts, text_where
from nightcast.numerics.correlation import portmanteau
from nightcast.numerics.tails import student_tails
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.future_check import future_notes, range_notes
from nightcast.workflow.fitting.learner_terms import unread_notes
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.new_items import served
from nightcast.workflow.tables.columns import MABLE, TIME, block, column, table
from nightcast.workflow.uncertainty.calibration import small_panel_note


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
        fitted = fit.fitted()
        columns = {
            TIME: times,
            "actual": data.actuals,
            "fitted": fitted,
            "residual": data.values - fitted,
            "innovation": fit.innovations(),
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
    is_new = served(fit, fits.peers)
    columns["spec"] = np.where(is_new, "NEW ITEM", columns["spec"])
    notes = [data.notes, np.where(data.skipped | is_new, np.array(None), fit.notes())]
    notes.append(text_where(is_new, "It has no history, so it is forecast from series like it."))
    if model.intervals == "calibrated" and (note := small_panel_note(panel_series)):
        notes.append(text_where(~fit.failed, note))
    guessed = np.zeros(data.count, dtype=bool)
    if has_future:
        guessed, on_future = future_notes(data, fits.within(name), fits.horizon)
        notes.append(on_future)
    if guard := fit.guard:
        guessed |= guard.is_unsettled
        notes += [*guard.notes(), *range_notes(data, guard.inputs.known, fits.horizon)]
    notes.extend(unread_notes(model, data))
    observed = ragged.tally(~np.isnan(data.values))
    statuses = {
        "skipped": data.skipped,
        "failed": fit.failed & ~is_new,
        "fallback": fit.fell_back | guessed | is_new,
    }
    columns |= {
        "status": np.select(list(statuses.values()), list(statuses), "ok").astype(object),
        "note": join_texts(*notes),
        "n_obs": observed,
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
        values = np.where(missing, fit.smoothed(), data.actuals)
        blocks.append(block(ragged.rows, {TIME: times, "value": values, "filled": missing}, name))
    return table(data, blocks)
