"""Making one model's forecasts add up, across all the nodes of a hierarchy."""

import numpy as np

from nightcast.models.base import Model
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.structure import Hierarchy, Method
from nightcast.workflow.distributions.forecast import is_made
from nightcast.workflow.hierarchy.bases import Bases, Moves
from nightcast.workflow.hierarchy.following import what_if, with_leaves_apart
from nightcast.workflow.hierarchy.methods import Reconciler

SMALLEST_RATIO = 0.9  # weights flatter the errors that they were chosen on


@np.errstate(all="ignore")
def moves_of(
    hierarchy: Hierarchy, method: Method, model: Model, bases: Bases, planned: Bases | None = None
) -> Moves:
    """In a what-if, `planned` are the bases under the table's own plan."""
    bases = with_leaves_apart(hierarchy, bases)
    if method == "none":
        return Moves(bases.mean, bases.sd, None, bases.paths)
    if planned is None:
        return _reconciled(hierarchy, method, model, bases)
    planned = with_leaves_apart(hierarchy, planned)
    return what_if(hierarchy, bases, planned, _reconciled(hierarchy, method, model, planned))


def _reconciled(hierarchy: Hierarchy, method: Method, model: Model, bases: Bases) -> Moves:
    """The leaves that are apart stay as they are."""
    assert bases.errors is not None
    leaves, summing, floors = hierarchy.leaves, hierarchy.summing_matrix(), bases.floors
    made, is_open, apart = is_made(bases.mean), bases.is_open[leaves], bases.apart[leaves]
    live = made & (summing @ (made[leaves] & ~apart[:, 0]) > 0)
    errors = _as_if_independent(bases.errors, hierarchy, live) if model.is_guarded else bases.errors
    reconciler = Reconciler(hierarchy, method, live, errors)

    def coherent(values: Matrix) -> Matrix:
        # A base forecast that is out of bounds would hand its error on to all the others.
        values = np.maximum(values, floors)
        fixed = np.where(apart & is_open, values[leaves], 0.0)
        found = reconciler.leaves(values - summing @ fixed) + fixed
        # Raising the leaves before they are summed keeps the figures in bounds and adding up.
        found = np.where(is_open, np.maximum(found, floors[leaves]), 0.0)
        return np.where(made[:, None], summing @ found, np.nan)

    mean = coherent(bases.mean)
    moves = mean - np.maximum(bases.mean, floors)
    sd = _spread(reconciler, bases.errors, bases.values, bases.sd, moves)
    paths = None if bases.paths is None else np.array(list(map(coherent, bases.paths)))
    return Moves(mean, np.where(live[:, None], sd, bases.sd), bases.mean, paths)


def _as_if_independent(errors: Matrix, hierarchy: Hierarchy, live: Mask) -> Matrix:
    """Each sum's errors, cut to the size that they would have if its leaves erred independently.

    Leaves that learn from one panel share a bias, which their errors one step ahead do not show.
    Their sum would therefore be trusted over the sum's own forecast.
    """
    sizes = np.nan_to_num(Ragged.of_rows(errors).root_mean_square(errors.ravel())) * live
    variances = (sizes / (sizes.max() or 1.0)) ** 2
    summed = hierarchy.summing_matrix() @ variances[hierarchy.leaves]
    return errors * np.sqrt(np.where(summed > 0, np.minimum(summed / variances, 1), 1))[:, None]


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
