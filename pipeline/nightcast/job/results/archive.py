"""Every night's final forecast, kept for good in the form that the kind `table` reads."""

import io
import re

import polars as pl

from nightcast.job.staging.source import Source
from nightcast.job.storage.folders import Folder
from nightcast.job.storage.stored_run import StoredRun
from nightcast.job.storage.time_units import coarsened
from nightcast.series.columns import column
from nightcast.series.structure import leaf_keys
from nightcast.workflow.final.roster import leaf_level
from nightcast.workflow.plan import Plan, level_name, quantile_name
from nightcast.workflow.tables.columns import output_names


def add_to_archive(run: StoredRun, plan: Plan, source: Source, archive: Folder) -> None:
    """One file for each last time of the input, so a night that is run again replaces its own."""
    final, layout, last_time = run.scan("final"), source.layout, source.survey.last_time
    schema, options = final.collect_schema(), plan.forecast
    stored = dict(zip([*layout.key, layout.index], schema, strict=False))
    keys = leaf_keys(layout.key, plan.hierarchy, layout.attributes)
    if plan.hierarchy:
        final = final.filter(pl.nth(0) == leaf_level(plan.hierarchy))
    quantiles = {each: quantile_name(each) for each in options.quantiles} | {
        0.5 + sign * level / 200: f"{side}_{level_name(level)}"
        for level in options.levels
        for side, sign in (("lo", -1), ("hi", 1))
    }
    figures = {
        "origin": pl.lit(last_time).cast(schema[stored[layout.index]]),
        "mean": pl.col("value"),
        "baseline": pl.col("baseline"),
        **{quantile_name(p): pl.col(quantiles[p]) for p in sorted(quantiles)},
    }
    names = output_names(list(keys), layout.index, list(figures))
    own = (column(stored[keys.get(name, name)]).alias(each) for name, each in names.items())
    buffer = io.BytesIO()
    coarsened(final.select(*own, **figures)).sink_parquet(buffer)
    name = re.sub(r"[^\w.+-]", "", str(last_time).replace(" ", "T"))
    archive.write(f"{name}.parquet", buffer.getvalue())
