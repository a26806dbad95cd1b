"""The rows of the series that lend or borrow, so that each generation touches only its own."""

from collections.abc import Sequence

import polars as pl

from nightcast.series.columns import by_name


class Pool:
    """A series' rows lie with the last generation that named it, or else with the first to."""

    def __init__(self, rows: pl.LazyFrame, named: Sequence[pl.DataFrame]) -> None:
        """`named` has the keys of each generation's heirs and predecessors."""
        self._named, self._key = named, by_name(named[0].columns)
        turns = pl.concat(keys.with_columns(__nc_turn=k) for k, keys in enumerate(named))
        turns = turns.with_columns(__nc_last=pl.col("__nc_turn").shift().over(self._key))
        firsts = turns.filter(pl.col("__nc_last").is_null()).drop("__nc_last").lazy()
        self._earlier = dict(turns.group_by("__nc_turn").agg(pl.col("__nc_last").unique()).rows())
        self._others = rows.join(firsts, self._key, "anti", nulls_equal=True)
        held = rows.join(firsts, self._key, nulls_equal=True).collect(engine="streaming")
        parts = held.partition_by("__nc_turn", include_key=False, as_dict=True)
        empty = held.drop("__nc_turn").clear()
        self._parts = [parts.get((k,), empty) for k in range(len(named))]

    def take(self, turn: int) -> pl.DataFrame:
        taken = [self._parts[turn]]
        for k in sorted(k for k in self._earlier[turn] if k is not None):
            part, keys = self._parts[k], self._named[turn]
            taken.append(part.join(keys, self._key, "semi", nulls_equal=True))
            self._parts[k] = part.join(keys, self._key, "anti", nulls_equal=True)
        return pl.concat(taken)

    def put(self, turn: int, rows: pl.DataFrame) -> None:
        self._parts[turn] = rows

    def all_rows(self) -> pl.LazyFrame:
        return pl.concat([self._others, pl.concat(self._parts, rechunk=True).lazy()])
