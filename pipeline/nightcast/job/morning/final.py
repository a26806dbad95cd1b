"""The table `final`: one model's forecast for each series, and then the planner's overrides."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from nightcast.job.config.sections import Config
from nightcast.job.morning.choice import choose
from nightcast.job.morning.labels import SERIES, attributes_of, keys_of, numbered, ordered_sum
from nightcast.job.morning.override_file import Override, read_overrides
from nightcast.job.morning.overrides import moved, named_series, overridden
from nightcast.job.output.locations import open_sheet
from nightcast.job.staging.source import Source
from nightcast.job.storage.stored_run import StoredRun
from nightcast.job.storage.tables import write_table
from nightcast.report.plain import TIME
from nightcast.series import Survey
from nightcast.series.columns import column
from nightcast.workflow.ensembles.auto import Auto
from nightcast.workflow.hierarchy.structure import Hierarchy, parse

log = logging.getLogger("nightcast")

LONGEST_SPAN = 10  # horizons
_DRAFT = "final.draft"


def open_overrides(config: Config, source: Source) -> tuple[list[Override], list[str]]:
    """With any warnings."""
    options = config.plan.forecast
    if not options.overrides:
        return [], []
    table, timeline = open_sheet(options.overrides, config.input.encoding), source.survey.timeline
    return read_overrides(table, source.layout, timeline, options.steps(timeline.calendar))


@np.errstate(all="ignore")
def write_final(
    run: StoredRun,
    config: Config,
    survey: Survey,
    overrides: Sequence[Override],
    previous: StoredRun | None,
) -> dict[str, Any]:
    """In place of the finalists' rows. Returns what the record keeps of it."""
    keys, names, plan = keys_of(run), run.scan("final").collect_schema().names(), config.plan
    rows = numbered(run, "final", keys).rename({names[len(run.key)]: TIME})
    facts: dict[str, Any] = {"model": plan.finalists[0], "overrides": []}
    if len(plan.finalists) > 1:
        incumbent = (previous.record.get("final") or {}).get("model") if previous else None
        rows, facts["model"] = _of_best(run, config, rows, keys, incumbent)
    if overrides:
        rows, facts["overrides"] = _with_overrides(run, config, survey, rows, overrides)
    elif len(plan.finalists) == 1:
        return facts
    draft = Path(run.folder.location)
    public = (pl.nth(k).alias(name) for k, name in enumerate(names))
    write_table(rows.select(public), draft, _DRAFT)
    (draft / f"{_DRAFT}.parquet").replace(draft / "final.parquet")
    return facts


def _of_best(
    run: StoredRun, config: Config, rows: pl.LazyFrame, keys: pl.DataFrame, incumbent: str | None
) -> tuple[pl.LazyFrame, str]:
    plan, models = config.plan, config.plan.finalists
    if incumbent not in models and isinstance(plan.models[plan.leading], Auto):
        incumbent = plan.leading
    place = pl.col("model").replace_strict(models, range(len(models)), return_dtype=pl.Int64)
    made = rows.select(SERIES, place).unique().collect(engine="streaming")
    has_forecast = np.zeros((keys.height, len(models)), dtype=bool)
    has_forecast[made[SERIES].to_numpy(), made["model"].to_numpy()] = True
    accuracy = numbered(run, "accuracy", keys).select(SERIES, "model", "type", "rmse", "rmsse")
    options = models, incumbent, plan.accuracy.origins, plan.hierarchy is not None
    choices, leader = choose(accuracy.collect(), has_forecast, *options)
    chosen = keys.select(SERIES, model=pl.Series(models).gather(choices)).lazy()
    return rows.join(chosen, on=[SERIES, "model"], maintain_order="left"), leader


def _with_overrides(
    run: StoredRun,
    config: Config,
    survey: Survey,
    rows: pl.LazyFrame,
    overrides: Sequence[Override],
) -> tuple[pl.LazyFrame, list[dict[str, Any]]]:
    """A hierarchy's overrides name its leaves, and each node moves by the sum of theirs."""
    keys, structure = survey.keys, config.plan.hierarchy and config.plan.hierarchy.structure
    nodes = Hierarchy.of(keys, parse(structure)) if structure else None
    labels = dict(zip(config.input.key[::-1], keys.get_columns()[::-1], strict=False))
    labels |= attributes_of(run, config.input.attributes)
    is_leaf = np.isin(np.arange(keys.height), nodes.leaves) if nodes else True
    named = [named_series(each, labels, keys.height) & is_leaf for each in overrides]
    wanted = np.flatnonzero(np.any(named, axis=0)).tolist()
    cells = rows.filter(pl.col(SERIES).is_in(wanted)).select(SERIES, TIME, "h", "baseline")
    table = cells.drop_nulls().collect(engine="streaming")
    ticks = survey.calendar.ticks(table[TIME]) if table.height else np.empty(0, np.int64)
    options = config.plan.forecast
    horizon = options.steps(survey.calendar)
    limits = (
        -np.inf if options.lower is None else options.lower,
        np.inf if options.upper is None else options.upper,
    )
    values, owners, accounts = overridden(
        table.with_columns(pl.Series(TIME, ticks)), overrides, named, horizon, limits
    )
    _warn(overrides, named, accounts, horizon)

    comments = pl.Series([each.comment for each in overrides], dtype=pl.String)
    changes = table.with_columns(__value=values, __comment=comments.gather(owners.clip(0)))
    changes = changes.filter(owners >= 0)
    changes = changes.select(
        SERIES, TIME, "__value", "__comment", __change=pl.col("__value") - pl.col("baseline")
    )
    if nodes:
        changes = pl.concat([changes, *_above(changes, nodes)], how="diagonal")
    rows = rows.join(changes.lazy(), on=[SERIES, TIME], how="left", maintain_order="left")
    value = pl.coalesce("__value", pl.col("baseline") + pl.col("__change"), "baseline")
    bounds = [name for name in rows.collect_schema() if name.startswith(("lo_", "hi_", "q_"))]
    is_changed = pl.col("__change").is_not_null()
    rows = rows.with_columns(value=value, comment="__comment").with_columns(
        pl.when(is_changed).then(moved(name, limits)).otherwise(column(name)) for name in bounds
    )
    return rows, accounts


def _above(changes: pl.DataFrame, nodes: Hierarchy) -> list[pl.DataFrame]:
    places = np.zeros(nodes.count, np.int64)
    places[nodes.leaves] = np.arange(len(nodes.leaves))
    leaves = places[changes[SERIES].to_numpy()]
    return [
        changes.with_columns(pl.Series(SERIES, ancestors[leaves]))
        .group_by(SERIES, TIME)
        .agg(ordered_sum("__change"))
        for ancestors in list(nodes.ancestors.values())[:-1]
    ]


def _warn(
    overrides: Sequence[Override],
    named: Sequence[np.ndarray],
    accounts: list[dict[str, Any]],
    horizon: int,
) -> None:
    for override, is_named, account in zip(overrides, named, accounts, strict=True):
        labels = ", ".join(f"{name}={text}" for name, text in override.labels.items())
        if not is_named.any():
            account["warning"] = f"names {labels}, which is no series. Check its spelling."
        elif not account["steps"]:
            account["warning"] = "covers no time that is forecast. Check its dates, or remove it."
        elif override.value and override.last - override.first > LONGEST_SPAN * horizon:
            account["warning"] = "spreads its value over a far longer span than is forecast."
        if "warning" in account:
            log.warning(f"Line {override.line} of the overrides {account['warning']}")
