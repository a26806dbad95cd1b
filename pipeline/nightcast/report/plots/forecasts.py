"""Forecasts and backtests, as fans after the history."""

from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.report.labels import counted, level_text, levels_of, outer_levels
from nightcast.report.plain import TIME
from nightcast.report.plots import style
from nightcast.report.plots.extra import Chart, alt
from nightcast.report.plots.picking import Key, Models, Picked, Table, models_of, pick, pick_history

_HORIZONS_OF_HISTORY = 5
_FEWEST_POINTS = 60


def forecast(
    forecasts: Table,
    history: Table | None = None,
    *,
    key: Key = None,
    model: Models = None,
    last: int | None = None,
) -> Chart:
    """Each model's forecast and intervals, after the `last` points of the history.

    `forecasts` is from `mable.forecast()`, and `history` from `panel.to_frame()` or
    `mable.augment()`. `model` is the name, or the names, of those to draw.
    """
    picked = pick(forecasts, key, "mable.forecast()", "model", "h", "mean", model=model)
    rows = picked.rows
    past = None if history is None else _recent(history, picked, last)
    if rows.is_empty():
        if past is None:
            raise InputError("There is nothing to plot: the table has no forecasts.")
        style.require_values(past, "actual")
        alone = style.line(past.rows, "actual").properties(width=style.WIDTH, height=300)
        return style.finish(alone, past, "No forecast was made")
    layers = _fans(rows, models_of(rows))
    if past:
        layers.append(style.line(past.rows, "actual"))
    chart = alt.layer(*layers).properties(width=style.WIDTH, height=300)
    return style.finish(chart, picked, _caption("Forecast", rows, past))


def backtest(
    backtests: Table,
    history: Table | None = None,
    *,
    key: Key = None,
    model: Models = None,
    last: int | None = None,
) -> Chart:
    """The forecasts from each origin beside what happened, in a panel for each model.

    `backtests` is from `mable.backtest()`. The other arguments are those of `forecast`.
    """
    picked = pick(backtests, key, "mable.backtest()", "model", "origin", "actual", model=model)
    style.require_values(picked, "mean")
    rows, models = picked.rows, models_of(picked.rows)
    past = None if history is None else _recent(history, picked, last)
    actuals = past.rows if past else rows.unique(TIME).sort(TIME)
    panels = [
        alt.layer(
            *_fans(rows.filter(pl.col("model") == name), models), style.line(actuals, "actual")
        ).properties(width=style.WIDTH, height=max(300 // len(models), 140))
        for name in models
    ]
    origins = f", from {counted(rows['origin'].n_unique(), 'origin')}"
    chart = alt.vconcat(*panels).resolve_scale(x="shared", y="shared")
    return style.finish(chart, picked, _caption("Backtest", rows, past) + origins)


def _recent(history: Table, picked: Picked, last: int | None) -> Picked:
    if last is not None and not (isinstance(last, int) and last > 0):
        raise InputError(f"last cannot be {last!r}. Give a number of points, 1 or more.")
    past = pick_history(history, picked.key)
    usual = max(_HORIZONS_OF_HISTORY * picked.rows["h"].n_unique(), _FEWEST_POINTS)
    if "origin" in picked.rows.columns:
        usual = usual // 2 + picked.rows[TIME].n_unique()
    return past._replace(rows=past.rows.tail(last or usual))


def _fans(rows: pl.DataFrame, models: list[str]) -> list[Any]:
    levels = outer_levels(levels_of(rows.columns))
    figures = ["mean", *(f"{side}_{level}" for level in levels for side in ("lo", "hi"))]
    fan = pl.col("origin").rank("dense") if "origin" in rows.columns else pl.lit(1)
    colour = style.by_model(models).legend(symbolType="stroke", symbolSize=400)
    base = style.chart_of(rows.select("model", TIME, *figures, fan=fan)).encode(
        style.time_axis(rows), color=colour, detail="fan:N"
    )
    one_step = rows["h"].max() == 1  # an area or a line needs two
    opacity = 0.2 if rows["model"].n_unique() == 1 else 0.11
    band = base.mark_rule(strokeWidth=8) if one_step else base.mark_area()
    bands = [
        band.encode(style.value_axis(f"lo_{level}"), y2=f"hi_{level}:Q", opacity=alt.value(opacity))
        for level in levels
    ]
    means = base.encode(style.value_axis("mean"))
    tooltip = ["model:N", "when:N", *(alt.Tooltip(f"{f}:Q", format=",.5~r") for f in figures)]
    return [
        *bands,
        means.mark_line(strokeWidth=2).encode(strokeDash=style.by_model(models, "StrokeDash")),
        means.mark_circle(size=40, opacity=int(one_step)).encode(tooltip=tooltip),
    ]


def _caption(what: str, rows: pl.DataFrame, past: Picked | None) -> str:
    levels = " and ".join(map(level_text, outer_levels(levels_of(rows.columns))))
    subject = f"{what} of {past.response}" if past and past.response else what
    return f"{subject}, with {levels} intervals" if levels else subject
