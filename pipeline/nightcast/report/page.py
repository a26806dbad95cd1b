"""The morning report: one HTML file that needs nothing else."""

import shlex
from collections.abc import Callable
from importlib.resources import files
from string import Template
from typing import Any

import polars as pl

from nightcast.report.accuracy import accuracy
from nightcast.report.attention import REASONS, rank_series
from nightcast.report.embedding import Embedded, embed_series
from nightcast.report.labels import level_text, outer_levels
from nightcast.report.markup import Content, Html, element, join, to_json
from nightcast.report.restated import restated
from nightcast.report.run import Run
from nightcast.report.verdict import attention, overrides, verdict

_SCRIPTS = ("elements.js", "chart.js", "detail.js", "explorer.js", "start.js")


def render_report(record: dict[str, Any], scan: Callable[[str], pl.LazyFrame]) -> bytes:
    """The page of a run, from its `run.json` and a function that scans a table by name."""
    run = Run(record, scan)
    ranked = rank_series(run)
    embedded = embed_series(run, ranked)
    outcome = "Published" if record["outcome"] == "published" else "Held back"
    parts: dict[str, Content] = {
        "title": f"{outcome}: {run.response}, {record['started'][:10]}",
        "style": _asset("report.css"),
        "verdict": verdict(run, ranked),
        "attention": [attention(run, ranked, embedded.rows), restated(run), overrides(run)],
        "accuracy": accuracy(run),
        "scope": _scope(run, ranked.height, embedded),
        "footer": f"Run {record['run_id']}, by nightcast {record['version']}",
        "settings": to_json(_settings(run)),
        "series": Html(f"[{','.join(embedded.series)}]"),
        "axes": Html(f"[{','.join(embedded.axes)}]"),
        "script": map(_asset, _SCRIPTS),
    }
    page = Template(_asset("page.html")).substitute({k: join(v) for k, v in parts.items()})
    return page.encode(errors="replace")


def _scope(run: Run, total: int, embedded: Embedded) -> Content:
    count = len(embedded.rows)
    if count == total:
        return f"All {total:,} series are here." if total > 1 else None
    flags = " ".join(f"--key {shlex.quote(f'{name}=VALUE')}" for name in run.key_names)
    return [
        f"This page holds {count:,} of the {total:,} series: those most in need of attention, "
        "and the largest. To see any other, run ",
        element("code", f"nightcast show OUTPUT {flags} --plot forecast.png"),
    ]


def _settings(run: Run) -> dict[str, Any]:
    return {
        "response": run.response,
        "keys": run.key_names,
        "nameHeading": run.name_heading,
        "models": run.models,
        "leader": run.models.index(run.leader),
        "scored": "Test" if run.origins else "Training",
        "levels": [level_text(level) for level in outer_levels(run.levels)],
        "reasons": {reason.name: reason.label for reason in REASONS},
    }


def _asset(name: str) -> Html:
    return Html((files("nightcast.report") / "assets" / name).read_text(encoding="utf-8"))
