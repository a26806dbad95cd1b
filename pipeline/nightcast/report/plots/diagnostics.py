"""The plots that choose and check a model: correlograms, residuals and roots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.report.plain import TIME
from nightcast.report.plots import style
from nightcast.report.plots.extra import Chart, alt
from nightcast.report.plots.picking import Key, Models, Table, models_of, pick, pick_history

if TYPE_CHECKING:
    from nightcast.workflow import Panel

_HEIGHT = 170
_CIRCLE_SIZE = 280


def series(
    history: Table,
    *,
    key: Key = None,
    d: int = 0,
    seasonal_d: int = 0,
    lags: int | None = None,
    period: int | None = None,
    transform: Any = None,
    box_cox_lambda: float | None = None,
) -> Chart:
    """A series with its ACF and PACF, after any `transform`, and `d` and `seasonal_d` differences.

    `history` is from `panel.to_frame()` or `mable.augment()`. `period` is detected if not given.
    """
    picked = pick_history(history, key)
    style.require_values(picked, "actual")
    panel = _as_panel(picked.rows, "actual", period)
    panel = panel.difference(d, seasonal_d, transform=transform, box_cox_lambda=box_cox_lambda)
    rows, acf = panel.to_frame().rename({"time": TIME, "value": "actual"}), panel.acf(lags)
    chart = alt.vconcat(
        style.line(rows, "actual").properties(width=style.WIDTH, height=_HEIGHT),
        (_correlogram(acf, "acf") | _correlogram(acf, "pacf")).resolve_scale(y="shared"),
    )
    taken = [f"{name} = {n}" for name, n in (("d", d), ("seasonal_d", seasonal_d)) if n]
    what = (picked.response or "The series") + (f", {transform}" if transform else "")
    return style.finish(
        chart, picked, f"{what}, differenced: {', '.join(taken)}" if taken else what
    )


def residuals(
    fitted: Table, *, key: Key = None, model: Models = None, lags: int | None = None
) -> Chart:
    """Each model's innovations with their ACF and histogram. `fitted` is from `mable.augment()`."""
    picked = pick(fitted, key, "mable.augment()", "model", "actual", "innovation", model=model)
    style.require_values(picked, "innovation")
    panels = []
    for name in models_of(picked.rows.drop_nulls("innovation")):
        rows = picked.rows.filter(pl.col("model") == name)
        over_time = style.line(rows, "innovation")
        acf = _as_panel(rows, "innovation").acf(lags)
        panels += [
            over_time.properties(width=style.WIDTH, height=_HEIGHT, title=style.panel_title(name)),
            _correlogram(acf, "acf") | _histogram(rows["innovation"]),
        ]
    return style.finish(alt.vconcat(*panels), picked, "Innovation residuals")


def roots(roots: Table, *, key: Key = None, model: Models = None) -> Chart:
    """The inverse AR and MA roots in the unit circle. `roots` is from `mable.roots()`."""
    picked = pick(roots, key, "mable.roots()", "model", "part", "imaginary", model=model)
    if picked.rows.is_empty():
        raise InputError("There is nothing to plot: only an ARIMA with AR or MA terms has roots.")
    squared = pl.col("modulus") ** 2
    inverse = picked.rows.with_columns(
        real=pl.col("real") / squared,
        imaginary=-pl.col("imaginary") / squared,
        modulus=1 / pl.col("modulus"),
    )
    reach = 1.15 * max(inverse["modulus"].to_numpy().max(), 1)
    scale, axis = alt.Scale(domain=[-reach, reach], nice=False), alt.Axis(tickCount=5)
    plane = (
        alt.X("real:Q", title="Real", scale=scale, axis=axis),
        alt.Y("imaginary:Q", title="Imaginary", scale=scale, axis=axis),
    )
    angles = np.linspace(0, 2 * np.pi, 121)
    rim = pl.DataFrame({"angle": angles, "real": np.cos(angles), "imaginary": np.sin(angles)})
    circle = style.chart_of(rim).mark_line(color=style.MUTED, strokeWidth=1)
    models = models_of(inverse)
    marks = (style.by_model(models), style.by_model(models, "Shape"))
    panels = [
        alt.layer(
            circle.encode(*plane, order="angle:Q"),
            style.chart_of(inverse.filter(pl.col("part") == part))
            .mark_point(filled=True, size=55, opacity=0.85)
            .encode(*plane, *marks, tooltip=["model:N", alt.Tooltip("modulus:Q", format=".4f")]),
        ).properties(width=_CIRCLE_SIZE, height=_CIRCLE_SIZE, title=style.panel_title(part.upper()))
        for part in ("ar", "ma")
    ]
    what = "Inverse roots: inside the circle, AR is stationary and MA is invertible"
    return style.finish(alt.hconcat(*panels), picked, what)


def _as_panel(rows: pl.DataFrame, field: str, period: int | None = None) -> "Panel":
    """So that a plot's figures are those of `Panel.acf` and `Panel.difference`."""
    from nightcast.workflow import Panel  # it loads the compiler, which most plots do not need

    return Panel(rows.select(time=TIME, value=field), [], "time", "value", period=period)


def _correlogram(acf: pl.DataFrame, field: str) -> Any:
    base = style.chart_of(acf.select("lag", field, "bound").with_columns(low=-pl.col("bound")))
    lag = alt.X("lag:Q", title="Lag").scale(domain=[0, acf.height + 1], nice=False)
    spikes = base.mark_rule(color=style.INK, strokeWidth=2).encode(
        lag.axis(format="d", tickMinStep=1, grid=False),
        alt.Y(f"{field}:Q", title=None).axis(tickCount=5),
        y2=alt.datum(0),
        tooltip=["lag:Q", alt.Tooltip(f"{field}:Q", format=".3f")],
    )
    bounds = (
        base.mark_rule(color=style.HUES[0], strokeDash=[4, 3]).encode(y=f"max({side}):Q")
        for side in ("bound", "low")
    )
    title = style.panel_title(field.upper())
    return alt.layer(spikes, *bounds).properties(
        width=style.HALF_WIDTH, height=_HEIGHT, title=title
    )


def _histogram(values: pl.Series) -> Any:
    bars = style.chart_of(values.drop_nulls().to_frame()).mark_bar(color=style.HUES[0])
    return bars.encode(
        alt.X("innovation:Q", title="Residual").bin(maxbins=25),
        alt.Y("count()", title=None).axis(tickCount=5, tickMinStep=1),
    ).properties(width=style.HALF_WIDTH, height=_HEIGHT, title=style.panel_title("Histogram"))
