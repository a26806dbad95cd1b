"""A series' season: its cycles laid over each other, and its STL components."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.report.labels import time_texts, wall_clock
from nightcast.report.plain import TIME
from nightcast.report.plots import style
from nightcast.report.plots.extra import Chart, alt
from nightcast.report.plots.picking import Key, Table, pick, pick_history
from nightcast.series import Layout, read_panel

# For each cycle of the calendar: its length, the step between ticks, and their form
_CYCLES = {
    "1d": (timedelta(days=1), "3h", "%H:%M"),
    "1w": (timedelta(days=7), "1d", "%a"),
    "1y": (timedelta(days=365), "1mo", "%b"),
}
_MONDAY_THE_FIRST = datetime(2001, 1, 1)


def seasonal(history: Table, *, key: Key = None, period: int | None = None) -> Chart:
    """A line for each cycle, later ones darker.

    `history` is from `panel.to_frame()` or `mable.augment()`. `period` is detected if not given.
    """
    picked = pick_history(history, key)
    style.require_values(picked, "actual")
    rows = picked.rows
    layout = Layout(key=[], index="time", response="actual", period=period)
    period = read_panel(rows.rename({TIME: "time"}), layout).calendar.period
    if period < 2:
        raise InputError("This series has no season. Give the steps in a cycle, as period=4.")
    cycle = _calendar_cycle(rows[TIME], period)
    placed, across, colour = _on_calendar(rows, cycle) if cycle else _by_count(rows, period)
    chart = (
        style.chart_of(placed.select("actual", "cycle", "place", when=time_texts(rows[TIME])))
        .mark_line(strokeWidth=1.3)
        .encode(
            across,
            style.value_axis("actual"),
            colour.scale(scheme={"name": "viridis", "extent": [0.9, 0]}),
            detail="cycle:N",
            tooltip=["when:N"],
        )
        .properties(width=style.WIDTH, height=320)
    )
    return style.finish(chart, picked, f"{picked.response or 'The series'}, cycle by cycle")


def components(components: Table, *, key: Key = None) -> Chart:
    """A series above its trend, seasons and remainder, from `panel.components()`."""
    picked = pick(components, key, "panel.components()", "actual", "trend", "remainder")
    style.require_values(picked, "actual")
    names = picked.rows.drop(TIME, "season_adjust", strict=False).columns
    panels = [
        style.line(picked.rows, name, labels=name == names[-1]).properties(
            width=style.WIDTH, height=100, title=style.panel_title(_component_name(name))
        )
        for name in names
    ]
    chart = alt.vconcat(*panels, spacing=14).resolve_scale(x="shared")
    return style.finish(chart, picked, "STL decomposition")


def _component_name(column: str) -> str:
    return column.replace("season_", "season of ").capitalize()


def _calendar_cycle(times: pl.Series, period: int) -> str | None:
    """The day, week or year that `period` steps make up, if they make up one."""
    if not times.dtype.is_temporal():
        return None
    spans: Any = wall_clock(times).diff(period).median()
    near = (
        name for name, (length, *_) in _CYCLES.items() if spans and 0.98 < spans / length < 1.02
    )
    return next(near, None)


def _on_calendar(rows: pl.DataFrame, cycle: str) -> tuple[pl.DataFrame, Any, Any]:
    clock = wall_clock(rows[TIME])
    starts = clock.dt.truncate(cycle)
    length, tick, form = _CYCLES[cycle]
    within = pl.lit(clock - starts)
    if cycle == "1y":  # as in a common year, so that a leap year's months line up
        within -= pl.duration(days=pl.lit(clock.dt.is_leap_year() & (clock.dt.month() > 2)) * 1)
    place = (pl.lit(_MONDAY_THE_FIRST) + within).dt.epoch("ms")
    placed = rows.with_columns(cycle=starts.dt.epoch("ms"), place=place)
    ticks = pl.datetime_range(_MONDAY_THE_FIRST, _MONDAY_THE_FIRST + length, tick, eager=True)
    axis = alt.Axis(format=form, values=ticks.dt.epoch("ms").to_list())
    across = alt.X("place:T", title=None, axis=axis).scale(type="utc")
    ends = placed["cycle"][[0, -1]].to_list()
    label = f"utcFormat(datum.value, '{'%Y' if cycle == '1y' else '%Y-%m-%d'}')"
    return placed, across, alt.Color("cycle:Q", title=None).legend(labelExpr=label, values=ends)


def _by_count(rows: pl.DataFrame, period: int) -> tuple[pl.DataFrame, Any, Any]:
    step = pl.int_range(pl.len())
    placed = rows.with_columns(cycle=step // period + 1, place=step % period + 1)
    across = alt.X("place:Q", title="Step of the cycle").scale(domain=[1, period], nice=False)
    colour = alt.Color("cycle:Q", title="Cycle").legend(format="d")
    return placed, across.axis(format="d", tickMinStep=1), colour
