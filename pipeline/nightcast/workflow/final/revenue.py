"""The final units at their prices. A sum has no price, and takes its leaves' revenue."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.series.structure import Hierarchy
from nightcast.workflow.final.roster import SERIES, Roster
from nightcast.workflow.tables.ordered import ordered_sum
from nightcast.workflow.tables.prices import PRICES
from nightcast.workflow.uncertainty.totals import over

REVENUE = "revenue"
_SPAN = [SERIES, "over", "start"]


@dataclass(frozen=True)
class Revenue:
    """NaN stands for units that have no price, and so passes into every sum of them."""

    roster: Roster
    steps: pl.LazyFrame  # with SERIES, `h` and `value`
    spans: pl.LazyFrame | None  # the chosen models' rows of REVENUE_SO_FAR
    nodes: Hierarchy | None

    def of_steps(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        by_step = self._by_step
        return rows.with_columns(_revenue(lambda series, h: by_step[series, h - 1], SERIES, "h"))

    def of_totals(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        by_step = self._by_step

        def total(series: Ints, first: Floats, stop: Floats, so_far: Floats) -> Floats:
            steps, edges = by_step[series], (first[:, None], stop[:, None])
            is_known = np.isfinite(steps)
            ahead = over(np.where(is_known, steps, 0), *edges)
            return so_far + np.where(over(~is_known, *edges) > 0, np.nan, ahead)[:, 0]

        revenue = _revenue(total, SERIES, "first", "stop", "so_far")
        totals = self._spans.lazy().select(*_SPAN, revenue)
        return rows.join(totals, on=_SPAN, how="left", maintain_order="left")

    @cached_property
    def unpriced(self) -> Ints:
        """The series, but for sums, that have units and no price."""
        lacks = np.asarray(np.isnan(self._by_step).any(axis=1))
        if self.spans is not None:
            lacks[self._spans.filter(pl.col("so_far").is_nan())[SERIES].to_numpy()] = True
        series = np.flatnonzero(lacks)
        return series if self.nodes is None else np.intersect1d(series, self.nodes.leaves)

    @cached_property
    def _by_step(self) -> Matrix:
        """Series x step."""
        lists = self.roster.scan(PRICES).select("prices").collect().to_series()
        prices = lists.explode(empty_as_null=False).to_numpy().reshape(len(lists), -1)
        revenue = np.zeros(prices.shape)
        for batch in self.steps.select(SERIES, "h", "value").collect_batches():
            series, h, units = (each.to_numpy() for each in batch)
            with np.errstate(all="ignore"):
                revenue[series, h - 1] = np.where(units == 0, 0, units * prices[series, h - 1])
        if self.nodes is None:
            return revenue
        return np.asarray(self.nodes.summing_matrix() @ revenue[self.nodes.leaves])

    @cached_property
    def _spans(self) -> pl.DataFrame:
        assert self.spans is not None
        rows = self.spans.select(*_SPAN, "first", "stop", pl.col("so_far").fill_null(np.nan))
        spans = rows.collect(engine="streaming").unique(_SPAN, maintain_order=True)
        if self.nodes is None:
            return spans
        leaves = spans.filter(np.isin(spans[SERIES].to_numpy(), self.nodes.leaves))
        places = np.searchsorted(self.nodes.leaves, leaves[SERIES].to_numpy())
        sums = pl.concat(
            leaves.with_columns(pl.Series(SERIES, ancestors[places], pl.Int64))
            .group_by(_SPAN)
            .agg(ordered_sum(pl.col("so_far")))
            for ancestors in self.nodes.ancestors.values()
        )
        spans = spans.drop("so_far").join(sums, on=_SPAN, how="left", maintain_order="left")
        return spans.with_columns(pl.col("so_far").fill_null(0))


def _revenue(of_arrays: Callable[..., Floats], *columns: str) -> pl.Expr:
    """Worked out from these columns a batch at a time, so that the table still streams."""

    def of_batch(batch: pl.Series) -> pl.Series:
        with np.errstate(all="ignore"):
            revenue = of_arrays(*(each.to_numpy() for each in batch.struct.unnest()))
        return pl.Series(np.where(np.isfinite(revenue), revenue, np.nan), nan_to_null=True)

    rows = pl.struct(*columns)
    return rows.map_batches(of_batch, pl.Float64, is_elementwise=True).alias(REVENUE)
