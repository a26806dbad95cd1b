"""Fixed names for the keys and the index, so that no user's name can clash in a join."""

import polars as pl

from nightcast.report.plain import TIME, plain_key
from nightcast.series.columns import column


class PlainNames:
    def __init__(self, key: list[str], index: str, schema: pl.Schema) -> None:
        self.key = list(map(plain_key, range(len(key))))
        self._public = dict(zip([*self.key, TIME], [*key, index], strict=True))
        self._types = dict(zip(self.key, schema.dtypes(), strict=False)) | {TIME: schema[index]}

    def plain(self, table: pl.LazyFrame) -> pl.LazyFrame:
        """Keys are found by their places, since one that clashes has another name."""
        plain = dict(zip(table.collect_schema(), self.key, strict=False))
        return self.cast(table.rename(plain | {self._public[TIME]: TIME}, strict=False))

    def cast(self, table: pl.LazyFrame) -> pl.LazyFrame:
        """An earlier run's keys and times in today's types."""
        found = table.collect_schema()
        return table.with_columns(
            column(name).cast(dtype, strict=False)
            for name, dtype in self._types.items()
            if found.get(name, dtype) != dtype
        )

    def public(self, table: pl.LazyFrame) -> pl.LazyFrame:
        """The user's names again, with `key_` before one that the table has taken."""
        taken = {name.casefold() for name in table.collect_schema()}
        names = {}
        for plain, name in self._public.items():
            while name.casefold() in taken:
                name = f"key_{name}"
            names[plain] = name
            taken.add(name.casefold())
        return table.rename(names, strict=False)
