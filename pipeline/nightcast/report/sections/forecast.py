"""The first screen: the dates, the whole table's past and forecast, and the coming totals."""

from typing import Any

import polars as pl

from nightcast.report.embedded.shortening import shortened_by
from nightcast.report.labels import counted, label_text
from nightcast.report.markup import (
    MOST_GROUPS,
    Content,
    Html,
    element,
    section,
    table,
    tabs,
    to_json,
)
from nightcast.report.outlook import combined, whole_table
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run
from nightcast.report.steps import Steps

_MOST_GROUPINGS = 6


def forecast(run: Run, steps: Steps, outlooks: pl.DataFrame) -> Html:
    clock, rows = run.clock, outlooks.filter("is_counted")
    title = element("h1", f"Forecast of {run.response}")
    data_to = element(
        "span", "Data to ", element("b", clock.named(steps.last_time, with_year=True))
    )
    if rows.is_empty():
        dates = element("p.dates", data_to, " ", element("span", "No series is forecast past then"))
        return section("forecast", None, title, dates)
    whole = whole_table(run, steps, outlooks)
    times = steps.forecast_times.filter(pl.col("step") > 0)
    span = element("b", clock.span(times[TIME][0], times[TIME][-1], with_year=True))
    totals = rows.select(**combined(run, "soon", "ahead")).row(0, named=True)
    tiles = element("div.tiles", _tiles(run, times, totals), _orders(run, outlooks))
    return section(
        "forecast",
        None,
        title,
        element("p.dates", data_to, " ", element("span", "Forecast for ", span)),
        element(
            "div.overview", element("div.card", tiles, _chart(run, whole)), _by_group(run, rows)
        ),
        element("p.note", " ".join(_provisos(run, outlooks, totals))),
    )


def _tile(label: str, value: str, *notes: str | None) -> Html:
    lines = (element("small", note) for note in notes if note)
    return element("div.tile", element("span", label), element("b", value), lines)


def _tiles(run: Run, ahead: pl.DataFrame, totals: Row) -> list[Html]:
    clock = run.clock

    def tile(name: str, count: int, note: str | None = None) -> Html:
        times = ahead.filter(pl.col("step") <= count)[TIME]
        return _tile(
            clock.stretch("Next", count) + ("" if run.is_amount else ", average"),
            run.figure(totals[name]),
            clock.span(times[0], times[-1]) if len(times) else "Closed",
            f"Revenue {run.figure(totals[f'{name}_revenue'])}" if run.has_revenue else None,
            note,
        )

    soon = tile("soon", clock.soon, f"{clock.stretch('Last', clock.soon)}: {_last(run, totals)}")
    return [soon, tile("ahead", run.horizon)] if run.horizon > clock.soon else [soon]


def _orders(run: Run, outlooks: pl.DataFrame) -> Content:
    if not run.has("orders"):
        return None
    orders = outlooks["order"].drop_nulls()  # only leaves have any
    return _tile(
        "Tonight's orders",
        run.figure(float(orders.sum())),
        f"For {counted(int((orders > 0).sum()), 'series')}",
    )


def _chart(run: Run, whole: pl.DataFrame) -> Html:
    """A place for the script to draw in, which holds the figures."""
    whole = shortened_by(whole.with_columns(one=0), ["actual", "value", "baseline"], ["one"])
    behind, ahead = whole.filter(pl.col("step") <= 0), whole.filter(pl.col("step") > 0)
    chart: dict[str, Any] = {
        "times": run.clock.iso(whole[TIME]).to_list(),
        "actual": behind["actual"].to_list(),
        "value": ahead["value"].to_list(),
        "marks": [[place, "short"] for place in behind["is_short"].arg_true()],
    }
    if not ahead["value"].equals(ahead["baseline"]):
        chart["baseline"] = ahead["baseline"].to_list()
    return element("div", id="whole", data_figures=to_json(chart))


def _provisos(run: Run, outlooks: pl.DataFrame, totals: Row) -> list[str]:
    """Which series the figures cover, and where they fall short."""
    leaves, rows = outlooks.filter("is_leaf"), outlooks.filter("is_counted")
    how, said = "sum" if run.is_amount else "average", []
    if others := leaves.height - rows.height:
        said.append(
            f"The {how} of {rows.height:,} series, without {others:,} that "
            f"{'has' if others == 1 else 'have'} no forecast for these dates."
        )
    elif rows.height > 1:
        said.append(f"The {how} of all {rows.height:,} series.")
    if len(lags := rows["lag"].filter(rows["lag"] > 0)):
        said.append(
            f"The data of {counted(len(lags), 'series')} end up to "
            f"{run.clock.length(lags.sort()[-1])} earlier, and so do the forecasts."
        )
    if run.has_revenue and totals["ahead_revenue"] is None:
        said.append("There is no revenue where some units have no price.")
    return [*said, "* Some values are missing."] if totals["gappy"] else said


def _by_group(run: Run, rows: pl.DataFrame) -> Content:
    """By each attribute, and by each key that several series share."""
    keys = dict(zip(run.key_names, run.key, strict=False))
    shared = {name: each for name, each in keys.items() if rows[each].n_unique() < rows.height}
    columns = run.attributes | {
        name: each for name, each in shared.items() if name not in run.attributes
    }
    varied = [name for name, column in columns.items() if rows[column].n_unique() > 1]
    if not varied:
        return None
    panels = {name: _groups(run, rows, name, columns[name]) for name in varied[:_MOST_GROUPINGS]}
    return element(
        "div.card.groups", tabs(f"{run.clock.stretch('Next', run.clock.soon)} by", panels)
    )


def _groups(run: Run, rows: pl.DataFrame, name: str, column: str) -> Html:
    """The largest groups, and then the rest as one, so that the rows add up to the total."""
    figures = combined(run, "soon")
    groups = rows.group_by(column).agg(**figures)
    groups = groups.sort("soon", column, descending=[True, False], nulls_last=True)
    shown = groups.head(MOST_GROUPS - (groups.height > MOST_GROUPS))
    largest = max(abs(each or 0) for each in shown["soon"]) or 1

    def line(row: Row, *label: Content) -> list[Content]:
        revenue = [run.figure(row["soon_revenue"])] if run.has_revenue else []
        return [label, element("b", run.figure(row["soon"])), _last(run, row), *revenue]

    lines = [
        line(
            row,
            label_text(row[column]),
            element("i.bar", style=f"width:{abs(row['soon'] or 0) / largest:.1%}"),
        )
        for row in shown.iter_rows(named=True)
    ]
    if others := groups.height - shown.height:
        rest = rows.join(shown, column, "anti", nulls_equal=True).select(**figures)
        lines.append(line(rest.row(0, named=True), f"{others:,} others"))
    last = run.clock.stretch("Last", run.clock.soon)
    return table([name, "Forecast", last, *["Revenue"] * run.has_revenue], lines)


def _last(run: Run, row: Row) -> str:
    return run.figure(row["last"]) + "*" * row["gappy"]
