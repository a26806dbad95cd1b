"""When each leaf came and went, and the links that make a sum's history like for like."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.models.life_cycle import life_of
from nightcast.numerics.jit import Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.design.surprises import short_cycle
from nightcast.series.like_for_like import links_of
from nightcast.workflow.hierarchy.grid import Grid
from nightcast.workflow.preparing.classes import durations_of

CELLS_AT_ONCE = 500_000


class Membership(NamedTuple):
    joined: Ints  # the column of each leaf's first own value, or of its launch after zeros
    apart: Mask  # its sums' histories are no guide to it: it is new, has ended, or is about to


def membership_of(grid: Grid, demand: Matrix) -> Membership:
    """`demand` is missing where a leaf's history is borrowed."""
    leaves, joined = grid.leaves, (~np.isnan(demand)).argmax(axis=1)
    apart = np.isnan(demand).all(axis=1) & (leaves.is_forecast | leaves.is_new)
    durations = durations_of(leaves.calendar, leaves.calendar.period)
    count = max(CELLS_AT_ONCE // grid.width, 1)
    for rows in (slice(first, first + count) for first in range(0, leaves.count, count)):
        values = demand[rows]
        if leaves.gaps_are_zero:  # a slow seller's first row may be late by chance
            values = np.where(grid.has_begun[rows] | grid.is_lent[rows], values, 0.0)
            joined[rows] = (~np.isnan(values)).argmax(axis=1)
        life = life_of(
            values.ravel(), grid.is_closed[rows].ravel(), Ragged.of_rows(values), durations
        )
        joined[rows] = np.where(life.woken, grid.width - life.woken, joined[rows])
        apart[rows] |= life.ended > 0
    if leaves.succession is not None:
        apart |= np.isfinite(leaves.succession["shuts"].to_numpy())
    return Membership(joined, apart & ~leaves.skipped)


def links_for(grid: Grid, demand: Matrix, joined: Ints, modelled: Any) -> pl.Series:
    """A sum's earlier history grows by what its new members sold beside the others.

    `modelled` is sparse, nodes by leaves. The ratio is taken again as the members' history grows.
    """
    cycle, by_leaf = short_cycle(grid.leaves.calendar), modelled.tocsc()
    ages = np.unique([1, 2, cycle, 2 * cycle, 4 * cycle])
    is_member = np.arange(grid.width) >= joined[:, None]
    running = np.zeros((len(demand), grid.width + 1))
    np.cumsum(np.where(is_member, np.nan_to_num(demand), 0), axis=1, out=running[:, 1:])
    of_nodes = modelled @ running
    found = [(np.empty(0, np.int64),) * 3 + (np.empty(0),)]
    for start in np.unique(joined[joined > 0]).tolist():
        stops = start + ages[start + ages <= grid.width]
        new, later = joined == start, (joined > start) & (joined < stops[-1])
        nodes = np.unique(by_leaf[:, np.flatnonzero(new)].indices)
        added, unseen = (
            by_leaf[:, rows][nodes] @ running[np.ix_(rows, stops)]
            for rows in map(np.flatnonzero, (new, later))
        )
        whole = of_nodes[np.ix_(nodes, stops)] - of_nodes[nodes, start, None] - unseen
        older = whole - added
        is_telling = (added > 0) & (older > 1e-9 * whole)
        ratios = np.where(is_telling, whole / older, 1.0)
        factors = ratios / np.column_stack([np.ones(len(nodes)), ratios[:, :-1]])
        rows, steps = np.nonzero(factors != 1)
        ticks = np.full(len(rows), grid.ticks[start])
        found.append(
            (
                nodes[rows].astype(np.int64),
                ticks,
                grid.ticks[stops[steps] - 1],
                factors[rows, steps],
            )
        )
    columns = map(np.concatenate, zip(*found, strict=True))
    return links_of(
        modelled.shape[0], pl.DataFrame(list(columns), ["series", "tick", "known", "factor"])
    )
