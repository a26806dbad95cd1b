"""run.json: what a run was given, and how it went."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.job.config.sections import Config
from nightcast.job.output.base import new_run_id
from nightcast.job.staging.source import Source
from nightcast.job.storage.stored_run import FORMAT_VERSION, StoredRun
from nightcast.series import Survey, refusing_unreadable
from nightcast.series.keys import key_columns, key_hashes
from nightcast.version import __version__
from nightcast.workflow import Night, check_spans, output_names
from nightcast.workflow.watching.anomalies import KINDS


def with_detected(config: Config, source: Source) -> Config:
    """The config with all that depends on the data filled in."""
    calendar = source.survey.calendar
    found = {**source.layout.model_dump(), "interval": calendar.interval, "period": calendar.period}
    config.gates.check(calendar)
    options = config.plan.forecast
    check_spans(options.totals, calendar, options.steps(calendar), source.layout.attributes)
    return replace(
        config, input=config.input.model_copy(update=found), plan=config.plan.resolved(calendar)
    )


def start_record(
    config: Config, source: Source, started: datetime, previous: StoredRun | None
) -> dict[str, Any]:
    """The part of the record that is known before any fitting."""
    layout, survey = source.layout, source.survey
    names = output_names(list(layout.key), layout.index)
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
        "columns": {
            "key": [names[name] for name in layout.key],
            "index": names[layout.index],
            "response": layout.response,
        },
        "interval": survey.calendar.interval,
        "period": survey.calendar.period,
    }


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

    counts = {kind: count(kind) for kind in KINDS}
    return counts | {"unusual": count("high", "low", "frozen"), "series": live}


def night_of(survey: Survey, horizon: int, previous: StoredRun | None) -> Night:
    """New are the steps since the last published run; or else its new ones, or the last day's."""
    last_tick, steps = survey.timeline.last_tick, max(survey.calendar.day, 1)
    hashes: list[int] = []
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
    return Night(last_tick, survey.last_time, min(steps, horizon), tuple(hashes))
