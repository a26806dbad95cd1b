"""Reconciling one model's forecasts across all the chunks of a panel."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.series.structure import Hierarchy, Method
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.hierarchy.methods import Reconciler

MOST_RESIDUALS = 1000  # the latest of each series, for the covariance
SMALLEST_RATIO = 0.9  # weights flatter the errors that they were chosen on


@np.errstate(all="ignore")
def reconciled(
    hierarchy: Hierarchy,
    method: Method,
    fits: Sequence[FittedModel],
    bases: Sequence[Forecast],
    lower: float | None,
) -> list[Forecast]:
    """`bases` has the forecast of each chunk's fit, not yet bounded."""
    chunks = [fit.data for fit in fits]
    width = min(max(data.ragged.longest for data in chunks), MOST_RESIDUALS)

    def latest(values: Iterable[Floats]) -> Matrix:
        return np.vstack(
            [
                data.ragged.at(points, data.lengths[:, None] - width + np.arange(width))
                for data, points in zip(chunks, values, strict=True)
            ]
        )

    errors = latest(fit.errors() for fit in fits)
    base, base_sd = np.vstack([each.mean for each in bases]), np.vstack([each.sd for each in bases])
    reconciler, made = Reconciler(hierarchy, method, is_made(base), errors), is_made(base)[:, None]
    floors = np.maximum(
        np.vstack([fit.floor() for fit in fits]), -np.inf if lower is None else lower
    )
    closed = np.vstack([fit.closed_ahead() for fit in fits])

    def coherent(values: Matrix) -> Matrix:
        # A base forecast that is out of bounds would hand its error on to all the others.
        leaves = reconciler.leaves(np.maximum(values, floors))
        # Raising the leaves before they are summed keeps the figures in bounds and adding up.
        leaves = np.where(
            (made & ~closed)[hierarchy.leaves], np.maximum(leaves, floors[hierarchy.leaves]), 0.0
        )
        return np.where(made, reconciler.summing @ leaves, np.nan)

    mean = coherent(base)
    actuals = latest(data.values for data in chunks)
    sd = _spread(reconciler, errors, actuals, base_sd, mean - np.maximum(base, floors))
    edges = np.cumsum([len(forecast.mean) for forecast in bases])[:-1]
    moved = list(map(_moved, bases, np.split(mean, edges), np.split(sd, edges)))
    if drawn := [each.paths for each in bases if each.paths is not None]:
        paths = np.split(np.array(list(map(coherent, np.hstack(drawn)))), edges, axis=1)
        moved = [replace(each, paths=part) for each, part in zip(moved, paths, strict=True)]
    return moved


def _spread(
    reconciler: Reconciler, errors: Matrix, actuals: Matrix, sd: Matrix, moves: Matrix
) -> Matrix:
    """The base sd, scaled by what reconciling would have done to each node's past errors.

    Errors one step ahead say nothing of trends that disagree. So a mean that is moved further than
    those errors would have moved it adds to the variance.
    """
    known = np.isfinite(errors)
    errors = np.where(known, errors, 0.0)
    if reconciler.method == "top_down":
        after = np.nan_to_num(actuals) - reconciler.summing @ reconciler.leaves(actuals - errors)
    else:
        after = reconciler.summing @ reconciler.leaves(errors)
    rows = Ragged.of_rows(errors)

    def size(values: Matrix) -> Matrix:
        return rows.root_mean_square(np.where(known, values, np.nan).ravel())[:, None]

    ratio, usual_move = (
        np.nan_to_num(size(each) / size(errors), nan=1, posinf=1)
        for each in (after, after - errors)
    )
    distance, usual = np.abs(moves), usual_move * sd
    further = np.sqrt(np.maximum(distance - usual, 0)) * np.sqrt(distance + usual)
    return np.hypot(np.maximum(ratio, SMALLEST_RATIO) * sd, further)


def _moved(base: Forecast, mean: Matrix, sd: Matrix) -> Forecast:
    """The base distribution's shape, with the reconciled mean and sd."""

    def at(score: Any) -> Matrix:
        return mean + sd * np.where(base.sd > 0, (base.at(score) - base.mean) / base.sd, score)

    skew = np.where(base.sd > 0, (base.median - base.mean) / base.sd, 0.0)
    sd = np.where(np.isnan(base.sd), np.nan, sd)
    return Forecast(
        mean, sd, mean + np.nan_to_num(sd) * skew, at, base.normal, base.mean, base.whole
    )
