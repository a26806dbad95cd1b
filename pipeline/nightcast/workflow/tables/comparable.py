"""Test errors on the points that every model scored, for ranking and choosing among models."""

from collections.abc import Callable

import polars as pl

from nightcast.workflow.plan import AccuracyOptions
from nightcast.workflow.tables.accuracy import SET_ASIDE
from nightcast.workflow.tables.columns import TIME
from nightcast.workflow.tables.ordered import ordered_mean

COMPARABLE = "comparable_accuracy"


def comparable_accuracy(
    scan: Callable[[str], pl.LazyFrame], keys: int, options: AccuracyOptions
) -> pl.LazyFrame:
    """`accuracy`, where a value that one model set aside counts for none. It has so many keys."""
    accuracy = scan("accuracy")
    if SET_ASIDE not in (names := accuracy.collect_schema().names()):
        return accuracy
    tested = accuracy.filter(pl.col("type") == "test")
    if tested.head(1).collect().is_empty() or "wild" not in scan("outliers").collect_schema():
        return accuracy
    key, on = names[:keys], [*names[:keys], "model"]

    def points(table: str, index: int, *columns: pl.Expr) -> pl.LazyFrame:
        """Keys and the index are found by place, as a table may have renamed them."""
        renamed = (pl.nth(k).alias(name) for k, name in enumerate(key))
        return scan(table).select(*renamed, pl.nth(keys + index).alias(TIME), *columns, __nc_all=0)

    series, error = [*key, "__nc_all"], pl.col("__nc_error")
    wild = points("outliers", 1, pl.col("wild").alias("__nc_wild")).filter("__nc_wild")
    errors = (
        points(
            "backtest",
            2,
            pl.col("model", "h"),
            (pl.col("actual") - pl.col("mean")).alias("__nc_error"),
        )
        .filter(options.is_scored(pl.col("h")))
        .join(wild, series, "semi", nulls_equal=True, maintain_order="left")
        .join(wild, [*series, TIME], "anti", nulls_equal=True, maintain_order="left")
        .group_by(on)
        .agg(__nc_mae=ordered_mean(error.abs()), __nc_rmse=ordered_mean(error**2).sqrt())
    )
    # A wild value in the history swells the scale of the models that kept it.
    shared = {
        name: pl.coalesce(
            pl.col(f"__nc_{x}") / (pl.col(x) / pl.col(name)).min().over(key or 1), name
        )
        for name, x in (("mase", "mae"), ("rmsse", "rmse"))
    } | {x: pl.coalesce(f"__nc_{x}", x) for x in ("mae", "rmse")}
    tested = tested.join(errors, on, "left", nulls_equal=True, maintain_order="left")
    return pl.concat(
        [accuracy.filter(type="training"), tested.with_columns(**shared).select(names)]
    )
