"""Reconciling one model's forecasts across all the chunks of a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitter import Fitter
from nightcast.workflow.hierarchy.methods import reconcile
from nightcast.workflow.hierarchy.structure import Hierarchy, Method

MOST_RESIDUALS = 1000  # the latest of each series, for the covariance


@np.errstate(all="ignore")
def reconciled(
    hierarchy: Hierarchy,
    method: Method,
    name: str,
    fitters: Sequence[Fitter],
    bases: Sequence[Forecast],
    lower: float | None,
) -> list[Forecast]:
    """`bases` has each fitter's forecast by the model `name`, not yet bounded."""
    fits = [fitter.fit(fitter.named[name]) for fitter in fitters]
    width = min(max(fitter.ragged.longest for fitter in fitters), MOST_RESIDUALS)
    residuals = [
        fitter.ragged.at(
            fitter.data.values - fit.fitted(),
            fitter.ragged.lengths[:, None] - width + np.arange(width),
        )
        for fitter, fit in zip(fitters, fits, strict=True)
    ]
    base = np.vstack([forecast.mean for forecast in bases])
    base_sd = np.vstack([forecast.sd for forecast in bases])
    # A base forecast that is out of bounds would hand its error on to all the others.
    floors = np.vstack([fit.floor() for fit in fits])
    floors = np.maximum(floors, -np.inf if lower is None else lower)
    bounded = base if fitters[0].data.rules == 1 else np.maximum(base, floors)
    leaves, sd = reconcile(hierarchy, method, bounded, base_sd, np.vstack(residuals))

    # Raising the leaves before they are summed keeps the figures both in bounds and adding up.
    closed = np.vstack([fitter.data.closed_ahead(base.shape[1]) for fitter in fitters])
    floors, leaves = floors[hierarchy.leaves], np.where(closed[hierarchy.leaves], 0.0, leaves)
    made = is_made(base)[:, None]
    leaves = np.where(made[hierarchy.leaves], np.maximum(leaves, floors), 0.0)
    mean = np.where(made, hierarchy.summing_matrix() @ leaves, np.nan)
    edges = np.cumsum([len(forecast.mean) for forecast in bases])[:-1]
    return list(map(_moved, bases, np.split(mean, edges), np.split(sd, edges)))


def _moved(base: Forecast, mean: Matrix, sd: Matrix) -> Forecast:
    """The base distribution's shape, with the reconciled mean and sd."""

    def moved(values: Matrix, without_spread: Any) -> Matrix:
        return mean + sd * np.where(base.sd > 0, (values - base.mean) / base.sd, without_spread)

    skew = np.where(base.sd > 0, (base.median - base.mean) / base.sd, 0.0)
    sd = np.where(np.isnan(base.sd), np.nan, sd)
    return Forecast(
        mean=mean,
        sd=sd,
        median=mean + np.nan_to_num(sd) * skew,
        at=lambda score: moved(base.at(score), score),
        normal=base.normal,
        base_mean=base.mean,
        paths=None if base.paths is None else np.where(np.isnan(sd), mean, moved(base.paths, 0.0)),
    )
