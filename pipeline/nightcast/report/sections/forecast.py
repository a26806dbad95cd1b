"""The first screen: the dates, the whole table's past and forecast, and the coming totals."""

from typing import Any

import polars as pl

from nightcast.report.embedded.shortening import shortened_by
from nightcast.report.labels import counted, figure, label_text
from nightcast.report.markup import Content, Html, element, section, table, tabs, to_json
from nightcast.report.outlook import combined, whole_table
from nightcast.report.past import Past
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run

_MOST_GROUPS = 8
_MOST_GROUPINGS = 6


def forecast(run: Run, past: Past, outlooks: pl.DataFrame) -> Html:
    clock, counted_rows = run.clock, outlooks.filter("is_counted")
    title = element("h1", f"Forecast of {run.response}")
    dates = ["Data to ", element("b", clock.text(past.last_time, with_year=True)), ". "]
    if counted_rows.is_empty():
        dates.append("No series is forecast from then.")
        return section("forecast", None, title, element("p.dates", dates))
    steps = whole_table(run, past, outlooks)
    ahead = steps.filter(pl.col("step") > 0)
    span = clock.span(ahead[TIME][0], ahead[TIME][-1], with_year=True)
    dates += ["Forecast for ", element("b", span), "."]
    totals = counted_rows.select(**combined(run, counted_rows)).row(0, named=True)
    whole = element(
        "div.card",
        element("div.tiles", _tiles(run, ahead, totals), _orders(run, outlooks)),
        _chart(run, steps),
        element("p.note", _coverage(run, outlooks)),
    )
    cards = element("div.overview", whole, _by_group(run, counted_rows))
    return section("forecast", None, title, element("p.dates", dates), cards)


def _tile(label: str, value: str, *notes: str | None) -> Html:
    lines = (element("small", note) for note in notes if note)
    return element("div.tile", element("span", label), element("b", value), lines)


def _tiles(run: Run, ahead: pl.DataFrame, totals: Row) -> list[Html]:
    clock = run.clock

    def tile(name: str, steps: int, *notes: str | None) -> Html:
        times = ahead.filter(pl.col("step") <= steps)[TIME]
        label = clock.stretch("Next", steps) + ("" if run.is_amount else ", average")
        span = clock.span(times[0], times[-1]) if len(times) else "Closed"
        revenue = f"{name}_revenue"
        earned = f"Revenue {figure(totals[revenue])}" if revenue in totals else None
        return _tile(label, run.figure(totals[name]), span, *notes, earned)

    last = None
    if totals["last"] is not None:
        last = f"{clock.stretch('Last', clock.soon)}: {run.figure(totals['last'])}"
        last += ", with gaps" * bool(totals["gappy"])
    tiles = [tile("soon", clock.soon, last)]
    return [*tiles, tile("total", run.horizon)] if run.horizon > clock.soon else tiles


def _orders(run: Run, outlooks: pl.DataFrame) -> Content:
    if not run.has("orders"):
        return None
    orders = outlooks.filter("is_leaf")["order"].drop_nulls()
    lacking = outlooks.filter("is_counted")["order"].null_count()
    return _tile(
        "Tonight's orders",
        run.figure(float(orders.sum())),
        f"For {counted(int((orders > 0).sum()), 'series')}",
        f"{counted(lacking, 'series')} could not be given one" if lacking else None,
    )


def _chart(run: Run, steps: pl.DataFrame) -> Html:
    """A place for the script to draw in, which holds the figures."""
    steps = shortened_by(steps.with_columns(whole=0), ["actual", "value", "baseline"], ["whole"])
    behind, ahead = steps.filter(pl.col("step") <= 0), steps.filter(pl.col("step") > 0)
    chart: dict[str, Any] = {
        "times": run.clock.iso(steps[TIME]).to_list(),
        "actual": behind["actual"].to_list(),
        "value": ahead["value"].to_list(),
        "marks": [[place, "short"] for place in behind["is_short"].arg_true()],
    }
    if not ahead["value"].equals(ahead["baseline"]):
        chart["baseline"] = ahead["baseline"].to_list()
    return element("div", id="whole", data_figures=to_json(chart))


def _coverage(run: Run, outlooks: pl.DataFrame) -> str | None:
    leaves = outlooks.filter("is_leaf")
    if leaves.height == 1:
        return None
    count, how = int(leaves["is_counted"].sum()), "sum" if run.is_amount else "average"
    if count == leaves.height:
        return f"The {how} of all {count:,} series."
    unforecast = leaves["model"].null_count()
    others = {
        "with no forecast": unforecast,
        "whose data end earlier": leaves.height - count - unforecast,
    }
    left_out = " and ".join(f"{number:,} {why}" for why, number in others.items() if number)
    return f"The {how} of {count:,} of the {leaves.height:,} series. It leaves out {left_out}."


def _by_group(run: Run, rows: pl.DataFrame) -> Content:
    """By each attribute, and by each key that several series share."""
    keys = dict(zip(run.key_names, run.key, strict=False))
    columns = run.attributes | {
        name: column for name, column in keys.items() if rows[column].n_unique() < rows.height
    }
    varied = [name for name, column in columns.items() if rows[column].n_unique() > 1]
    if not varied:
        return None
    panels = {name: _groups(run, rows, name, columns[name]) for name in varied[:_MOST_GROUPINGS]}
    title = run.clock.stretch("Next", run.clock.soon) + (
        " by" if varied[1:] else f" by {varied[0]}"
    )
    return element("div.card.groups", element("h3", title), tabs("Totals by", panels))


def _groups(run: Run, rows: pl.DataFrame, name: str, column: str) -> Content:
    """The largest groups, and then the rest as one, so that the rows add up to the total."""
    figures = combined(run, rows)
    groups = rows.group_by(column).agg(**figures)
    groups = groups.sort("soon", column, descending=[True, False], nulls_last=True)
    shown = groups.head(_MOST_GROUPS - (groups.height > _MOST_GROUPS))
    named = [(label_text(row[column]), row) for row in shown.iter_rows(named=True)]
    if others := groups.height - shown.height:
        rest = rows.join(shown, column, "anti", nulls_equal=True).select(**figures)
        named.append((f"{others:,} others", rest.row(0, named=True)))
    largest = max(abs(row["soon"] or 0) for _, row in named) or 1
    has_revenue = "soon_revenue" in figures
    lines = (
        [
            [label, element("i.bar", style=f"width:{abs(row['soon'] or 0) / largest:.1%}")],
            element("b", run.figure(row["soon"])),
            _last(run, row),
            *([figure(row["soon_revenue"])] if has_revenue else []),
        ]
        for label, row in named
    )
    headings = [
        name,
        "Forecast",
        run.clock.stretch("Last", run.clock.soon),
        *["Revenue"] * has_revenue,
    ]
    has_gaps = any(row["gappy"] for _, row in named)
    return [
        table(headings, lines),
        element("p.note", "* Some values are missing.") if has_gaps else None,
    ]


def _last(run: Run, row: Row) -> str:
    return run.figure(row["last"]) + "*" * bool(row["gappy"])
