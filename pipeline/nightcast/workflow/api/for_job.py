"""The workflow as the job calls it: one chunk of series in, every table out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.series import PanelData
from nightcast.workflow.api.mable import Mable
from nightcast.workflow.fitting.fitter import Fitter
from nightcast.workflow.fitting.stored_fits import MODE, fits_frame, recall
from nightcast.workflow.fitting.terms import batch_for
from nightcast.workflow.fitting.updates import Loaded, Start, Update
from nightcast.workflow.forecasting.forecaster import Forecaster
from nightcast.workflow.plan import Plan
from nightcast.workflow.pooling.pool import Pool
from nightcast.workflow.tables import diagnostics
from nightcast.workflow.tables.accuracy import accuracy_table
from nightcast.workflow.tables.forecasts import backtest_table, forecast_table
from nightcast.workflow.tables.models import coefficient_table, fitted_table, mable_table


def pool_calibrations(sample: PanelData, plan: Plan, jobs: int) -> dict[str, Any]:
    """The calibrations that the plan's forecasts and backtests need, as plain data."""
    pool, horizon = Pool(sample, plan, jobs), plan.forecast.steps(sample.calendar)
    for origin in plan.origins(sample.calendar):
        for name in plan.models:
            pool.calibration(name, origin, horizon)
    return pool.describe()


@np.errstate(all="ignore")
def check_future(data: PanelData, plan: Plan) -> None:
    """Refuse regressors that cannot be built, or are not known over the horizon."""
    fitter = Fitter(data, plan.models, plan.forecast.steps(data.calendar))
    for model in plan.models.values():
        batch_for(model, data.take([0]), data.take([0]).values)
        fitter.require_future(model)


@np.errstate(all="ignore")
def forecast_chunk(
    data: PanelData,
    plan: Plan,
    calibrations: Mapping[str, Any],
    previous: pl.DataFrame | None = None,
) -> dict[str, pl.DataFrame]:
    """Every table's rows for these series. `previous` is the last run's "state/models"."""
    start = Start()
    if previous is not None:
        start = Update(recall(previous, data.keys), max_age=plan.update.max_age)
    pool, levels, scheme = Pool(data, plan, 1, calibrations), plan.forecast.levels, plan.accuracy
    fitter = Fitter(data, plan.models, plan.forecast.steps(data.calendar), start)
    # A chunk cannot reconcile alone. The job does that afterwards, from the stored fits.
    forecaster = Forecaster([fitter], pool, plan.forecast)
    (forecasts,), (backtests,) = forecaster.ahead(), forecaster.backtests(scheme)
    tables = {
        "mable": mable_table(fitter, pool.series),
        "coefficients": coefficient_table(fitter),
        "forecasts": forecast_table(fitter, forecasts, levels),
        "accuracy": accuracy_table(fitter, backtests, levels, scheme, reconciled=False),
        "fitted": fitted_table(fitter),
    }
    if scheme.origins:
        tables["backtest"] = backtest_table(fitter, backtests, levels, scheme)
    if any(model.outliers for model in plan.models.values()):
        tables["outliers"] = diagnostics.outliers(fitter)
    for name in plan.diagnostics.tables:
        tables[name] = diagnostics.by_name(name, fitter, plan.diagnostics.lags)
    fits = {name: fit.stored for name, fit in fitter.fits.items()}
    return tables | {"state/series": data.to_frame(), "state/models": fits_frame(data.keys, fits)}


def restore(
    series: pl.DataFrame, models: pl.DataFrame, description: Mapping[str, Any], jobs: int
) -> Mable:
    """The mable of a stored run, which must hold all that the run's tables came from."""
    data = PanelData.from_frame(series, description["panel"])
    plan = Plan.from_description(description["plan"], description["recipes"])
    horizon = plan.forecast.steps(data.calendar)
    start = Loaded(recall(models, data.keys), horizon=horizon)
    pool = Pool(data, plan, jobs, description["calibrations"])
    for origin in plan.origins(data.calendar):
        fitter = Fitter(data, plan.models, horizon, origin=origin)
        for name, model in plan.models.items():
            stored = [start.fits.get(fitter.name_of(each)) for each in fitter.within(model)]
            lost = any(rows is None or np.isnan(rows[:, MODE]).any() for rows in stored)
            if lost or pool.lacks(name, origin, horizon):
                raise InputError(
                    f"Its state/ lacks a part of the model {name!r}, so its figures cannot be "
                    "made again. Restore the folder from a copy, or run again."
                )
    return Mable(data, plan, jobs, start, pool)
