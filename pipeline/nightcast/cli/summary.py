"""What a run says when it ends."""

import logging
from typing import Any

import polars as pl

from nightcast.cli.text import aligned, figure, say
from nightcast.job.run import FinishedRun
from nightcast.job.storage.stored_run import StoredRun
from nightcast.report.labels import findings_text

log = logging.getLogger("nightcast")

_COMMONEST = 3


def announce(finished: FinishedRun, seconds: float, as_text: bool) -> None:
    record = finished.run.record
    verdict = finished.verdict
    if as_text:
        sections = [
            _findings(record),
            [_counts(record), *_reuse(record)],
            _commonest(finished.run),
            _accuracy(finished.run),
            [*_verdicts(finished.run), *_orders(finished.run)],
        ]
        sections.append([_times(record, seconds), verdict])
        say("\n\n".join("\n".join(lines) for lines in sections if lines))
    if not (as_text and finished.published):
        fields = {name: record[name] for name in ("run_id", "counts", "gates", "seconds")}
        fields |= {name: record.get(name) for name in ("anomalies", "restated")}
        log.log(
            logging.INFO if finished.published else logging.ERROR,
            " ".join([*map(_tripped, _failed_gates(record)), "" if as_text else verdict]).strip(),
            extra={"event": record["outcome"], "fields": {**fields, "path": finished.location}},
        )


def _findings(record: dict[str, Any]) -> list[str]:
    found = findings_text(record.get("anomalies"))
    return [f"{found} See anomalies.parquet."] if found else []


def _failed_gates(record: dict[str, Any]) -> list[dict[str, Any]]:
    return [gate for gate in record["gates"] if not gate["passed"]]


def _tripped(gate: dict[str, Any]) -> str:
    return (
        f"The gate {gate['name']} allows {gate['limit']:g}, and this run has {gate['value']:.4g}."
    )


def _counts(record: dict[str, Any]) -> str:
    models = len(record["config"]["models"])
    counts = ", ".join(
        f"{count:,} {status}"
        for status, count in record["counts"].items()
        if count or status != "skipped"
    )
    each = f" with {models} models each" if models > 1 else ""
    return f"{record['input']['series']:,} series{each}: {counts}"


def _reuse(record: dict[str, Any]) -> list[str]:
    """An update says whether it kept what the last run learnt across the panel."""
    learning = record.get("learning")
    if not learning or learning["fit_mode"] == "search":
        return []
    return [f"Learning across the panel: {learning['fit_mode']}, at age {learning['age']}"]


def _commonest(run: StoredRun) -> list[str]:
    counts = run.scan("mable").drop_nulls("spec").group_by("model", "spec").agg(pl.len()).collect()
    counts = counts.sort("len", "spec", descending=[True, False])
    rows = [
        (model, spec, f"{count:,}")
        for name in run.record["config"]["models"]
        for model, spec, count in counts.filter(model=name).head(_COMMONEST).iter_rows()
    ]
    return aligned([("Model", "Commonest", "Series"), *rows], texts=2) if rows else []


def _accuracy(run: StoredRun) -> list[str]:
    summary = run.overall_summary()
    names = {"mase": "MASE", "rmsse": "RMSSE", "smape": "sMAPE"}
    names |= {name: text for name, text in (("wape", "WAPE"), ("bias", "Bias")) if name in summary}
    for name in summary.columns:
        if name.startswith("coverage_") and summary[name].count():
            names[name] = f"In {name.removeprefix('coverage_').replace('_', '.')}%"
    scores = summary.select("model", *names).iter_rows()
    rows = [(model, *map(figure, figures)) for model, *figures in scores]
    unscored = [
        f"Wild values that {row['model']} set aside, and is not scored on: {count:,}"
        for row in summary.iter_rows(named=True)
        if (count := row.get("n_set_aside"))
    ]
    return [*aligned([(f"Mean {summary['type'][0]} accuracy", *names.values()), *rows]), *unscored]


def _verdicts(run: StoredRun) -> list[str]:
    if not run.has("comparison"):
        return []
    overall = run.scan("comparison").filter(pl.col("attribute").is_null()).collect()
    return [
        f"{row['model']} against {row['against']}: {row['verdict']}. It won {row['origins_won']} "
        f"of {row['origins']} origins, with a WAPE of {figure(row['wape'])} against "
        f"{figure(row['against_wape'])}."
        for row in overall.iter_rows(named=True)
    ]


def _orders(run: StoredRun) -> list[str]:
    if not run.has("orders"):
        return []
    orders = run.scan("orders").select("order").collect().to_series()
    return [f"Orders: {orders.sum():,.0f} units of {(orders > 0).sum():,} series."]


def _times(record: dict[str, Any], seconds: float) -> str:
    stages = (f"{name} {spent:.1f}" for name, spent in record["seconds"].items() if spent >= 0.05)
    detail = ", ".join(stages)
    return f"Took {seconds:.1f} s" + (f" ({detail})" if detail else "")
