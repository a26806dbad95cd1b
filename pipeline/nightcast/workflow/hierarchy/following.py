"""Sums that follow their leaves: those that are apart, and those that a what-if moves."""

from dataclasses import replace
from functools import reduce

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.series.structure import Hierarchy
from nightcast.workflow.hierarchy.reconciling import Bases


@np.errstate(all="ignore")
def with_leaves_apart(hierarchy: Hierarchy, bases: Bases, lower: float | None) -> Bases:
    """Each sum gains the leaves that its model left out. A sum that is apart is just its leaves."""
    apart, leaves, summing = bases.apart[:, None], hierarchy.leaves, hierarchy.summing_matrix()
    if not apart.any():
        return bases
    floors, is_open = bases.floors(lower)[leaves], bases.is_open[leaves]
    is_replaced = apart.copy()
    is_replaced[leaves] = False

    def of_leaves(values: Matrix) -> tuple[Matrix, Matrix]:
        """The sums of them all, and of those that are apart."""
        values = np.where(is_open, np.nan_to_num(values), 0.0)
        return summing @ values, summing @ (values * apart[leaves]) * ~apart

    def whole(values: Matrix) -> Matrix:
        every, added = of_leaves(np.maximum(values[leaves], floors))
        return np.where(is_replaced, every + 0 * values, values + added)

    base, base_sd, paths = bases.stacked("mean"), bases.stacked("sd"), bases.paths
    mean, widest = whole(base), of_leaves(base_sd[leaves])[0]
    scaled = np.where((base > 0) & (mean > 0), np.minimum(base_sd * mean / base, widest), widest)
    sd = np.where(is_replaced, scaled, base_sd)
    of_apart = np.where(is_open & apart[leaves], np.nan_to_num(base_sd[leaves]), 0.0)
    sd = np.where(apart, sd, np.hypot(sd, _spread_of_sums(hierarchy, of_apart, sd * is_replaced)))
    moved = bases.moved(mean, sd, None if paths is None else np.array(list(map(whole, paths))))
    return moved._replace(forecasts=[replace(each, base_mean=None) for each in moved.forecasts])


def _spread_of_sums(hierarchy: Hierarchy, of_leaves: Matrix, of_groups: Matrix) -> Matrix:
    """Leaves err apart, but for those in a node that has an sd `of_groups`, as a new item has."""
    rows = np.flatnonzero(of_leaves.any(axis=1))
    variances, apart = of_leaves[rows] ** 2, hierarchy.summing_matrix() @ of_leaves**2
    inflation = np.nan_to_num(of_groups**2 / apart, posinf=0)
    grouping = {k: x[rows] for k, x in hierarchy.ancestors.items() if inflation[x[rows]].any()}
    found = np.zeros_like(apart)
    for kept, nodes in hierarchy.ancestors.items():
        within = (inflation[x] for finer, x in grouping.items() if set(kept) <= set(finer))
        np.add.at(
            found, nodes[rows], reduce(np.maximum, within, np.ones_like(variances)) * variances
        )
    return np.sqrt(found)


@np.errstate(all="ignore")
def what_if(
    hierarchy: Hierarchy, asked: Bases, planned: Bases, published: Bases, lower: float | None
) -> Bases:
    """Each leaf keeps what reconciling added to it under the table's own plan, or a share of that
    if it is to sell less. Reconciling anew would spread one leaf's change over all the others.
    """
    leaves, summing = hierarchy.leaves, hierarchy.summing_matrix()
    floors, is_open = asked.floors(lower)[leaves], asked.is_open[leaves]
    new, old = (np.maximum(x.stacked("mean")[leaves], floors) for x in (asked, planned))
    share = np.where(old > 0, np.clip(new / old, 0, 1), 1.0)

    def followed(new: Matrix, old: Matrix, kept: Matrix) -> Matrix:
        after, before = (np.maximum(each[leaves], floors) for each in (new, old))
        found = np.where(is_open, np.maximum(after + share * (kept[leaves] - before), floors), 0.0)
        found = np.where((new == old)[leaves], kept[leaves], found)
        return np.asarray(summing @ np.nan_to_num(found) + 0 * kept)

    mean = followed(*(each.stacked("mean") for each in (asked, planned, published)))
    new, old, kept = (each.stacked("sd") for each in (asked, planned, published))
    # A sum's leaves are taken to err together as much as they did.
    of_leaves = np.where(old > 0, kept * (new / old), new)[leaves]
    after, before = (summing @ np.nan_to_num(each) for each in (of_leaves, kept[leaves]))
    sd = np.where(before > 0, kept * (after / before), after)
    drawn = [each.paths for each in (asked, planned, published) if each.paths is not None]
    return asked.moved(mean, sd, np.array(list(map(followed, *drawn))) if drawn else None)
