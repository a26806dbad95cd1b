"""The table `group_accuracy`: WAPE and bias, over all series and by each attribute's values."""

from pathlib import Path

import polars as pl

from nightcast.job.config.sections import Config
from nightcast.job.storage.stored_run import StoredRun
from nightcast.job.storage.tables import write_table
from nightcast.workflow.final.roster import SERIES, Roster, as_labels, leaf_level
from nightcast.workflow.tables.accuracy import SET_ASIDE, SIZE
from nightcast.workflow.tables.ordered import ordered_sum

_SUMS = ("n", "volume", "miss", "excess")


def write_group_accuracy(run: StoredRun, roster: Roster, config: Config) -> None:
    """Of a hierarchy's leaves alone, so that nothing counts twice."""
    keys, n, error = roster.keys, pl.col("n"), pl.col("error")
    tested = roster.numbered("accuracy").filter(n > 0)
    tested = tested.select(
        SERIES,
        "model",
        "type",
        n.cast(pl.Int64),
        volume=n * pl.col(SIZE),
        miss=n * pl.col("mae"),
        excess=-n * pl.col("me"),
        **dict.fromkeys([SET_ASIDE] * config.plan.sets_values_aside, pl.col(SET_ASIDE)),
    )
    tracked = (
        roster.numbered("track_record")
        .drop_nulls("error")
        .filter(config.plan.accuracy.is_scored(pl.col("h")))
        .select(
            SERIES,
            "model",
            n=pl.lit(1, pl.Int64),
            volume=pl.col("actual").abs(),
            miss=error.abs(),
            excess=-error,
        )
        .group_by(SERIES, "model")
        .agg(ordered_sum(pl.col(name)) for name in _SUMS)
        .with_columns(type=pl.lit("track_record"))
    )
    sums = pl.concat([tested.collect(), tracked.collect()], how="diagonal")
    if hierarchy := config.plan.hierarchy:
        leaves = keys.filter(pl.nth(1) == leaf_level(hierarchy))
        sums = sums.join(leaves, on=SERIES, how="semi")
    nothing = pl.Series(dtype=pl.String).clear(keys.height)
    attributes = roster.attributes
    tables = [_by(None, nothing, sums), *(_by(*each, sums) for each in attributes.items())]
    write_table(pl.concat(tables).lazy(), Path(run.folder.location), "group_accuracy")


def _by(attribute: str | None, values: pl.Series, sums: pl.DataFrame) -> pl.DataFrame:
    texts = as_labels(values)
    shares = {"wape": pl.col("miss"), "bias": pl.col("excess")}
    shares = {name: 100 * (each / pl.col("volume")) for name, each in shares.items()}
    set_aside = [pl.when(pl.col(SET_ASIDE).count() > 0).then(pl.sum(SET_ASIDE))]
    return (
        sums.with_columns(attribute=pl.lit(attribute, pl.String), label=texts.gather(sums[SERIES]))
        .group_by("attribute", "label", "model", "type")
        .agg(
            pl.len().cast(pl.Int64).alias("series"),
            *(ordered_sum(pl.col(name)) for name in _SUMS),
            *set_aside * (SET_ASIDE in sums),
        )
        .with_columns(**shares)
        .with_columns(pl.when(pl.col(name).is_finite()).then(name) for name in ("volume", *shares))
        .select(pl.exclude("miss", "excess", SET_ASIDE), pl.col(f"^{SET_ASIDE}$"))
        .sort("label", "model", "type", nulls_last=True)
    )
