"""The workflow as the job calls it: one chunk of series in, every table out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from nightcast.series import PanelData
from nightcast.workflow import diagnostics
from nightcast.workflow.chunk import Chunk
from nightcast.workflow.fitter import Fitter
from nightcast.workflow.forecaster import Forecaster
from nightcast.workflow.mable import Mable
from nightcast.workflow.memory import Memory, fits_frame, recall
from nightcast.workflow.plan import Plan
from nightcast.workflow.pooling import Pool
from nightcast.workflow.terms import batch_for


def pool_calibrations(sample: PanelData, plan: Plan, jobs: int) -> dict[str, Any]:
    """The calibrations that the plan's forecasts and backtests need, as plain data."""
    pool, horizon = Pool(sample, plan, jobs), plan.forecast.steps(sample.calendar)
    pool.prepare(horizon)
    pool.prepare(horizon, plan.accuracy)
    return pool.describe()


@np.errstate(all="ignore")
def check_future(data: PanelData, plan: Plan) -> None:
    """Refuse regressors that cannot be built, or are not known over the horizon."""
    chunk = _chunk(data, plan, {}, Memory())
    for name, model in plan.models.items():
        batch_for(model, data.take([0]), data.take([0]).values)
        chunk.require_future(name, chunk.fitter.horizon, data)


@np.errstate(all="ignore")
def forecast_chunk(
    data: PanelData,
    plan: Plan,
    calibrations: Mapping[str, Any],
    previous: pl.DataFrame | None = None,
) -> dict[str, pl.DataFrame]:
    """Every table's rows for these series. `previous` is the last run's "state/models"."""
    past = Memory()
    if previous is not None:
        past = Memory(recall(previous, data.keys), max_age=plan.update.max_age, updating=True)
    chunk = _chunk(data, plan, calibrations, past)
    options, origins = plan.forecast, plan.accuracy
    # A chunk cannot reconcile alone. The job does that afterwards, from the stored fits.
    forecaster = Forecaster([chunk], 1)
    (forecasts,), (backtests,) = forecaster.ahead(options), forecaster.backtests(options, origins)
    tables = {
        "mable": chunk.mable_table(),
        "coefficients": chunk.coefficient_table(),
        "forecasts": chunk.forecast_table(forecasts, options),
        "accuracy": chunk.accuracy_table(backtests, options, origins),
        "fitted": chunk.fitted_table(),
    }
    if origins.origins:
        tables["backtest"] = chunk.backtest_table(backtests, options, origins)
    if any(model.outliers for model in plan.models.values()):
        tables["outliers"] = diagnostics.outliers(chunk)
    for name in plan.diagnostics.tables:
        tables[name] = diagnostics.by_name(name, chunk, plan.diagnostics.lags)
    fits = {name: outcome.stored for name, outcome in chunk.fitter.outcomes.items()}
    return tables | {"state/series": data.to_frame(), "state/models": fits_frame(data.keys, fits)}


def restore(
    series: pl.DataFrame,
    models: pl.DataFrame,
    panel_description: dict[str, Any],
    plan_description: Mapping[str, Any],
    calibrations: Mapping[str, Any],
    jobs: int = -1,
) -> Mable:
    """The mable of a stored run."""
    data = PanelData.from_frame(series, panel_description)
    past = Memory(recall(models, data.keys), verbatim=True)
    return Mable(data, Plan.from_description(plan_description), jobs, past, calibrations)


def _chunk(data: PanelData, plan: Plan, calibrations: Mapping[str, Any], past: Memory) -> Chunk:
    pool = Pool(data, plan, 1, calibrations)
    fitter = Fitter(data, plan.models, plan.forecast.steps(data.calendar), past)
    return Chunk(fitter, pool.get, pool.series, reconciles=False)
