"""What is forecast for each series and for the whole table, beside what has just been."""

import polars as pl

from nightcast.report.past import Past
from nightcast.report.plain import TIME
from nightcast.report.run import Run, collect

LARGE_SHARE = 0.01  # of the table's volume, or of its series
ORDER = ("order", "arrives", "on_hand", "incoming", "demand", "stockout_risk")


def series_outlooks(run: Run, past: Past) -> pl.DataFrame:
    """A row per series, with the sums that `combined` reads, and any order.

    A series `is_counted` in the table's totals if it is a leaf that is forecast from the table's
    last time. Any other would be counted twice, or over other dates.
    """
    steps, is_soon = run.published(), pl.col("h") <= run.clock.soon
    sums = {
        "model": pl.col("model").first(),
        "first_time": pl.col(TIME).min(),
        "first_h": pl.col("h").min(),
        "is_overridden": is_overridden().any(),
        **_sum_and_count("soon", pl.when(is_soon).then("value")),
        **_sum_and_count("total", pl.col("value")),
    }
    if "revenue" in steps.collect_schema():
        sums |= _sum_and_count("soon_revenue", pl.when(is_soon).then("revenue"))
        sums |= _sum_and_count("total_revenue", pl.col("revenue"))
    ahead = collect(steps.group_by(run.key).agg(**sums))
    origins = run.calendar.ticks(ahead["first_time"]) - ahead["first_h"].to_numpy()
    ahead = ahead.with_columns(is_current=origins == past.last_tick).drop("first_time", "first_h")

    actual = pl.col("actual")
    behind = past.values(run.clock.soon).group_by(run.key)
    behind = behind.agg(**_sum_and_count("last", actual), gaps=actual.null_count())
    tables = [ahead, collect(behind)]
    if run.has("orders"):
        tables.append(collect(run.keyed("orders").select(*run.key, *ORDER)))
    rows = run.joined(run.series, *tables)
    return rows.with_columns(
        pl.col("is_current", "is_overridden").fill_null(False),
        is_counted=pl.col("is_leaf") & pl.col("is_current").fill_null(False),
    )


def is_overridden() -> pl.Expr:
    return (pl.col("value") != pl.col("baseline")) | pl.col("comment").is_not_null()


def combined(run: Run, outlooks: pl.DataFrame) -> dict[str, pl.Expr]:
    """The figures of any group of series: their totals, or else their averages."""
    figures = {}
    for name in ("soon", "total", "last"):
        total, count = pl.sum(name), pl.sum(f"{name}_count")
        figures[name] = pl.when(count > 0).then(total if run.is_amount else total / count)
    for name in ("soon", "total") if "total_revenue" in outlooks else ():
        # A sum that lacks a price is null, as in the tables, and not too low.
        is_priced = pl.sum(f"{name}_revenue_count") == pl.sum(f"{name}_count")
        figures[f"{name}_revenue"] = pl.when(is_priced).then(pl.sum(f"{name}_revenue"))
    finite = {name: pl.when(each.is_finite()).then(each) for name, each in figures.items()}
    return finite | {"gappy": pl.sum("gaps") > 0}


def whole_table(run: Run, past: Past, outlooks: pl.DataFrame) -> pl.DataFrame:
    """By `step`, the counted series as one: the `actual`, or the `value` and its `baseline`.

    A step `is_short` if the series that have no value there would show in its figure.
    """
    others = outlooks.filter(~pl.col("is_counted")).select(run.key)

    def counted(rows: pl.LazyFrame) -> pl.LazyFrame:
        if others.is_empty():
            return rows
        return rows.join(others.lazy(), run.key, "anti", nulls_equal=True)

    def as_one(name: str) -> pl.Expr:
        each = pl.sum(name) if run.is_amount else pl.mean(name)
        return pl.when(pl.col(name).count() > 0, each.is_finite()).then(each)

    values, time = counted(past.values(run.drawn)), pl.col(TIME).min()
    behind = collect(
        values.group_by("step").agg(
            time, as_one("actual").alias("actual"), missing=pl.col("actual").null_count()
        )
    ).with_columns(is_short=False)
    if behind["missing"].sum():
        sizes = outlooks.filter("is_counted").select(*run.key, size=pl.col("total").abs())
        lacking = values.filter(pl.col("actual").is_null())
        lacking = lacking.join(sizes.lazy(), run.key, nulls_equal=True).group_by("step")
        short = lacking.agg(pl.sum("size")).filter(
            pl.col("size") >= LARGE_SHARE * sizes["size"].sum()
        )
        behind = behind.with_columns(
            is_short=pl.col("step").is_in(collect(short)["step"].implode())
        )
    ahead = counted(run.published()).group_by(step=pl.col("h").cast(pl.Int64))
    ahead = ahead.agg(time, **{name: as_one(name) for name in ("value", "baseline")})
    return pl.concat([behind, collect(ahead)], how="diagonal").sort("step")


def _sum_and_count(name: str, values: pl.Expr) -> dict[str, pl.Expr]:
    return {name: values.sum(), f"{name}_count": values.count().cast(pl.Int64)}
