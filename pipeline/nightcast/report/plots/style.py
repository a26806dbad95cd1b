"""What all the plots share: sizes, colours, the time axis and the title."""

import re
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.report.labels import time_texts, wall_clock
from nightcast.report.plain import TIME
from nightcast.report.plots.extra import Chart, alt
from nightcast.report.plots.picking import Picked

WIDTH, HALF_WIDTH = 720, 325
INK, MUTED, RULE = "#1b2430", "#5a6575", "#e3e7ec"
# Okabe and Ito's hues, which colour-blind readers can tell apart, as in the report
HUES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
_DASHES = [[1, 0], [6, 3], [2, 2], [8, 3, 2, 3], [12, 3]]
_LOOK = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "title": {
        "anchor": "start",
        "color": INK,
        "fontSize": 15,
        "offset": 12,
        "limit": WIDTH,
        "subtitleColor": MUTED,
    },
    "axis": {
        "domain": False,
        "ticks": False,
        "gridColor": RULE,
        "labelColor": MUTED,
        "labelFontSize": 11,
        "labelPadding": 6,
        "titleColor": MUTED,
        "titleFontWeight": "normal",
    },
    "legend": {"labelColor": INK, "labelFontSize": 12, "titleColor": MUTED, "symbolOpacity": 1},
}


def chart_of(rows: pl.DataFrame) -> Any:
    """TIME becomes `time` for the axis and `when` for a tooltip."""
    if TIME in rows.columns:
        times = rows[TIME]
        numbers = wall_clock(times).dt.epoch("ms") if times.dtype.is_temporal() else times
        rows = rows.drop(TIME).with_columns(time=numbers, when=time_texts(times))
    if "model" in rows.columns:
        rows = rows.with_columns(model=pl.Series(map(_as_text, rows["model"]), dtype=pl.String))
    # As plain rows, which Altair does not limit to 5,000.
    return alt.Chart({"values": rows.fill_nan(None).to_dicts()})


def time_axis(rows: pl.DataFrame, labels: bool = True) -> Any:
    if rows[TIME].dtype.is_temporal():
        # The times are already on the index's own clock, which the viewer's zone must not move.
        return alt.X("time:T", title=None).scale(type="utc").axis(tickCount=8, labels=labels)
    axis = alt.Axis(format="d", tickMinStep=1, tickCount=8, labels=labels)
    return alt.X("time:Q", title=None, axis=axis).scale(zero=False, nice=False)


def value_axis(field: str, title: str | None = None) -> Any:
    return alt.Y(f"{field}:Q", title=title).scale(zero=False).axis(tickCount=5)


def by_model(models: list[str], channel: str = "Color") -> Any:
    styles: dict[str, Any] = {"Color": HUES, "StrokeDash": _DASHES}
    scale = alt.Scale(domain=list(map(_as_text, models)), range=styles.get(channel, alt.Undefined))
    return getattr(alt, channel)("model:N", scale=scale, title=None)


def line(rows: pl.DataFrame, field: str, title: str | None = None, labels: bool = True) -> Any:
    """A series over time. A value between two gaps has no line to be on, so it is a dot."""
    value = pl.col(field)
    lone = value.is_not_null() & value.shift(1).is_null() & value.shift(-1).is_null()
    base = chart_of(rows.select(TIME, field, lone=lone)).encode(
        time_axis(rows, labels), value_axis(field, title)
    )
    dots = base.mark_circle(color=INK, size=20).encode(
        opacity=alt.when("datum.lone").then(alt.value(1)).otherwise(alt.value(0)),
        tooltip=["when:N", alt.Tooltip(f"{field}:Q", format=",.5~r")],
    )
    return base.mark_line(color=INK, strokeWidth=1.2) + dots


def require_values(picked: Picked, field: str) -> None:
    if not picked.rows[field].count():
        raise InputError(f"There is nothing to plot: this table has no {field} for the series.")


def finish(chart: Any, picked: Picked, what: str) -> Chart:
    """The series' name is the title, with `what` is shown beneath it."""
    title = {"text": _as_text(picked.name or what)}
    if picked.name:
        title["subtitle"] = _as_text(what)
    return chart.properties(title=title, padding=16, background="white").configure(**_LOOK)


def panel_title(text: str) -> dict[str, Any]:
    return {"text": _as_text(text), "fontSize": 12, "offset": 6, "frame": "group"}


def _as_text(text: str) -> str:
    """Altair puts a chart in a script element unescaped. An invisible joiner keeps text in it."""
    printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return re.sub("<(?=[/!])", "<\N{WORD JOINER}", printable)
