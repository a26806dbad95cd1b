"""The top of the page: how the night went, and which series to look at first."""

from datetime import datetime

import polars as pl

from nightcast.report.attention import REASONS, reasons_for
from nightcast.report.labels import counted, figure, findings_text, score, share
from nightcast.report.markup import Content, Html, card, element, join, table
from nightcast.report.run import Row, Run, collect

_LISTED = 8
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


def verdict(run: Run, ranked: pl.DataFrame) -> Html:
    record = run.record
    published = record["outcome"] == "published"
    started = datetime.fromisoformat(record["started"])
    tripped = ", ".join(gate["name"] for gate in record["gates"] if not gate["passed"])
    story = (
        f"{counted(ranked.height, 'series')}, "
        f"{counted(run.horizon, 'step')} ahead, with {counted(len(run.models), 'model')}. "
    )
    if not published:
        story += f"This run tripped {tripped}, so readers do not see it. "
    accounts = (record.get("final") or {}).get("overrides", [])
    has_findings = ranked["flagged"].any() or any("warning" in each for each in accounts)
    heading = [_mark(published), "Published" if published else "Held back"]
    if published and has_findings:
        heading = [element("span.mark.doubtful", "!"), "Published, with findings"]
    found = findings_text(record.get("anomalies"))
    return join(
        [
            element(
                "p.eyebrow",
                f"{run.response} \N{MIDDLE DOT} {started.day} {started:%B %Y, %H:%M} UTC",
            ),
            element("h1", heading),
            element("p.story", element("b", found)) if found else None,
            element("p.story", story, _flagged(ranked)),
            element("div.cards.three", _statuses(run), _gates(run), _changes(run, ranked)),
        ]
    )


def attention(run: Run, ranked: pl.DataFrame, embedded: list[Row]) -> Html:
    flagged = [row for row in embedded if row["flagged"]]
    if not flagged:
        return element("div.card", element("p.note", "No series gives a reason for concern."))
    filters = [
        element(
            f"a.chip.{reason.name}",
            element("b", f"{count:,}"),
            f" {reason.label}",
            href="#series",
            data_reason=reason.name,
        )
        for reason in REASONS
        if (count := ranked[reason.name].sum())
    ]
    order = "The largest volume at stake first. Choose a count to list its series."
    if len(run.models) > 1:
        order += f" Forecasts are judged for {run.leader}."
    return element(
        "div.card",
        element("div.chips", filters),
        element("ol.attention", (_flagged_series(run, row) for row in _sample(flagged))),
        element("p.note", order),
    )


def _sample(flagged: list[Row]) -> list[Row]:
    """The first few, and the first of each reason, so that one kind of trouble hides no other."""
    firsts = [next((row for row in flagged if row[each.name]), None) for each in REASONS]
    return [row for place, row in enumerate(flagged) if place < _LISTED or row in firsts]


def _flagged_series(run: Run, row: Row) -> Html:
    reasons = (
        element("p", element(f"span.tag.{reason.name}", reason.label), " ", reason.explain(row))
        for reason in reasons_for(row)
    )
    link = element("a", run.series_name(row), href="#detail", data_series=row["rank"])
    return element("li", link, element("div.reasons", reasons))


def _flagged(ranked: pl.DataFrame) -> Content:
    count = int(ranked["flagged"].sum())
    text = f"{f'{count:,}' if count else 'None'} {'need' if count > 1 else 'needs'} attention"
    return [element("a", text, href="#attention") if count else text, "."]


def overrides(run: Run) -> Content:
    """What each line of the planner's file did, for a run that had any."""
    accounts = (run.record.get("final") or {}).get("overrides")
    if not accounts:
        return None
    rows = (
        [
            f"Line {each['line']}",
            [
                each["comment"],
                element("span.tag.fallback", f"It {each['warning']}")
                if "warning" in each
                else None,
            ],
            *(figure(each[name]) for name in ("series", "steps", "baseline", "value")),
        ]
        for each in accounts
    )
    headings = ["Override", "Comment", "Series", "Steps", "Baseline", "Value"]
    lead = "The totals that each line covers, before any later line."
    return element("div.cards", card("Overrides", lead, table(headings, rows, texts=2)))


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
        .filter(pl.col("series_class").is_in(list(_LIFE_CYCLE)))
        .select(*run.key, "series_class")
    )
    found = dict(collect(classes.unique().group_by("series_class").len()).iter_rows())
    lives = [(label, f"{found[name]:,}") for name, label in _LIFE_CYCLE.items() if name in found]
    title = "Series by status" if len(run.models) == 1 else "Fits by status"
    return card(
        title, None, _facts(*facts), element("div.stack", bar), _facts(*lives) if lives else []
    )


def _gates(run: Run) -> Html:
    facts = []
    for gate in run.record["gates"]:
        label, written = _GATES.get(gate["name"], (gate["name"], figure))
        limit = element("small", f" limit {written(gate['limit'])}")
        facts.append(([_mark(gate["passed"]), label], [written(gate["value"]), limit]))
    if not facts:
        return card("Gates", "None is set. The config's [gates] can hold a bad run back.")
    return card("Gates", None, _facts(*facts))


def _changes(run: Run, ranked: pl.DataFrame) -> Html:
    title = "Since the last run"
    if run.record["previous_run_id"] is None:
        return card(title, "No run was published before this one.")
    if not run.record["compared"]:
        return card(title, "The last run had other columns, another calendar or damaged tables.")
    counts = dict(collect(run.scan("changes").group_by("change").len()).iter_rows())
    facts = [(label, f"{counts.get(change, 0):,}") for change, label in _CHANGES.items()]
    if restated := run.record.get("restated"):
        facts.append(("Restated series", f"{restated['series']:,}"))
    return card(title, None, _facts(*facts, ("Large revisions", f"{ranked['revised'].sum():,}")))


def _facts(*facts: tuple[Content, Content]) -> Html:
    pairs = (element("div", element("dt", name), element("dd", value)) for name, value in facts)
    return element("dl.facts", pairs)


def _mark(passed: bool) -> Html:
    sign, word = ("\N{CHECK MARK}", "passed") if passed else ("!", "tripped")
    return element(f"span.mark.{word}", sign, role="img", aria_label=word)
