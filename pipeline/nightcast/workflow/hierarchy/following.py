"""Sums that follow their leaves: those that are apart, and those that a what-if moves."""

from functools import reduce

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.series.structure import Hierarchy
from nightcast.workflow.hierarchy.bases import Bases, Moves


def with_leaves_apart(hierarchy: Hierarchy, bases: Bases) -> Bases:
    """Each sum gains the leaves that its model left out. A sum that is apart is just its leaves."""
    if not bases.apart.any():
        return bases
    leaves, summing, apart = hierarchy.leaves, hierarchy.summing_matrix(), bases.apart
    is_replaced = apart.copy()
    is_replaced[leaves] = False

    def of_leaves(values: Matrix) -> Matrix:
        return np.where(bases.is_open, np.nan_to_num(values), 0.0)[leaves]

    def whole(values: Matrix) -> Matrix:
        parts = of_leaves(np.maximum(values, bases.floors))
        added = summing @ (parts * apart[leaves]) * ~apart
        return np.where(is_replaced, summing @ parts + 0 * values, values + added)

    mean, widest = whole(bases.mean), summing @ of_leaves(bases.sd)
    is_scaled = (bases.mean > 0) & (mean > 0)
    scaled = np.where(is_scaled, np.minimum(bases.sd * mean / bases.mean, widest), widest)
    sd = np.where(is_replaced, scaled, bases.sd)
    added = _spread_of_sums(hierarchy, of_leaves(bases.sd * apart), sd * is_replaced)
    paths = None if bases.paths is None else np.array(list(map(whole, bases.paths)))
    return bases._replace(mean=mean, sd=np.where(apart, sd, np.hypot(sd, added)), paths=paths)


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


def what_if(hierarchy: Hierarchy, asked: Bases, planned: Bases, published: Moves) -> Moves:
    """Each leaf keeps what reconciling added to it under the table's own plan, or a share of that
    if it is to sell less. Reconciling anew would spread one leaf's change over all the others.
    """
    leaves, summing, floors = hierarchy.leaves, hierarchy.summing_matrix(), asked.floors
    new, old = np.maximum([asked.mean, planned.mean], floors)
    share = np.where(old > 0, np.clip(new / old, 0, 1), 1.0)

    def followed(new: Matrix, old: Matrix, kept: Matrix) -> Matrix:
        after, before = np.maximum([new, old], floors)
        found = np.where(asked.is_open, np.maximum(after + share * (kept - before), floors), 0.0)
        return np.asarray(
            summing @ np.nan_to_num(np.where(new == old, kept, found))[leaves] + 0 * kept
        )

    # A sum's leaves are taken to err together as much as they did.
    of_leaves = np.where(planned.sd > 0, published.sd * (asked.sd / planned.sd), asked.sd)
    after, before = (summing @ np.nan_to_num(each[leaves]) for each in (of_leaves, published.sd))
    sd = np.where(before > 0, published.sd * (after / before), after)
    drawn = [each for each in (asked.paths, planned.paths, published.paths) if each is not None]
    paths = np.array(list(map(followed, *drawn))) if drawn else None
    return Moves(followed(asked.mean, planned.mean, published.mean), sd, asked.mean, paths)
