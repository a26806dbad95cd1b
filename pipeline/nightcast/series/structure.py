"""How keys nest and cross, and which leaves each node sums."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import field_validator

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.numerics.jit import Ints
from nightcast.options import Options
from nightcast.series.keys import distinct_keys, in_key_order, key_columns, match_rows

LEVEL = "level"
TOTAL = "Total"
MOST_LEVELS, MOST_SUMS = 4_096, 2_000_000
_FEWER = "Nest with / the names that lie within each other, or cross fewer."

Method = Literal["mint_shrink", "wls_var", "wls_struct", "ols", "top_down", "bottom_up", "none"]
Chains = tuple[tuple[str, ...], ...]


class HierarchyOptions(Options):
    structure: str
    method: Method = "mint_shrink"

    @field_validator("structure")
    @classmethod
    def _parses(cls, structure: str) -> str:
        names = [name for chain in parse(structure) for name in chain]
        if not all(names) or len(set(names)) < len(names):
            raise ValueError(
                f"{structure!r} must name each key once, joined by / to nest and * to cross, as in "
                '"State/Region * Purpose".'
            )
        if (count := prod(len(chain) + 1 for chain in parse(structure))) > MOST_LEVELS:
            raise ValueError(
                f"it makes {count:,} levels, and {MOST_LEVELS:,} are allowed. {_FEWER}"
            )
        return structure


def parse(structure: str) -> Chains:
    """The nested chains that are crossed with each other."""

    def bare(text: str) -> str:
        text = text.strip()
        return text[1:-1] if text.startswith("(") and text.endswith(")") else text

    return tuple(tuple(n.strip() for n in bare(part).split("/")) for part in structure.split("*"))


def levels(chains: Chains) -> dict[str, tuple[str, ...]]:
    """Each level's name and the keys that it keeps, from the total down to the leaves."""
    found = {}
    for depths in product(*(range(len(chain) + 1) for chain in chains)):
        kept = [chain[:depth] for chain, depth in zip(chains, depths, strict=True) if depth]
        name = " * ".join("/".join(chain) for chain in kept)
        name = f"({name})" if name == TOTAL else name or TOTAL
        found[name] = tuple(key for chain in kept for key in chain)
    return found


def stored_name(key: str) -> str:
    """A key called `level` makes way for the column of that name."""
    return f"key_{key}" if key.casefold() == LEVEL else key


def leaf_keys(
    key: Sequence[str], hierarchy: HierarchyOptions | None, attributes: Collection[str]
) -> dict[str, str]:
    """The user's keys, each with its name among those of a panel that may be of nodes."""
    if hierarchy is None:
        return {name: name for name in key}
    names = {stored_name(name): name for chain in parse(hierarchy.structure) for name in chain}
    return {names[stored]: stored for stored in key[1:] if names[stored] not in attributes}


def node_keys(leaves: pl.DataFrame, chains: Chains) -> pl.DataFrame:
    """The level and keys of every node, in key order. A key that is summed over is null."""
    frames = [
        pl.DataFrame(
            [
                pl.Series(LEVEL, [name] * nodes.height),
                *(
                    (nodes[key] if key in kept else leaves[key].clear(nodes.height)).alias(
                        stored_name(key)
                    )
                    for key in leaves.columns
                ),
            ]
        )
        for name, kept in levels(chains).items()
        for nodes in [distinct_keys(leaves, kept)]
    ]
    return in_key_order(pl.concat(frames), tuple(frames[0].columns))


@dataclass(frozen=True)
class Hierarchy:
    count: int  # of nodes
    ancestors: dict[tuple[str, ...], Ints]  # for each level's keys, the node above each leaf

    @classmethod
    def of(cls, nodes: pl.DataFrame, chains: Chains) -> "Hierarchy":
        """From the keys that `node_keys` gave."""
        by_name = levels(chains)
        leaves = nodes.filter(nodes[LEVEL] == list(by_name)[-1])
        ancestors = {}
        for name, kept in by_name.items():
            rows = np.flatnonzero((nodes[LEVEL] == name).to_numpy())
            ancestors[kept] = rows[
                match_rows(leaves, nodes[rows], tuple(map(stored_name, kept)))[1]
            ]
        return cls(nodes.height, ancestors)

    @property
    def leaves(self) -> Ints:
        return list(self.ancestors.values())[-1]

    @property
    def descent(self) -> list[Ints]:
        """A strictly nested path of levels from the total to the leaves, adding a key at a time."""
        keys = list(self.ancestors)[-1]
        return [self.ancestors[keys[:depth]] for depth in range(len(keys) + 1)]

    def summing_matrix(self) -> Any:
        """Sparse, nodes by leaves."""
        from scipy.sparse import csr_array

        rows, width = np.concatenate(list(self.ancestors.values())), len(self.leaves)
        columns = np.tile(np.arange(width), len(self.ancestors))
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(self.count, width))


def check_names(chains: Chains, key: Sequence[str], attributes: Sequence[str]) -> None:
    named, known = [name for chain in chains for name in chain], [*key, *attributes]
    for name in (name for name in named if name not in known):
        raise InputError(
            f"The hierarchy's structure names {name!r}, which is not a key or an attribute. Add it "
            f"to one of those. {suggest(name, known)}"
        )
    for name in (name for name in key if name not in named):
        raise InputError(f"The hierarchy's structure leaves out the key {name!r}. Add it.")


def check_size(leaves: pl.DataFrame, chains: Chains) -> None:
    """The largest levels are counted first, so that a refusal comes soon."""
    count = 0
    for kept in sorted(levels(chains).values(), key=len, reverse=True)[1:-1]:
        if (count := count + key_columns(leaves, kept).n_unique()) > MOST_SUMS:
            raise InputError(f"The hierarchy's structure makes over {MOST_SUMS:,} sums. {_FEWER}")


def check_nesting(leaves: pl.DataFrame, chains: Chains, key: Sequence[str]) -> None:
    """Refuse a structure that these keys and attributes contradict."""
    for parent, child in (pair for chain in chains for pair in pairwise(chain)):
        pairs = distinct_keys(leaves, (child, parent))
        repeated = pairs.filter(pairs[child].is_duplicated() & pairs[child].is_not_null())
        if repeated.height:
            (value, first), (_, second) = repeated.head(2).rows()
            moved = f" If it has only moved, {moving_advice(parent)}" * (parent in key)
            raise InputError(
                f"The structure nests {child} in {parent}, but {child} = {value} is in both "
                f"{parent} = {first} and {parent} = {second}. Correct the data, or cross the "
                f"two with * in place of /.{moved}"
            )


def moving_advice(name: str) -> str:
    return f"make {name} an attribute and not a key, so that a series takes its history along."
