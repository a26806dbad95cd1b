"""Reading the rows of the chosen series, each table once for all of them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from nightcast.report.embedded.shortening import all_shortened
from nightcast.report.labels import outer_levels
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect

FIT = ["rank", "model"]
_MOST_LISTED = 16

Fit = tuple[int, str]  # a series' rank and a model's name


class Reader:
    def __init__(self, run: Run, chosen: pl.DataFrame) -> None:
        self._run, self._chosen = run, chosen.lazy().select(*run.key, "rank")
        self.bounds = [
            f"{side}_{level}" for level in outer_levels(run.levels) for side in ("lo", "hi")
        ]

    def read(self, table: pl.LazyFrame, *columns: str, by: Sequence[str] = FIT) -> pl.DataFrame:
        rows = table.join(self._chosen, on=self._run.key, nulls_equal=True, maintain_order="left")
        return collect(rows.select(*by, *columns))

    def rows(self, table: pl.LazyFrame, *columns: str) -> dict[Fit, list[Row]]:
        rows = defaultdict(list)
        for row in all_shortened(self.read(table, *columns)).iter_rows(named=True):
            rows[row.pop("rank"), row.pop("model")].append(row)
        return rows

    def listed(self, table: str, *columns: str) -> dict[Fit, list[list[Any]]]:
        """The first few rows of each fit and kind of span, of a table that a run may lack."""
        listed = defaultdict(list)
        if self._run.has(table):
            rows = self.read(self._run.scan(table), *columns)
            group = [*FIT, "over"] if "over" in columns else FIT
            rows = rows.filter(pl.int_range(pl.len()).over(group) < _MOST_LISTED)
            times = (name for name in columns if name in (TIME, "start", "end"))
            for rank, model, *cells in all_shortened(self.with_iso(rows, *times)).iter_rows():
                listed[rank, model].append(cells)
        return listed

    def totals(self, table: str, figure: str) -> dict[Fit, list[list[Any]]]:
        return self.listed(
            table, "over", "start", "end", "actual_so_far", figure, *self.bounds[-2:]
        )

    def bands(self, lists: Row) -> list[list[Any]]:
        """The lower and the upper bounds of each interval that is drawn."""
        sides = [lists[name] for name in self.bounds]
        return [sides[k : k + 2] for k in range(0, len(sides), 2)]

    def with_iso(self, rows: pl.DataFrame, *names: str) -> pl.DataFrame:
        """Series share their times, so each is written once."""
        for name in names:
            times = rows[name].unique()
            texts = self._run.clock.iso(times)
            rows = rows.with_columns(
                rows[name].replace_strict(times, texts, return_dtype=pl.String)
            )
        return rows


def lists_of(steps: pl.DataFrame) -> dict[Fit, Row]:
    """Each fit's columns as lists, which are empty for a fit with no rows."""
    lists = steps.group_by(FIT).agg(pl.all())
    by_fit = {(row["rank"], row["model"]): row for row in lists.iter_rows(named=True)}
    return defaultdict(lambda: defaultdict(list), by_fit)
