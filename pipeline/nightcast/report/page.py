"""The morning report: one HTML file that needs nothing else."""

import shlex
from collections.abc import Callable
from importlib.resources import files
from string import Template
from typing import Any

import polars as pl

from nightcast.report.embedded.choosing import Embedded, embed_series
from nightcast.report.labels import level_text, outer_levels
from nightcast.report.markup import Content, Html, element, join, section, to_json
from nightcast.report.outlook import series_outlooks
from nightcast.report.overrides import override_lines
from nightcast.report.ranking import REASONS, rank_series
from nightcast.report.run import Row, Run
from nightcast.report.sections.accuracy import accuracy
from nightcast.report.sections.attention import attention
from nightcast.report.sections.forecast import forecast
from nightcast.report.sections.models import models
from nightcast.report.sections.night import night
from nightcast.report.sections.overrides import overrides
from nightcast.report.sections.restated import restated
from nightcast.report.sections.terms import TERMS
from nightcast.report.sections.verdict import verdict
from nightcast.report.steps import Steps

_SCRIPTS = ("elements", "times", "chart", "timeline", "models", "series", "explorer", "start")


def render_report(record: Row, description: Row, scan: Callable[[str], pl.LazyFrame]) -> bytes:
    """The page of a run, from its two JSON files and a function that scans a table by name."""
    run = Run(record, description, scan)
    steps = Steps(run)
    ranked = rank_series(run, steps, series_outlooks(run, steps))
    lines = override_lines(run, steps, ranked)
    embedded = embed_series(run, steps, ranked, lines)
    to_check = (
        attention(run, ranked, embedded.rows),
        overrides(run, lines, embedded.rows),
        restated(run, embedded.rows),
    )
    outcome = "Published" if record["outcome"] == "published" else "Held back"
    parts: dict[str, Content] = {
        "title": f"{outcome}: {run.response}, {record['started'][:10]}",
        "style": _asset("report.css"),
        "above": [
            verdict(run, ranked),
            forecast(run, steps, ranked),
            section("attention", None, to_check),
            accuracy(run),
        ],
        "scope": _scope(run, ranked, embedded),
        "below": [models(run), night(run, ranked)],
        "footer": f"Run {record['run_id']}, by nightcast {record['version']}",
        "settings": to_json(_settings(run)),
        "series": Html(f"[{','.join(embedded.series)}]"),
        "axes": Html(f"[{','.join(embedded.axes)}]"),
        "script": (_asset(f"{name}.js") for name in _SCRIPTS),
    }
    page = Template(_asset("page.html")).substitute({k: join(v) for k, v in parts.items()})
    return page.encode(errors="replace")


def _scope(run: Run, ranked: pl.DataFrame, embedded: Embedded) -> Content:
    if (count := len(embedded.rows)) == ranked.height:
        return None
    flags = " ".join(f"--key {shlex.quote(f'{name}=VALUE')}" for name in run.key_names)
    return [
        f"This page holds {count:,} of the {run.count_text(ranked)}: those that need attention, "
        "those with overrides, and the largest. To see any other, run ",
        element("code", f"nightcast show OUTPUT {flags} --plot forecast.png"),
    ]


def _settings(run: Run) -> dict[str, Any]:
    clock = run.clock
    return {
        "keys": run.key_names,
        "attributes": list(run.attributes),
        "nameHeading": run.name_heading,
        "models": run.models,
        "leader": run.models.index(run.leader),
        "isFinal": run.has("final"),
        "isAmount": run.is_amount,
        "hasOrders": run.has("orders"),
        "isTested": bool(run.origins),
        "digits": run.digits,
        "period": run.calendar.period,
        "stepDays": run.calendar.step.days,
        "patterns": {"brief": clock.brief, "full": clock.full},
        "spans": {
            "soon": clock.stretch("Next", clock.soon),
            "total": clock.stretch("Next", run.horizon),
            "last": clock.stretch("Last", clock.soon),
        },
        "levels": [level_text(level) for level in outer_levels(run.levels)],
        "reasons": {reason.name: reason.label for reason in REASONS},
        "terms": TERMS,
    }


def _asset(name: str) -> Html:
    return Html((files("nightcast.report") / "assets" / name).read_text(encoding="utf-8"))
