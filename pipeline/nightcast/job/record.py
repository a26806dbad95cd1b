"""run.json: what a run was given, and how it went."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.job.config.sections import Config
from nightcast.job.output.base import new_run_id
from nightcast.job.output.locations import open_sheet
from nightcast.job.staging.source import ChunkReader, Source
from nightcast.job.storage.stored_run import StoredRun
from nightcast.processes.threads import in_threads
from nightcast.series import Survey, refusing_unreadable
from nightcast.series.keys import key_columns, key_hashes
from nightcast.series.sheets.cells import Sheet
from nightcast.series.tidying.overrides import read_overrides
from nightcast.version import __version__
from nightcast.workflow.forecasting.spans import check_spans
from nightcast.workflow.orders.stocktake import SHEET_NAMES, Stocktake, take_stock
from nightcast.workflow.orders.terms import Listing
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.storing import FORMAT_VERSION, columns_record
from nightcast.workflow.watching.anomalies import FINDINGS
from nightcast.workflow.watching.night import Night


def with_detected(config: Config, source: Source) -> Config:
    """The config with all that depends on the data filled in."""
    calendar = source.survey.calendar
    found = source.layout.model_dump(exclude={"index"})
    found |= {"interval": calendar.interval, "period": calendar.period}
    config.gates.check(calendar)
    config.plan.check_accuracy(calendar)
    options = config.plan.forecast
    check_spans(options.totals, calendar, options.steps(calendar), source.layout.attributes)
    return replace(
        config, input=config.input.model_copy(update=found), plan=config.plan.resolved(calendar)
    )


def with_open_horizon(config: Config, asked: Config, reader: ChunkReader, chunks: int) -> Config:
    """Closed times are known only once the rows are in chunks. `asked` is as the user wrote it."""
    panels, calendar = map(reader.panel, range(chunks)), reader.timeline.calendar
    forecast = asked.plan.reaching_open_times(panels, calendar).resolved(calendar).forecast
    return replace(config, plan=replace(config.plan, forecast=forecast))


def start_record(
    config: Config, source: Source, started: datetime, previous: StoredRun | None
) -> dict[str, Any]:
    """The part of the record that is known before any fitting."""
    layout, survey = source.layout, source.survey
    last_time = survey.last_time
    return {
        "format_version": FORMAT_VERSION,
        "run_id": new_run_id(started),
        "previous_run_id": previous.run_id if previous else None,
        "version": __version__,
        "started": started.isoformat(timespec="seconds"),
        "config": config.describe(),
        "input": {
            "series": len(survey.lengths),
            "rows": int(survey.rows.sum()),
            "last_time": last_time.isoformat() if isinstance(last_time, date) else last_time,
        },
        **columns_record(list(layout.key), layout.index, layout.response, survey.calendar),
    }


def early_end_warnings(source: Source) -> list[str]:
    """Where no row means no sale, a slow seller's last row is seldom its end."""
    survey = source.survey
    silence = survey.timeline.last_tick + 1 - survey.starts - survey.lengths
    count = (survey.is_forecast & (silence > max(survey.calendar.week, 1))).sum()
    warning = (
        f"{count:,} series end well before the table, and may be forecast for past dates. If they "
        "only sell slowly, set common_end = true. If they have ended, set stale_after."
    )
    return [warning] if count and source.layout.gaps == "zero" else []


def count_statuses(run: StoredRun) -> dict[str, int]:
    """Rows of the mable by status."""
    counts = run.scan("mable").group_by("status").agg(pl.len()).collect()
    return {"ok": 0, "fallback": 0, "failed": 0, "skipped": 0, **dict(counts.iter_rows())}


def count_anomalies(run: StoredRun, live: int) -> dict[str, int]:
    """Series by kind of finding. `unusual` ones have any but `late`; `series` have not ended."""
    rows = run.keyed("anomalies").collect()

    def count(*kinds: str) -> int:
        found = rows.filter(pl.col("kind").is_in(kinds))
        return found.select(run.plain_key).n_unique() if run.key else min(found.height, 1)

    counts = {kind: count(kind) for kind in FINDINGS}
    return counts | {"unusual": count("high", "low", "frozen"), "series": live}


def open_overrides(config: Config, source: Source) -> tuple[Config, list[str]]:
    """The config with its overrides read into the plan, and any warnings."""
    options, timeline = config.plan.forecast, source.survey.timeline
    if not options.overrides:
        return config, []
    table = open_sheet(options.overrides, "overrides", config.input.encoding)
    first = timeline.last_tick + 1
    ahead = range(first, first + options.steps(timeline.calendar))
    found, doubts = read_overrides(table, source.layout, timeline.calendar, ahead)
    return replace(config, plan=replace(config.plan, overrides=tuple(found))), doubts


def open_stock(config: Config, source: Source, reader: ChunkReader, chunks: int) -> Stocktake:
    plan, layout, timeline = config.plan, source.layout, source.survey.timeline
    if (options := plan.orders) is None:
        return Stocktake()
    # Building the chunks' series takes a while, and most often their keys say all.
    every = np.ones(len(source.survey.lengths), dtype=bool)
    listing = Listing(source.survey.keys, every, ~every)
    if options.attributes or plan.hierarchy or source.succession or layout.stale_after is not None:
        parts = in_threads(
            lambda k: Listing.of(reader.panel(k), plan.hierarchy), range(chunks), config.run.jobs
        )
        listing = Listing.concat(parts)
    style = timeline.calendar, layout.date_order, layout.decimal_mark
    sheets = (
        Sheet(open_sheet(path, name, config.input.encoding), name, *style) if path else None
        for path, name in zip((options.stock, options.incoming), SHEET_NAMES, strict=True)
    )
    return take_stock(listing, plan, timeline.calendar, timeline.last_tick, *sheets)


def night_of(survey: Survey, plan: Plan, previous: StoredRun | None) -> Night:
    """New are the steps since the last published run; or else its new ones, or the last day's."""
    last_tick, ends = survey.timeline.last_tick, survey.starts + survey.lengths
    night = Night.first(last_tick, ends[survey.is_forecast], survey.calendar, bool(plan.finalists))
    steps, hashes = night.new_steps, list[int]()
    if previous and "new_steps" in (then := previous.record["input"]):
        since = last_tick - then["last_step"]
        steps = since if since > 0 else then["new_steps"]
        with suppress(InputError), refusing_unreadable(previous.folder.location):
            found = previous.keyed("anomalies").collect()
            is_owed = (found["kind"] == "late").to_numpy()
            if since <= 0 and found.height:  # a rerun must not drop what was found in arrears
                ticks = survey.calendar.ticks(found.to_series(len(previous.key)))
                is_owed = is_owed | (ticks <= then["last_step"] - steps)
            late = found.filter(is_owed)
            hashes = key_hashes(key_columns(late, tuple(previous.plain_key))).tolist()
    incumbent = (previous.record.get("final") or {}).get("model") if previous else None
    steps = min(steps, plan.forecast.steps(survey.calendar))
    return night._replace(new_steps=steps, were_late=tuple(hashes), incumbent=incumbent)
