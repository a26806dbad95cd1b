"""The workflow as the job calls it: one chunk of series in, every table out."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.series import PanelData
from nightcast.workflow.api.mable import Mable
from nightcast.workflow.fitting.fitter import Fitter, LostFit
from nightcast.workflow.fitting.future_check import future_refusal
from nightcast.workflow.fitting.stored_fits import (
    MODE,
    Mode,
    fits_frame,
    memos_frame,
    recall,
    recall_memos,
)
from nightcast.workflow.fitting.terms import check_terms
from nightcast.workflow.fitting.updates import Complete, Loaded, Start, Update
from nightcast.workflow.forecasting.forecaster import Forecaster
from nightcast.workflow.plan import Plan
from nightcast.workflow.pooling.learnt import Learnt
from nightcast.workflow.pooling.pool import SamplePool
from nightcast.workflow.progress import Progress
from nightcast.workflow.tables import diagnostics
from nightcast.workflow.tables.accuracy import accuracy_table
from nightcast.workflow.tables.effects import effect_table
from nightcast.workflow.tables.forecasts import backtest_table, forecast_table
from nightcast.workflow.tables.models import coefficient_table, fitted_table, mable_table
from nightcast.workflow.tables.totals import backtest_totals_table, totals_table

# What fits may start from: two tables of the last run, and the fits of this run's trials
MODELS, MEMOS, TRIED = "state/models", "state/memos", "tried"


@np.errstate(all="ignore")
def learn(
    sample: PanelData,
    plan: Plan,
    jobs: int,
    learnt: Learnt,
    save: Callable[[Learnt], None],
    progress: Progress,
) -> pl.DataFrame | None:
    """Add to `learnt` all that the plan's chunks will ask for, calling `save` after each lesson.

    Returns the fits that this took, which the same series' backtests need not make again.
    """
    pool = SamplePool(sample, plan, jobs, learnt, save, progress)
    if learnt.mode == Mode.update:
        fitter = Fitter(sample, plan.models, plan.forecast.steps(sample.calendar), pool)
        pool.refresh(fitter, plan.origins(sample.calendar))
    _rehearse(sample, plan, pool, Start())
    return pool.tried_fits() if plan.accuracy.origins and learnt.mode != Mode.update else None


def _rehearse(data: PanelData, plan: Plan, pool: SamplePool, start: Start) -> Fitter:
    """Fit one series at every origin. Any chunk asks for the same fits and lessons."""
    horizon, first = plan.forecast.steps(data.calendar), slice(0, 1)
    fitter = Fitter(data.take(first), plan.models, horizon, pool, start.take(first))
    pool.train_ahead(fitter, plan.origins(data.calendar))
    for origin in plan.origins(data.calendar):
        for name, fit in fitter.earlier(*origin).named_fits():
            if pool.calibration(name, origin, horizon):
                pool.ready_to_calibrate(fit, origin, horizon)
            if plan.forecast.totals:
                pool.calibration(name, origin, horizon, of_totals=True)
    return fitter


@np.errstate(all="ignore")
def check_regressors(chunks: Iterable[PanelData], plan: Plan) -> None:
    """Refuse regressors that cannot be built, or that no series knows over the horizon."""

    def checked(data: PanelData) -> Fitter:
        for model in plan.models.values():
            check_terms(model, data)
        return Fitter(
            data, plan.models, plan.forecast.steps(data.calendar), SamplePool(None, plan, 1)
        )

    if refusal := future_refusal(map(checked, chunks)):
        raise refusal


@np.errstate(all="ignore")
def forecast_chunk(
    data: PanelData, plan: Plan, learnt: Learnt, earlier: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """Every table's rows for these series. `earlier` has their rows of the tables to start from."""
    tried = recall(earlier[TRIED], data.keys) if TRIED in earlier else {}
    start = Start(tried=tried)
    if MODELS in earlier:
        memos = recall_memos(earlier[MEMOS], data.keys) if MEMOS in earlier else {}
        start = Update(
            recall(earlier[MODELS], data.keys), memos, tried, max_age=plan.update.max_age
        )
    pool, levels, scheme = SamplePool(None, plan, 1, learnt), plan.forecast.levels, plan.accuracy
    fitter = Fitter(data, plan.models, plan.forecast.steps(data.calendar), pool, start)
    # A chunk cannot reconcile alone. The job does that afterwards, from the stored fits.
    forecaster = Forecaster([fitter], pool, plan.forecast)
    (forecasts,), (backtests,) = forecaster.ahead(), forecaster.backtests(scheme)
    tables = {
        "mable": mable_table(fitter, learnt.series, has_future=True),
        "coefficients": coefficient_table(fitter),
        "forecasts": forecast_table(fitter, forecasts, levels),
        "accuracy": accuracy_table(fitter, backtests, levels, scheme, reconciled=False),
        "fitted": fitted_table(fitter),
    }
    wanted = plan.optional_tables
    if "backtest" in wanted:
        tables["backtest"] = backtest_table(fitter, backtests, levels, scheme)
    if "totals" in wanted:
        tables["totals"] = totals_table(fitter, forecaster.totals()[0], levels)
    if "backtest_totals" in wanted:
        (tested,) = forecaster.backtest_totals(scheme)
        tables["backtest_totals"] = backtest_totals_table(fitter, tested, levels, scheme)
    if "effects" in wanted:
        tables["effects"] = effect_table(fitter)
    if "outliers" in wanted:
        tables["outliers"] = diagnostics.outliers(fitter)
    for name in plan.diagnostics.tables:
        tables[name] = diagnostics.by_name(name, fitter, plan.diagnostics.lags)
    if memos := fitter.memos():
        tables[MEMOS] = memos_frame(data.keys, memos)
    fits = fitter.stored_fits()
    return tables | {"state/series": data.to_frame(), MODELS: fits_frame(data.keys, fits)}


@np.errstate(all="ignore")
def restore(
    series: pl.DataFrame,
    models: pl.DataFrame,
    lessons: pl.DataFrame,
    description: Mapping[str, Any],
    jobs: int,
) -> Mable:
    """The mable of a stored run, which must hold all that the run's tables came from."""
    data = PanelData.from_frame(series, description["panel"])
    plan = Plan.from_description(description["plan"], description["recipes"])
    horizon, fits = plan.forecast.steps(data.calendar), recall(models, data.keys)
    learnt = Learnt.restore(description["learnt"], lessons)
    try:
        if not np.any([~np.isnan(rows[:, MODE]) for rows in fits.values()], axis=0).all():
            raise LostFit
        pool, start = SamplePool(None, plan, 1, learnt), Complete(fits, horizon=horizon)
        if _rehearse(data, plan, pool, start).stored_fits().keys() - fits.keys():
            raise LostFit
    except LostFit:
        raise InputError(
            "Its state/ lacks a part of the models, so its figures cannot be made again. Restore "
            "the folder from a copy, or run again."
        ) from None
    return Mable(
        data, plan, jobs, Loaded(fits, horizon=horizon), SamplePool(data, plan, jobs, learnt)
    )
