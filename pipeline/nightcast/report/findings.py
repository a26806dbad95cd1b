"""What `anomalies` found in each series, and what has come of it since."""

import polars as pl

from nightcast.report.plain import TIME
from nightcast.report.run import Run, collect
from nightcast.report.steps import Steps

KINDS = ("late", "high", "low", "frozen")
_WAY_BACK = 0.25  # of the miss. All of it would be too much: a normal Sunday is below a Saturday


def worst_findings(run: Run, steps: Steps, outlooks: pl.DataFrame) -> pl.DataFrame:
    """A row per series with any. Each kind's largest is in `worst_<kind>`, unless it is `over`.

    A dip is over once a clearly higher value has followed that is no finding itself. So is a spike,
    if the forecast has left it out. A spike that it uses goes on bending it.
    """
    key, actual, kind = run.key, pl.col("actual"), pl.col("kind")
    found = run.joined(collect(run.anomalies()), outlooks.select(*key, "model"))
    found = found.join(
        collect(run.left_out()),
        [*key, "model", TIME],
        "left",
        nulls_equal=True,
        maintain_order="left",
    )
    found = run.joined(found, _since(run, steps, found))
    back = actual + _WAY_BACK * (pl.col("expected") - actual)
    is_over = (kind == "low") & (pl.col("highest") > back)
    is_over |= (kind == "high") & (pl.col("lowest") < back) & pl.col("is_left_out")
    found = found.with_columns(
        miss=(actual - pl.col("expected")).abs(),
        group=pl.when(is_over).then(pl.lit("over")).otherwise(kind),
    ).sort("miss", descending=True, nulls_last=True, maintain_order=True)
    facts = pl.struct(pl.exclude(*key, "model", "group", "highest", "lowest"))
    worst = (
        found.filter(group=name)
        .unique(key, keep="first")
        .select(*key, facts.alias(f"worst_{name}"))
        for name in (*KINDS, "over")
    )
    return run.joined(found.select(key).unique(), *worst)


def _since(run: Run, steps: Steps, found: pl.DataFrame) -> pl.DataFrame:
    """When each series was `last_seen`, and the range of its values after its last finding."""
    latest = found.filter(pl.col("kind") != "late").group_by(run.key).agg(latest=pl.max(TIME))
    latest = run.joined(found.select(run.key).unique(), latest)
    values = steps.behind(run.drawn).drop_nulls("actual")
    later = pl.when(pl.col(TIME) > pl.col("latest")).then("actual")
    return collect(
        (values if found.height else values.clear())
        .join(latest.lazy(), run.key, nulls_equal=True)
        .group_by(run.key)
        .agg(last_seen=pl.max(TIME), highest=later.max(), lowest=later.min())
    )
