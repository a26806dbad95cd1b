"""From fits to published figures: calibrate, reconcile, bound. Backtests go this way too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.processes.threads import in_threads
from nightcast.series.structure import Hierarchy, parse
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fallbacks import CHECKED_LEVEL, within_reach
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.new_items import served, with_new_items
from nightcast.workflow.hierarchy.bases import Bases, Moves
from nightcast.workflow.hierarchy.reconciling import moves_of
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import ForecastOptions, Plan
from nightcast.workflow.uncertainty.calibration import Likeness
from nightcast.workflow.uncertainty.simulation import (
    PathOptions,
    with_paths,
    with_paths_through,
    with_simulated_intervals,
)
from nightcast.workflow.uncertainty.volatility import volatility_ahead, widened

Forecasts = dict[str, Forecast]  # by model


@np.errstate(all="ignore")
def forecasts_to_publish(
    chunks: Sequence[Fits],
    plan: Plan,
    pooled: Pooled,
    jobs: int = 1,
    paths: PathOptions | None = None,
    planned: Sequence[Fits] = (),
    moves: Mapping[str, Moves] | None = None,
) -> list[Forecasts]:
    """For each chunk. A hierarchy needs all its chunks, or else the `moves` that they gave one.

    In a what-if it also needs their fits to the table's own plan.
    """
    published: list[Forecasts] = [{} for _ in chunks]
    for name in plan.models:
        fits = [chunk.by_name[name] for chunk in chunks]
        calibrate = partial(calibrated, name, plan, pooled, paths)
        forecasts = in_threads(calibrate, fits, jobs)
        if moves is not None:
            forecasts = [moves[name].applied(*forecasts)]
        elif plan.hierarchy:
            keys = pl.concat(fit.data.keys for fit in fits)
            nodes, before = Hierarchy.of(keys, parse(plan.hierarchy.structure)), None
            if own := [chunk.by_name[name] for chunk in planned]:
                before = bases_of(own, in_threads(calibrate, own, jobs), plan)
            bases = bases_of(fits, forecasts, plan)
            found = moves_of(nodes, plan.hierarchy.method, plan.models[name], bases, before)
            parts = found.split([fit.data.count for fit in fits])
            forecasts = list(map(Moves.applied, parts, forecasts))
        for by_model, fit, forecast in zip(published, fits, forecasts, strict=True):
            by_model[name] = bounded(forecast, fit, plan.forecast)
    return published


def bases_of(fits: Sequence[FittedModel], forecasts: Sequence[Forecast], plan: Plan) -> Bases:
    assert plan.hierarchy is not None
    pairs, options = zip(fits, forecasts, strict=True), (plan.hierarchy.method, plan.forecast.lower)
    return Bases.concat([Bases.of(*pair, *options) for pair in pairs])


def uncalibrated(fit: FittedModel, pooled: Pooled, to_calibrate: bool) -> Forecast:
    """The model's own forecast, with any new items."""
    forecast = with_new_items(fit.forecast, fit, pooled.peers)
    if not to_calibrate:
        return forecast.closed_at(fit.closed_ahead())
    volatility = volatility_ahead(fit.data, fit.prepared.inputs, pooled.volatility, fit.horizon)
    return ready_to_calibrate(forecast, volatility, fit.closed_ahead())


def ready_to_calibrate(forecast: Forecast, volatility: Matrix, closed: Mask) -> Forecast:
    """The forecast as backtests score it, and as a calibration is applied to it."""
    return widened(forecast.with_straight_tails(CHECKED_LEVEL), volatility).closed_at(closed)


def calibrated(
    name: str, plan: Plan, pooled: Pooled, paths: PathOptions | None, fit: FittedModel
) -> Forecast:
    """With the intervals that the model asks for, and any paths."""
    intervals = plan.models[name].intervals
    base = forecast = uncalibrated(fit, pooled, intervals == "calibrated")
    if intervals == "calibrated":
        like = Likeness.of(fit.prepared, fit.lacks_its_function())
        forecast = within_reach(pooled.calibrations[name].apply(base, like), fit.data)
    elif intervals != "normal":
        forecast = with_simulated_intervals(base, fit, intervals == "bootstrap")
        if fit.is_learner:  # its long tails may explode through a transformation
            forecast = within_reach(forecast, fit.data)
        forecast = with_new_items(forecast, fit, pooled.peers)  # they have no equations to run
    if paths and (intervals == "calibrated" or base.whole is not None):
        forecast = with_paths_through(forecast.rounded(), base, fit, paths, plan.reconciles)
    elif paths:
        forecast = with_paths(forecast, fit, paths, plan.reconciles)
        if (is_new := served(fit, pooled.peers)[:, None]).any():
            drawn = with_paths_through(forecast, base, fit, paths, plan.reconciles).paths
            assert drawn is not None and forecast.paths is not None
            forecast = replace(forecast, paths=np.where(is_new, drawn, forecast.paths))
    return forecast.closed_at(fit.closed_ahead())


def bounded(forecast: Forecast, fit: FittedModel, options: ForecastOptions) -> Forecast:
    forecast = forecast.rounded().bounded(fit.floor()).bounded(options.lower, options.upper)
    return forecast.closed_at(fit.closed_ahead())
