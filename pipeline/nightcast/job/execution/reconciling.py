"""A hierarchy's two passes over its chunks, between which only plain figures are in memory.

The first pass saves each chunk's `Bases`. They are reconciled, and the second pass applies the
`Moves` to the chunk's stored fits, and makes the tables that depend on them.
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import polars as pl

from nightcast.job.execution.checkpoints import Checkpoints
from nightcast.series.columns import by_name
from nightcast.series.structure import Hierarchy, parse
from nightcast.workflow.fitting.context import Origin
from nightcast.workflow.hierarchy.bases import Bases, Moves
from nightcast.workflow.hierarchy.reconciling import moves_of
from nightcast.workflow.plan import Plan

Figures = TypeVar("Figures", Bases, Moves)


def name_of(kind: type[Figures], origin: Origin) -> str:
    return f"{kind.__name__.lower()}.{origin.cut}.{origin.window}"


def as_table(by_model: Mapping[str, Figures]) -> pl.DataFrame:
    """A row for each node, and a column of arrays for each model and field."""
    return pl.DataFrame(
        pl.Series(f"{name}/{field}", values)
        for name, figures in by_model.items()
        for field, values in figures._asdict().items()
        if values is not None
    )


def from_table(kind: type[Figures], table: pl.LazyFrame, model: str) -> Figures:
    names = {x: f"{model}/{x}" for x in kind._fields if f"{model}/{x}" in table.collect_schema()}
    columns = table.select(by_name(list(names.values()))).collect()
    return kind(**{field: columns[name].to_numpy() for field, name in names.items()})


def save_moves(
    checkpoints: Checkpoints,
    keys: pl.DataFrame,
    sizes: list[int],
    plan: Plan,
    origins: Sequence[Origin],
) -> None:
    assert plan.hierarchy is not None
    nodes, chunks = Hierarchy.of(keys, parse(plan.hierarchy.structure)), range(len(sizes))
    for origin in origins:
        tables, moves = [checkpoints.read(k, name_of(Bases, origin)) for k in chunks], {}
        for model in plan.models:
            bases = Bases.concat([from_table(Bases, table, model) for table in tables])
            moves[model] = moves_of(nodes, plan.hierarchy.method, plan.models[model], bases).split(
                sizes
            )
        for k in chunks:
            table = as_table({model: parts[k] for model, parts in moves.items()})
            checkpoints.save(k, {name_of(Moves, origin): table})
