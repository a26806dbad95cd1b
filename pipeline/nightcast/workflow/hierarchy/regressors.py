"""A sum's regressors: the mean of its leaves', or their commonest category."""

from dataclasses import replace
from typing import Any

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.columns import OWN_REGRESSORS
from nightcast.series.design import ClosingValues
from nightcast.series.panel.data import widen
from nightcast.series.structure import Hierarchy


def modelled_matrix(hierarchy: Hierarchy, skipped: Mask, apart: Mask) -> Any:
    """Sparse, nodes by leaves: those that each node's model stands for. The masks are by node."""
    cells = hierarchy.summing_matrix().tocoo()
    nodes, leaves = cells.row, hierarchy.leaves[cells.col]
    cells.data *= (nodes == leaves) | (~skipped[leaves] & (apart[nodes] | ~apart[leaves]))
    matrix = cells.tocsr()
    matrix.eliminate_zeros()
    return matrix


def summed(values: Matrix, summing: Any) -> Matrix:
    """Missing where no leaf has a value."""
    totals = summing @ np.nan_to_num(values)
    totals[(summing @ np.isfinite(values) == 0) | np.isinf(totals)] = np.nan
    return np.asarray(totals)


@np.errstate(all="ignore")
def typical(values: Matrix, summing: Any, is_categorical: bool) -> Matrix:
    if not is_categorical:
        return np.asarray(summed(values, summing) / (summing @ np.isfinite(values)))
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    found = np.where(summing @ ~np.isnan(values) > 0, lowest, np.nan)
    disputed = values[:, lowest < highest]  # most columns are of a calendar, which all leaves share
    commonest, most = np.full((2, summing.shape[0], disputed.shape[1]), [[[np.nan]], [[0]]])
    for code in np.unique(disputed[~np.isnan(disputed)]):
        votes = summing @ (disputed == code)
        commonest[votes > most] = code
        np.maximum(votes, most, out=most)
    found[:, lowest < highest] = commonest
    return found


def with_plans_of_sums(
    nodes: PanelData, hierarchy: Hierarchy, before: dict[str, Matrix] | None = None
) -> PanelData:
    """From the leaves' future. A sum keeps what it has been given since the future `before`."""
    modelled, future = modelled_matrix(hierarchy, nodes.skipped, nodes.is_apart), dict(nodes.future)
    for name in future.keys() - {*nodes.events, *OWN_REGRESSORS}:
        given = future[name][hierarchy.leaves]
        found = typical(given, modelled, name in nodes.categories)
        if name in nodes.categories and (np.fmin.reduce(given) < np.fmax.reduce(given)).any():
            _keep_open(found, given, nodes, name, hierarchy, modelled)
        if before is not None:
            old = widen(before[name], found.shape[1])
            is_new = (future[name] != old) & ~np.isnan(future[name])
            is_touched = modelled @ is_new[hierarchy.leaves] > 0
            found = np.where(is_touched & ~is_new, found, future[name])
        future[name] = found
    return replace(nodes, future=future)


def _keep_open(
    codes: Matrix, given: Matrix, nodes: PanelData, name: str, hierarchy: Hierarchy, modelled: Any
) -> None:
    """A closure that a sum has never sold under would close it, though some leaves stay open."""
    for table in ClosingValues.of(nodes, [name]).tables.values():
        closures = np.flatnonzero(table[hierarchy.leaves].any(axis=0)) - 1
        of_open = typical(np.where(np.isin(given, closures), np.nan, given), modelled, True)
        for code in closures:
            sales = nodes.ragged.tally(
                (nodes.regressors[name] == code) & (np.abs(nodes.actuals) > 0)
            )
            is_wrong = (codes == code) & (sales == 0)[:, None] & ~np.isnan(of_open)
            np.copyto(codes, of_open, where=is_wrong)
