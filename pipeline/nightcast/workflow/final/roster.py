"""A panel's series by number, for the tables that are made from other tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Ints
from nightcast.numerics.ragged import Mask
from nightcast.series.panel.attributes import latest_values
from nightcast.series.panel.data import stored_prefix
from nightcast.series.panel.heirs import former_names
from nightcast.series.structure import LEVEL, HierarchyOptions, levels, parse

SERIES = "__nc_number"


def leaf_level(hierarchy: HierarchyOptions) -> str:
    return list(levels(parse(hierarchy.structure)))[-1]


def are_leaves(keys: pl.DataFrame, hierarchy: HierarchyOptions | None) -> Mask:
    """Without a hierarchy, every series is one."""
    if hierarchy is None:
        return np.ones(keys.height, dtype=bool)
    return (keys[LEVEL] == leaf_level(hierarchy)).to_numpy()


def as_labels(values: pl.Series) -> pl.Series:
    """An attribute's values as text."""
    texts = values.alias("").cast(pl.String)
    return texts.str.replace(r"\.0$", "") if values.dtype.is_float() else texts


@dataclass(frozen=True)
class Roster:
    scan: Callable[[str], pl.LazyFrame]  # a table by its name
    key: Sequence[str]
    attribute_names: Sequence[str]

    @cached_property
    def keys(self) -> pl.DataFrame:
        """Each series' number in SERIES, and then its keys under names that cannot clash."""
        rows = self._with_plain_keys("state/series")
        return rows.select(pl.int_range(pl.len()).alias(SERIES), *self.plain_key).collect()

    @property
    def plain_key(self) -> list[str]:
        return [f"__nc_key_{k}" for k in range(len(self.key))]

    @cached_property
    def attributes(self) -> dict[str, pl.Series]:
        """Each series' latest values."""
        rows, prefix = self.scan("state/series"), stored_prefix(list(self.key))
        return {
            name: latest_values(rows.select(f"{prefix}attribute_{k}").collect().to_series())
            for k, name in enumerate(self.attribute_names)
        }

    @cached_property
    def former_names(self) -> tuple[Ints, pl.DataFrame] | None:
        """The keys that have been replaced, each with the series that now stands for it."""
        rows, name = self.scan("state/series"), stored_prefix(list(self.key)) + "succession"
        if name not in rows.collect_schema():
            return None
        return former_names(rows.select(name).collect().to_series().struct.field("formerly"))

    def numbered(self, table: str) -> pl.LazyFrame:
        """A table's rows in order, with SERIES."""
        rows, on = self._with_plain_keys(table), self.plain_key
        if not on:
            return rows.with_columns(pl.lit(0, pl.Int64).alias(SERIES))
        return rows.join(self.keys.lazy(), on=on, nulls_equal=True, maintain_order="left")

    def _with_plain_keys(self, table: str) -> pl.LazyFrame:
        rows = self.scan(table)
        return rows.rename(dict(zip(rows.collect_schema(), self.plain_key, strict=False)))
