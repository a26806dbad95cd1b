"""What is forecast for each series and for the whole table, beside what has just been."""

import polars as pl

from nightcast.report.plain import TIME
from nightcast.report.run import Run, collect
from nightcast.report.steps import Steps

LARGE_SHARE = 0.01  # of the table's volume, or of its series
IS_OVERRIDDEN = (pl.col("value") != pl.col("baseline")) | pl.col("comment").is_not_null()


def series_outlooks(run: Run, steps: Steps) -> pl.DataFrame:
    """A row per series, with the sums that `combined` reads, and any order.

    A series `is_counted` in the table's totals if it is a leaf with a forecast past the table's
    last time. Its `lag` is the number of steps by which its own data end before that.
    """
    step = pl.col("step")
    spans = {"soon": step.is_between(1, run.clock.soon), "ahead": step > 0, "total": pl.lit(True)}
    sums: dict[str, pl.Expr] = {}
    for name, is_inside in spans.items():
        sums |= _sum_and_count(name, pl.when(is_inside).then("value"))
        if run.has_revenue:
            sums |= _sum_and_count(f"{name}_revenue", pl.when(is_inside).then("revenue"))
    facts = {"lag": (pl.col("h") - step).max(), "is_overridden": IS_OVERRIDDEN.any()}
    actual = pl.col("actual")
    last = _sum_and_count("last", actual) | {"gaps": actual.null_count()}
    tables = [
        steps.ahead().group_by(run.key).agg(pl.first("model"), **facts, **sums),
        steps.behind(run.clock.soon).group_by(run.key).agg(**last),
    ]
    if run.has("orders"):
        tables.append(run.keyed("orders").select(*run.key, "order"))
    is_counted = pl.col("is_leaf") & (pl.col("ahead_count").fill_null(0) > 0)
    return run.joined(run.series, *map(collect, tables)).with_columns(
        pl.col("is_overridden").fill_null(False),
        is_counted=is_counted,
        is_unordered=is_counted & pl.col("order").is_null() if run.has("orders") else False,
    )


def combined(run: Run, *spans: str) -> dict[str, pl.Expr]:
    """The figures of any group of outlooks over these spans: totals, or else averages.

    The spans are `soon`, all that lies `ahead` of the table's last time, and the `total` forecast.
    The `last` steps are as many as `soon`, and are `gappy` if they lack a value.
    """
    figures = {}
    for name in (*spans, "last"):
        total, count = pl.sum(name), pl.sum(f"{name}_count")
        figures[name] = pl.when(count > 0).then(total if run.is_amount else total / count)
    for name in spans if run.has_revenue else ():
        # A sum that lacks a price is null, as in the tables, and not too low.
        is_priced = pl.sum(f"{name}_revenue_count") == pl.sum(f"{name}_count")
        figures[f"{name}_revenue"] = pl.when(is_priced).then(pl.sum(f"{name}_revenue"))
    finite = {name: pl.when(each.is_finite()).then(each) for name, each in figures.items()}
    return finite | {"gappy": pl.sum("gaps") > 0}


def whole_table(run: Run, steps: Steps, outlooks: pl.DataFrame) -> pl.DataFrame:
    """By `step`, the counted series as one: the `actual`, or the `value` and its `baseline`.

    A step `is_short` if it lacks enough more of their values than usual to show in its figure.
    """
    others = outlooks.filter(~pl.col("is_counted")).select(run.key)

    def counted(rows: pl.LazyFrame) -> pl.LazyFrame:
        if others.is_empty():
            return rows
        return rows.join(others.lazy(), run.key, "anti", nulls_equal=True)

    values, is_missing = counted(steps.behind(run.drawn)), pl.col("actual").is_null()
    behind = collect(
        values.group_by("step").agg(pl.min(TIME), as_one(run, "actual"), is_short=is_missing.any())
    )
    if behind["is_short"].any():
        sizes = outlooks.filter("is_counted").select(*run.key, size=pl.col("ahead").abs())
        gaps = values.filter(is_missing).join(sizes.lazy(), run.key, nulls_equal=True)
        lacking = collect(gaps.group_by("step").agg(pl.sum("size")))
        size = pl.col("size").fill_null(0)
        is_short = size - size.median() >= LARGE_SHARE * float(sizes["size"].sum())
        behind = behind.join(lacking, "step", "left").with_columns(is_short=is_short).drop("size")
    by_step = counted(steps.ahead()).filter(pl.col("step") > 0).group_by("step")
    ahead = by_step.agg(pl.min(TIME), as_one(run, "value"), as_one(run, "baseline"))
    return pl.concat([behind, collect(ahead)], how="diagonal").sort("step")


def as_one(run: Run, name: str) -> pl.Expr:
    """A column's sum, or its average if values do not add up."""
    each = pl.sum(name) if run.is_amount else pl.mean(name)
    return pl.when(pl.col(name).count() > 0, each.is_finite()).then(each).alias(name)


def _sum_and_count(name: str, values: pl.Expr) -> dict[str, pl.Expr]:
    return {name: values.sum(), f"{name}_count": values.count().cast(pl.Int64)}
