"""Leaves that a sum would count twice: rows of totals, and series that go on under another key."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.models.base import join_texts, text_where
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.columns import by_name
from nightcast.series.keys import match_rows
from nightcast.series.panel.heirs import former_names
from nightcast.series.structure import Hierarchy, moving_advice
from nightcast.workflow.hierarchy.grid import Grid

NAMES_OF_TOTALS = r"(?i)\b(total|subtotal|all|sum|overall)\b"
ROUNDING, NAMED_SLACK = 0.002, 0.05  # how far a total may be from its parts, without and with one
FEWEST_STEPS = 8  # with sales: fewer may add up by chance


class Doubles(NamedTuple):
    rows: Mask
    note: str
    warning: str  # after the count and an example


def without_doubles(grid: Grid, hierarchy: Hierarchy) -> tuple[PanelData, list[str]]:
    """The leaves, with those skipped; and a warning for each kind."""
    leaves, warnings = grid.leaves, []
    for rows, note, warning in (_totals(grid, hierarchy), *_moved(leaves)):
        if rows.any():
            notes = join_texts(leaves.notes, text_where(rows, note))
            leaves = replace(leaves, skipped=leaves.skipped | rows, notes=notes)
            warnings.append(f"{counted(leaves, rows)} {warning}")
    return leaves, warnings


def counted(leaves: PanelData, rows: Mask) -> str:
    """The start of a warning about these leaves."""
    return f"{rows.sum():,} series, such as {leaves.label(int(rows.argmax()))},"


def _totals(grid: Grid, hierarchy: Hierarchy) -> Doubles:
    """From the lowest level up, so that a grand total is held to its parts without subtotals."""
    leaves = grid.leaves
    texts = (x.cast(pl.String).str.contains(NAMES_OF_TOTALS) for x in leaves.keys)
    is_named = np.any([each.fill_null(False).to_numpy() for each in texts], axis=0)
    slack = np.where(is_named, NAMED_SLACK, ROUNDING)
    sales = _own_sales(grid)
    volumes, found = np.nansum(sales, axis=1), np.zeros(leaves.count, dtype=bool)
    for kept in sorted(hierarchy.ancestors, key=len, reverse=True)[1:]:
        nodes, counts = hierarchy.ancestors[kept], ~found & (volumes != 0)
        others = np.bincount(nodes, volumes * counts)[nodes] - volumes
        has_parts = np.bincount(nodes, counts)[nodes] > np.where(is_named, 1, 2)
        is_near = np.abs(others - volumes) <= slack * np.abs(volumes)
        for row in np.flatnonzero(counts & has_parts & is_near):
            rest = np.flatnonzero(counts & ~found & (nodes == nodes[row]))
            found[row] = _is_sum(sales[row], sales[rest[rest != row]], is_named[row])
    warning = "are sums of others, and are left out so that nothing counts twice. Remove such rows."
    return Doubles(found & ~leaves.skipped, "Left out: it is the sum of other series.", warning)


def _own_sales(grid: Grid) -> Matrix:
    """Each sale once, as a row of totals has it. A stale leaf's are among them."""
    leaves = grid.leaves
    if leaves.succession is None:
        return grid.sales
    former = former_names(leaves.succession["formerly"])[1]
    rows = match_rows(former, leaves.keys, tuple(leaves.keys.columns))[1]
    is_replaced = leaves.skipped & np.isin(np.arange(leaves.count), rows)
    return np.where(grid.is_lent | is_replaced[:, None], np.nan, grid.sales)


def _is_sum(values: Floats, parts: np.ndarray, is_named: bool) -> bool:
    """Unless it is named as one, parts that are fixed shares of it may add up by coincidence."""
    values, parts = np.nan_to_num(values), np.nan_to_num(parts)

    def is_within(slack: float, found: Floats) -> bool:
        return bool(np.abs(found - values).sum() <= slack * np.abs(values).sum())

    if is_named:
        return is_within(NAMED_SLACK, parts.sum(axis=0))
    scaled = (part * values.sum() / part.sum() for part in parts)
    return (
        int(np.count_nonzero(values)) >= FEWEST_STEPS
        and is_within(ROUNDING, parts.sum(axis=0))
        and not all(is_within(NAMED_SLACK / 5, each) for each in scaled)
    )


def _moved(leaves: PanelData) -> Iterator[Doubles]:
    """Where a key only ever follows from the others, a change of it is a move."""
    if leaves.gaps_are_zero or leaves.keys.width < 2:  # zeros follow, and count nothing twice
        return
    rows = np.flatnonzero(leaves.is_forecast)
    first: Ints = leaves.starts[rows]
    spans = pl.DataFrame({"__nc_first": first, "__nc_last": first + leaves.last_reports[rows]})
    table = pl.concat([leaves.keys[rows], spans], how="horizontal")
    for name in leaves.keys.columns:
        others = by_name([x for x in leaves.keys.columns if x != name])
        following = pl.col("__nc_first").shift(-1).over(others, order_by="__nc_first")
        lulls = table.select(following - pl.col("__nc_last")).to_series().to_numpy()
        if not (lulls <= 0).any():
            yield Doubles(
                np.isin(np.arange(leaves.count), rows[lulls > 0]),
                f"Left out: it goes on under another {name}.",
                f"go on under another {name}, and are left out so that nothing counts twice. To "
                f"keep them whole, {moving_advice(name)}",
            )
