"""How the run itself went: its fits, its gates, and what changed since the last."""

from datetime import datetime

import polars as pl

from nightcast.report.labels import counted, figure, score, share
from nightcast.report.markup import Html, card, element, pairs, section
from nightcast.report.run import Row, Run, collect

_STATUSES = {"ok": "OK", "fallback": "Fell back", "failed": "Failed", "skipped": "Skipped as stale"}
_GATES = {
    "max_failed_share": ("Failed fits", share),
    "max_fallback_share": ("Fallbacks", share),
    "max_series_drop": ("Drop in series", share),
    "max_input_age_days": ("Input's age in days", figure),
    "max_mase": ("Worst model's MASE", score),
    "max_late_share": ("Late series", share),
    "max_anomaly_share": ("Unusual series", share),
}
_LIFE_CYCLE = {"launched": "Lately launched", "ended": "Ended"}
_CHANGES = {"new": "New series", "vanished": "Vanished series", "model": "Changed models"}


def night(run: Run, ranked: pl.DataFrame) -> Html:
    started = datetime.fromisoformat(run.record["started"])
    story = (
        f"It began on {started.day} {started:%B %Y at %H:%M} UTC, with {run.count_text(ranked)}, "
        f"{counted(run.horizon, 'step')} ahead, and {counted(len(run.models), 'model')}."
    )
    cards = element("div.cards.three", _statuses(run), _gates(run), _changes(run, ranked))
    return section("run", "The run", element("p.note", story), cards)


def gate_texts(gate: Row) -> tuple[str, str, str]:
    """What it limits, this run's value, and the limit."""
    label, written = _GATES.get(gate["name"], (gate["name"], figure))
    return label, written(gate["value"]), written(gate["limit"])


def change_counts(run: Run) -> dict[str, int]:
    changes = run.scan("changes").filter(run.is_leaf)
    return dict(collect(changes.group_by("change").len()).iter_rows())


def _statuses(run: Run) -> Html:
    counts = run.record["counts"]
    shown = {
        status: counts[status] for status in _STATUSES if counts.get(status) or status != "skipped"
    }
    bar = (element(f"i.{status}", style=f"flex-grow:{n}") for status, n in shown.items() if n)
    facts = (
        ([element(f"i.swatch.{status}"), _STATUSES[status]], f"{count:,}")
        for status, count in shown.items()
    )
    classes = (
        run.mable()
        .filter(run.is_leaf, pl.col("series_class").is_in(list(_LIFE_CYCLE)))
        .select(*run.key, "series_class")
    )
    found = dict(collect(classes.unique().group_by("series_class").len()).iter_rows())
    lives = [(label, f"{found[name]:,}") for name, label in _LIFE_CYCLE.items() if name in found]
    title = "Series by status" if len(run.models) == 1 else "Fits by status"
    return card(
        title,
        None,
        pairs("facts", facts),
        element("div.stack", bar),
        pairs("facts", lives) if lives else [],
    )


def _gates(run: Run) -> Html:
    facts = []
    for gate in run.record["gates"]:
        label, value, limit = gate_texts(gate)
        facts.append(([_mark(gate["passed"]), label], [value, element("small", f" limit {limit}")]))
    if not facts:
        return card("Gates", "None is set. The config's [gates] can hold a bad run back.")
    return card("Gates", None, pairs("facts", facts))


def _changes(run: Run, ranked: pl.DataFrame) -> Html:
    title = "Since the last run"
    if run.record["previous_run_id"] is None:
        return card(title, "No run was published before this one.")
    if not run.record["compared"]:
        return card(title, "The last run had other columns, another calendar or damaged tables.")
    counts = change_counts(run)
    facts = [(label, f"{counts.get(change, 0):,}") for change, label in _CHANGES.items()]
    if restated := run.record.get("restated"):
        facts.append(("Restated series", f"{restated['series']:,}"))
    revised = (ranked["revised"] & ranked["is_leaf"]).sum()
    return card(title, None, pairs("facts", [*facts, ("Large revisions", f"{revised:,}")]))


def _mark(passed: bool) -> Html:
    sign, word = ("\N{CHECK MARK}", "passed") if passed else ("!", "tripped")
    return element(f"span.mark.{word}", sign, role="img", aria_label=word)
