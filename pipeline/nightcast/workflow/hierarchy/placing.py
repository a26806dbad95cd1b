"""Where each leaf lies in the structure, and the attributes that each node has."""

import numpy as np
import polars as pl

from nightcast.series import PanelData
from nightcast.series.panel.attributes import changes_of, history_of
from nightcast.series.structure import Chains, Hierarchy, check_names


def places_of(leaves: PanelData, chains: Chains) -> pl.DataFrame:
    """The attributes that the structure names, and then the keys."""
    key = leaves.keys.columns
    check_names(chains, key, list(leaves.attribute_history))
    attributes = [
        _latest(leaves, name, next((x for x in chain[depth:] if x in key), None))
        for chain in chains
        for depth, name in enumerate(chain)
        if name not in key
    ]
    return pl.DataFrame([*attributes, *leaves.keys.get_columns()])


def _latest(leaves: PanelData, name: str, child: str | None) -> pl.Series:
    """An item that changes category does so in the stores that have not sold it since, too."""
    last = leaves.attribute_history[name].list.last().struct.unnest()
    if child is None:
        return last["value"].alias(name)
    rows = last.with_columns(child=leaves.keys[child], seen=leaves.starts + leaves.last_reports)
    order = pl.col("value").is_not_null(), "tick", "value"
    since, newest = (pl.col(x).sort_by(order).last().over("child") for x in ("tick", "value"))
    is_outdated = pl.col("value").is_null() | ((pl.col("seen") < since) & (pl.col("tick") < since))
    return rows.select(pl.when(is_outdated).then(newest).otherwise("value").alias(name)).to_series()


def shared_history(history: pl.Series, hierarchy: Hierarchy) -> pl.Series:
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
