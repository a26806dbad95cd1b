"""The series to look at first, each with its reasons."""

import polars as pl

from nightcast.report.findings import KINDS
from nightcast.report.markup import Content, Html, element
from nightcast.report.ranking import REASONS, reasons_for
from nightcast.report.run import Row, Run

_LISTED = 8


def attention(run: Run, ranked: pl.DataFrame, embedded: list[Row]) -> Content:
    flagged = [row for row in embedded if row["flagged"]]
    recovered = _recovered(run, ranked, embedded)
    if not flagged:
        return recovered and element("div.card", recovered)
    filters = [
        element(
            f"a.chip.{reason.name}",
            _count(rows),
            reason.label,
            href="#series",
            data_reason=reason.name,
        )
        for reason in REASONS
        if (rows := ranked.select(reason.name, "is_leaf").filter(reason.name)).height
    ]
    order = "The largest volume at stake first. Choose a count to list its series."
    if len(run.models) > 1:
        order += f" Forecasts are judged for {run.leader}."
    has_finding = pl.any_horizontal(pl.col(f"worst_{kind}").is_not_null() for kind in KINDS)
    if (others := ranked.filter(has_finding, ~pl.col("flagged"))).height:
        order += (
            f" anomalies.parquet has smaller findings in {run.count_text(others)}, as chance gives."
        )
    is_urgent = ranked["is_urgent"].any()
    return [
        element("h2", "Needs attention" if is_urgent else "Worth a glance"),
        element(
            "div.card" if is_urgent else "div.card.quiet",
            element("div.chips", filters),
            element("ol.attention", (_flagged_series(run, row) for row in _sample(flagged))),
            element("p.note", order),
            recovered,
        ),
    ]


def _count(rows: pl.DataFrame) -> Content:
    leaves = int(rows["is_leaf"].sum())
    sums = rows.height - leaves
    parts = [f"{leaves:,}"] * bool(leaves) + [f"{sums:,} sum{'s' * (sums > 1)}"] * bool(sums)
    return [element("b", " + ".join(parts)), " "]


def _sample(flagged: list[Row]) -> list[Row]:
    """The first few, and the first of each reason, so that one kind of trouble hides no other."""
    firsts = [next((row for row in flagged if row[each.name]), None) for each in REASONS]
    return [row for place, row in enumerate(flagged) if place < _LISTED or row in firsts]


def _flagged_series(run: Run, row: Row) -> Html:
    reasons = (
        element("p", element(f"span.tag.{each.name}", each.label), " ", each.explain(run, row))
        for each in reasons_for(row)
    )
    return element("li", run.linked(row), element("div.reasons", reasons))


def _recovered(run: Run, ranked: pl.DataFrame, embedded: list[Row]) -> Content:
    if (rows := ranked.filter("recovered")).is_empty():
        return None
    listed = [row for row in embedded if row["recovered"]][:_LISTED]
    lead = f"{run.count_text(rows)} had an unusual value and went back to normal: "
    return element("p.recovered", lead, run.listing(listed, rows.height))
