"""The leading model beside the system that it would replace, from the table `comparison`."""

import polars as pl

from nightcast.report.labels import counted, label_text, percent, plain_percent
from nightcast.report.markup import MOST_GROUPS, Content, Html, element, groups_note, table, tabs
from nightcast.report.run import Row, Run
from nightcast.report.sections.terms import explained
from nightcast.workflow.overview.comparison import ABC, FEWEST_ORIGINS

_OPENINGS = {
    "better": "Better than {}",
    "worse": "Worse than {}",
    "no clear difference": "No clear difference from {}",
    "too few origins": "Too few tests to tell it from {}",
}


def comparison(run: Run) -> Content:
    if (rows := run.whole("comparison")) is None or rows.is_empty():
        return None
    against, overall = rows["against"][0], rows.filter(pl.col("attribute").is_null())
    overall = overall.sort(pl.col("model") != run.leader, "wape", nulls_last=True)
    best = overall.row(0, named=True)  # the leader, unless that is what the others are set against
    if best["wape"] is None:
        said = f"{best['model']} and {against} have no forecast in common to compare."
        return element("div.card", element("p.lead", said))
    groups = rows.filter(model=best["model"]).drop_nulls("attribute")
    panels: dict[str, Content] = {
        str(name): [
            _table(str(name), own if name == ABC else _largest(own), "label"),
            groups_note(own.height),
        ]
        for (name,), own in groups.group_by("attribute", maintain_order=True)
    }
    if overall.height > 1:
        panels["forecasting model"] = _table("Model", overall, "model")
    terms = explained("Off by", *["By value"] * ("value" in rows), "Tests won", ABC)
    return element(
        "div.card",
        element("p.lead", _sentence(best)),
        element("p.note", _provisos(best)),
        element("div.explained", element("div", tabs("Compared by", panels)), terms),
    )


def _sentence(row: Row) -> str:
    ours, theirs = plain_percent(row["wape"]), plain_percent(row["against_wape"])
    return (
        f"{_OPENINGS[row['verdict']].format(row['against'])}: {row['model']} was off by {ours} "
        f"against {theirs}, and won {row['origins_won']} of {counted(row['origins'], 'test')}."
    )


def _provisos(row: Row) -> str:
    shared = f"{counted(row['n'], 'value')} of {row['series']:,} series"
    said = f"Both are scored on the {shared} that both forecast."
    if row.get("value_wape") is not None:
        ours, theirs = plain_percent(row["value_wape"]), plain_percent(row["against_value_wape"])
        said += f" By value it is {ours} against {theirs}."
    if row["origins"] < FEWEST_ORIGINS:
        said += f" It takes {FEWEST_ORIGINS} tests to rule out luck: raise accuracy.origins."
    return said


def _largest(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("volume", descending=True, nulls_last=True, maintain_order=True).head(
        MOST_GROUPS
    )


def _table(heading: str, rows: pl.DataFrame, name: str) -> Html:
    against = rows["against"][0]
    columns = {"wape": "Off by", "against_wape": f"{against}: off by"}
    if "value" in rows:
        columns |= {"value_wape": "By value", "against_value_wape": f"{against}: by value"}
    lines = (
        [
            label_text(row[name]),
            *(percent(row[each]) for each in columns),
            [
                f"{row['origins_won']} of {row['origins']}",
                element("small.below", row["verdict"])
                if row["verdict"] in ("better", "worse")
                else None,
            ],
        ]
        for row in rows.to_dicts()
    )
    return table([heading, *columns.values(), "Tests won"], lines)
