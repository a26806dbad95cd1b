"""Reconciling one model's forecasts across all the chunks of a panel."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.structure import Hierarchy, Method
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.hierarchy.methods import Reconciler

MOST_RESIDUALS = 1000  # the latest of each series, for the covariance
SMALLEST_RATIO = 0.9  # weights flatter the errors that they were chosen on


class Bases(NamedTuple):
    """By chunk: one model's fits, and their forecasts, which are not yet bounded."""

    fits: Sequence[FittedModel]
    forecasts: Sequence[Forecast]

    def stacked(self, name: str) -> Matrix:
        return np.vstack([getattr(each, name) for each in self.forecasts])

    @property
    def paths(self) -> np.ndarray | None:
        drawn = [each.paths for each in self.forecasts if each.paths is not None]
        return np.hstack(drawn) if drawn else None

    @property
    def apart(self) -> Mask:
        """A run of an earlier format has no such node."""
        chunks = (fit.data for fit in self.fits)
        return np.concatenate(
            [np.zeros(x.count, bool) if x.apart is None else x.apart for x in chunks]
        )

    def floors(self, lower: float | None) -> Matrix:
        floors = np.vstack([fit.floor() for fit in self.fits])
        return np.maximum(floors, -np.inf if lower is None else lower)

    @property
    def is_open(self) -> Mask:
        """The steps at which a node has a forecast, and may sell."""
        closed = np.vstack([fit.closed_ahead() for fit in self.fits])
        return is_made(self.stacked("mean"))[:, None] & ~closed

    def moved(self, mean: Matrix, sd: Matrix, paths: np.ndarray | None) -> "Bases":
        """With the same shapes. Each keeps its former mean as `base_mean`."""
        edges = np.cumsum([len(each.mean) for each in self.forecasts])[:-1]
        moved = list(map(_moved, self.forecasts, np.split(mean, edges), np.split(sd, edges)))
        if paths is not None:
            parts = zip(moved, np.split(paths, edges, axis=1), strict=True)
            moved = [replace(each, paths=part) for each, part in parts]
        return self._replace(forecasts=moved)


@np.errstate(all="ignore")
def reconciled(hierarchy: Hierarchy, method: Method, bases: Bases, lower: float | None) -> Bases:
    """The leaves that are apart stay as they are, and the sums' forecasts must include them."""
    chunks = [fit.data for fit in bases.fits]
    width = min(max(data.ragged.longest for data in chunks), MOST_RESIDUALS)

    def latest(values: Iterable[Floats]) -> Matrix:
        return np.vstack(
            [
                data.ragged.at(points, data.lengths[:, None] - width + np.arange(width))
                for data, points in zip(chunks, values, strict=True)
            ]
        )

    errors = latest(fit.errors() for fit in bases.fits)
    base, leaves, summing = bases.stacked("mean"), hierarchy.leaves, hierarchy.summing_matrix()
    made, floors, is_open = is_made(base), bases.floors(lower), bases.is_open[leaves]
    is_fixed = (bases.apart & made)[leaves]
    live = made & (summing @ (made[leaves] & ~is_fixed) > 0)
    reconciler = Reconciler(hierarchy, method, live, errors)

    def coherent(values: Matrix) -> Matrix:
        # A base forecast that is out of bounds would hand its error on to all the others.
        values = np.maximum(values, floors)
        fixed = np.where(is_fixed[:, None] & is_open, values[leaves], 0.0)
        found = reconciler.leaves(values - summing @ fixed) + fixed
        # Raising the leaves before they are summed keeps the figures in bounds and adding up.
        found = np.where(is_open, np.maximum(found, floors[leaves]), 0.0)
        return np.where(made[:, None], summing @ found, np.nan)

    mean, base_sd, paths = coherent(base), bases.stacked("sd"), bases.paths
    actuals = latest(data.values for data in chunks) if method == "top_down" else None
    sd = _spread(reconciler, errors, actuals, base_sd, mean - np.maximum(base, floors))
    paths = None if paths is None else np.array(list(map(coherent, paths)))
    return bases.moved(mean, np.where(live[:, None], sd, base_sd), paths)


def _spread(
    reconciler: Reconciler, errors: Matrix, actuals: Matrix | None, sd: Matrix, moves: Matrix
) -> Matrix:
    """The base sd, scaled by what reconciling would have done to each node's past errors.

    Errors one step ahead say nothing of trends that disagree. So a mean that is moved further than
    those errors would have moved it adds to the variance. Only shares of the total need `actuals`.
    """
    known = np.isfinite(errors)
    errors = np.where(known, errors, 0.0)
    if actuals is not None:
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
