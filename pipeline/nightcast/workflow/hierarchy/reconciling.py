"""Reconciling one model's forecasts across all the chunks of a panel."""

from collections.abc import Sequence

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.workflow.distribution import Forecast, is_made
from nightcast.workflow.fitter import Fitter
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
    outcomes = [fitter.fit(fitter.named[name]) for fitter in fitters]
    width = min(max(fitter.ragged.longest for fitter in fitters), MOST_RESIDUALS)
    residuals = [
        fitter.ragged.at(
            fitter.data.values - outcome.fitted(),
            fitter.ragged.lengths[:, None] - width + np.arange(width),
        )
        for fitter, outcome in zip(fitters, outcomes, strict=True)
    ]
    base = np.vstack([forecast.mean for forecast in bases])
    base_sd = np.vstack([forecast.sd for forecast in bases])
    leaves, sd = reconcile(hierarchy, method, base, base_sd, np.vstack(residuals))

    # Raising the leaves before they are summed keeps the figures both in bounds and adding up.
    floors = np.vstack([outcome.floor() for outcome in outcomes])
    floors = np.maximum(floors, -np.inf if lower is None else lower)[hierarchy.leaves]
    made = is_made(base)[:, None]
    leaves = np.where(made[hierarchy.leaves], np.maximum(leaves, floors), 0.0)
    mean = np.where(made, hierarchy.summing_matrix() @ leaves, np.nan)
    edges = np.cumsum([len(forecast.mean) for forecast in bases])[:-1]
    return list(map(_moved, bases, np.split(mean, edges), np.split(sd, edges)))


def _moved(base: Forecast, mean: Matrix, sd: Matrix) -> Forecast:
    """The base distribution's shape, with the reconciled mean and sd."""

    def at(score: float) -> Matrix:
        return mean + sd * np.where(base.sd > 0, (base.at(score) - base.mean) / base.sd, score)

    skew = np.where(base.sd > 0, (base.median - base.mean) / base.sd, 0.0)
    sd = np.where(np.isnan(base.sd), np.nan, sd)
    return Forecast(mean, sd, mean + np.nan_to_num(sd) * skew, at, base.normal, base.mean)
