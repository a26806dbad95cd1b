"""The panel of all a hierarchy's nodes, from the panel of its leaves."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.models.base import Texts, count_texts, join_texts, no_texts, text_where
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.series import PanelData
from nightcast.series.design import ClosingValues
from nightcast.series.panel.attributes import changes_of, history_of
from nightcast.series.structure import Hierarchy, check_structure, node_keys, parse


@np.errstate(all="ignore")
def aggregate(leaves: PanelData, structure: str, zero_gaps: bool) -> PanelData:
    """Every node runs to the panel's last time. It sums its leaves, with their gaps filled, and
    takes the mean of their regressors, or their commonest category.
    """
    check_structure(leaves.keys, structure)
    chains = parse(structure)
    keys = node_keys(leaves.keys, chains)
    hierarchy = Hierarchy.of(keys, chains)
    summing = hierarchy.summing_matrix()
    for row in np.flatnonzero(leaves.phases != leaves.phases[0])[:1]:
        raise InputError(
            f"A hierarchy needs its series on the same dates, but {leaves.label(row)} is out of "
            f"step with {leaves.label(0)}. Align them, or set interval and aggregate."
        )
    ragged, first = Ragged(leaves.offsets), leaves.starts.min()
    begins = leaves.starts - first
    ends = begins + leaves.lengths
    width, times = int(ends.max()), ragged.repeat(begins) + ragged.positions

    def laid_out(values: Floats, ahead: Matrix | None = None) -> Matrix:
        grid = np.full((leaves.count, width + (0 if ahead is None else ahead.shape[1])), np.nan)
        grid[ragged.rows, times] = values
        if ahead is not None:
            np.put_along_axis(grid, ends[:, None] + np.arange(ahead.shape[1]), ahead, axis=1)
        return grid

    def summed(grid: Matrix) -> tuple[Matrix, Any]:
        counts = summing @ np.isfinite(grid).astype(np.float64)
        totals = summing @ np.nan_to_num(grid)
        return np.where((counts > 0) & np.isfinite(totals), totals, np.nan), counts

    grid = laid_out(leaves.actuals)
    is_closed = leaves.is_closed(
        np.arange(leaves.count)[:, None], np.arange(width) - begins[:, None]
    )
    was_closed = is_closed & np.isnan(grid) & (np.arange(width) >= begins[:, None])
    ended = np.arange(width) >= ends[:, None]
    if zero_gaps:
        grid[ended & ~leaves.late[:, None]] = 0.0
    # A gap left as nothing would be a dip in every sum above it, and a skipped leaf's share
    # would be handed to the others.
    named = replace(leaves, ignored=tuple(span for span in leaves.ignored if span[2]))
    is_ignored = named.is_ignored(
        np.arange(leaves.count)[:, None], np.arange(width) - begins[:, None]
    )
    known = np.where(was_closed, 0.0, np.where(is_ignored, np.nan, grid))
    counted = np.where(leaves.skipped[:, None], np.nan, _filled(known, leaves.calendar.period))
    totals, _ = summed(counted)
    totals[hierarchy.leaves] = grid
    starts = np.full(hierarchy.count, width)
    for ancestors in hierarchy.ancestors.values():
        np.minimum.at(starts, ancestors, begins)
    begun = np.arange(width) >= starts[:, None]

    def typical(name: str) -> Matrix:
        x = laid_out(leaves.regressors[name], leaves.future[name])
        if name in leaves.events:
            x = np.nan_to_num(Ragged.of_rows(x).carry_forward(x.ravel())).reshape(x.shape)
        if name not in leaves.categories:
            return np.divide(*summed(x))
        codes = _commonest(x, summing)
        # A closure that a sum has never sold under would close it, though some leaves stay open.
        for table in ClosingValues.of(leaves, [name]).tables.values():
            closures = np.flatnonzero(table.any(axis=0)) - 1
            of_open = _commonest(np.where(np.isin(x, closures), np.nan, x)[:, width:], summing)
            past, ahead = codes[:, :width], codes[:, width:]
            for code in closures:
                has_sold = ((past == code) & (np.abs(totals) > 0)).any(axis=1, keepdims=True)
                np.copyto(ahead, of_open, where=(ahead == code) & ~has_sold & ~np.isnan(of_open))
        return codes

    means = {name: typical(name) for name in leaves.regressors}
    history = Ragged.of_lengths(width - starts)
    regressors = {name: mean[:, :width][begun] for name, mean in means.items()}
    if zero_gaps:
        regressors = {name: history.carry_forward(values) for name, values in regressors.items()}

    leaf_notes, stopped = no_texts(hierarchy.count), np.zeros(hierarchy.count, dtype=bool)
    leaf_notes[hierarchy.leaves] = leaves.notes
    stopped[hierarchy.leaves] = ended[:, -1] & ~leaves.skipped & (not zero_gaps)

    def leaves_that(flags: Any, what: str) -> Texts:
        counts = summing @ flags.astype(np.float64)
        counts[hierarchy.leaves] = 0
        return count_texts(counts, f"Leaves {what}")

    reported = np.nan_to_num(laid_out(leaves.present.astype(np.float64)))
    absent = np.isnan(counted).all(axis=1)
    notes = join_texts(
        leaf_notes,
        text_where(
            stopped,
            "It ends before the panel does, and is forecast on regardless. If it has closed, set "
            'stale_after or gaps = "zero".',
        ),
        leaves_that(np.isnan(counted[:, 0]) & ~absent, "that start late"),
        leaves_that(
            (np.isnan(grid) & ~np.isnan(counted) & ~was_closed).any(axis=1),
            "filled in for this sum",
        ),
        leaves_that(absent, "left out of this sum"),
    )
    return replace(
        leaves,
        keys=keys,
        values=totals[begun],
        offsets=history.offsets,
        starts=first + starts,
        phases=np.full(hierarchy.count, leaves.phases[0]),
        regressors=regressors,
        future={name: mean[:, width:] for name, mean in means.items()},
        notes=notes,
        launches=np.full(hierarchy.count, np.nan),
        late=np.isin(np.arange(hierarchy.count), hierarchy.leaves[leaves.late]),
        closed=None if leaves.closed is None else summing @ (~leaves.closed).astype(float) == 0,
        as_read=None,
        filled=None
        if leaves.closed is None and leaves.filled is None
        else (summing @ reported == 0)[begun],
        common_end=True,
        stale_after=None,
        attribute_history={
            name: _shared(history, hierarchy) for name, history in leaves.attribute_history.items()
        },
        skipped=summing @ (~leaves.skipped).astype(np.float64) == 0,
    ).setting_aside()


def _commonest(codes: Matrix, summing: Any) -> Matrix:
    commonest, most = np.full((2, summing.shape[0], codes.shape[1]), [[[np.nan]], [[0]]])
    for code in np.unique(codes[~np.isnan(codes)]):
        votes = summing @ (codes == code).astype(np.float64)
        commonest, most = np.where(votes > most, code, commonest), np.maximum(votes, most)
    return commonest


def _shared(history: pl.Series, hierarchy: Hierarchy) -> pl.Series:
    """For each node and time, the attribute's value if the leaves that have one agree on it."""
    changes = changes_of(history).with_columns(code=pl.col("value").rank("dense").cast(pl.Int128))
    # Codes are all alike when they have no variance, which running sums of their powers show.
    powers = {f"sum_{k}": pl.col("code") ** k for k in range(3)}
    steps = changes.with_columns(
        **{name: each - each.shift(fill_value=0).over("series") for name, each in powers.items()}
    )
    by_node = pl.concat(
        steps.with_columns(node=nodes[steps["series"].to_numpy()])
        for nodes in hierarchy.ancestors.values()
    )
    count, total, squares = map(pl.col, powers)
    agreed = (
        by_node.group_by("node", "tick")
        .agg(pl.sum(*powers))
        .sort("node", "tick")
        .with_columns(pl.col(*powers).cum_sum().over("node"))
        .with_columns(code=pl.when(count * squares == total * total).then(total // count))
        .join(changes.select("code", "value").unique(), "code", "left", maintain_order="left")
    )
    nodes, ticks = agreed["node"].to_numpy(), agreed["tick"].to_numpy()
    return history_of(hierarchy.count, nodes.astype(np.int64), ticks, agreed["value"])


def _filled(grid: Matrix, period: int) -> Matrix:
    """Gaps take the value of a period before, or else the last: never one that a backtest hides."""
    filled = grid.copy()
    for t in np.flatnonzero(np.isnan(grid[:, 1:]).any(axis=0)) + 1:
        for earlier in (t - period, t - 1) if t >= period else (t - 1,):
            filled[:, t] = np.where(np.isnan(filled[:, t]), filled[:, earlier], filled[:, t])
    return filled
