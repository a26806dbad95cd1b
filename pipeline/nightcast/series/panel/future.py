"""Regressors' values over the horizon."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import MAX_HORIZON
from nightcast.series.calendar import clock
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import OWN_REGRESSORS, column
from nightcast.series.keys import match_rows, with_key_types
from nightcast.series.layout import Layout
from nightcast.series.panel.data import NEW_CATEGORY, PanelData, trimmed, widen
from nightcast.series.reading.frames import as_lazy
from nightcast.series.tidying.rows import tidy_future


def lay_out(count: int, series: Ints, steps: Ints, values: np.ndarray) -> np.ndarray:
    """A (series, step) array of the finite values, where step 0 follows a series' end."""
    wanted = (steps >= 0) & (steps < MAX_HORIZON) & np.isfinite(values)
    ahead = np.full((count, steps[wanted].max(initial=-1) + 1), np.nan)
    ahead[series[wanted], steps[wanted]] = values[wanted]
    return ahead


def later_layout(panel: PanelData, key: Sequence[str]) -> Layout:
    """How to read a table of the panel's later times, which is written as the panel's was."""
    return Layout(
        key=tuple(key),
        index=panel.index,
        response=panel.response,
        price=panel.price,
        time_zone=clock.zone_of(panel.calendar.dtype),
        interval=panel.calendar.interval,
        date_order=panel.date_order,
        decimal_mark=panel.decimal_mark,
    )


def with_future(panel: PanelData, frame: Any) -> PanelData:
    """The panel with future regressors from a user's table, which overrule any it has."""
    rows = tidy_future(
        as_lazy(frame),
        later_layout(panel, panel.keys.columns),
        tuple(name for name in panel.regressors if name not in (*panel.events, *OWN_REGRESSORS)),
        panel.categories,
    ).collect()
    return replace(panel, future=overlay(panel, rows))


def overlay(panel: PanelData, rows: pl.DataFrame) -> dict[str, np.ndarray]:
    """The panel's future regressors, with those of tidy future `rows` written over them."""
    key = tuple(name for name in panel.keys.columns if name in rows.columns)
    rows = with_key_types(rows.filter(column(panel.index).is_not_null()), panel.keys, key)
    if rows.is_empty():
        return panel.future
    times = as_index(rows[panel.index].alias(""), panel.calendar.dtype)
    ticks = panel.calendar.ticks(times)
    ends = panel.starts + panel.lengths
    # A plan that covers the history too would otherwise be paired with every series in full.
    upcoming = np.flatnonzero(ticks >= ends.min(initial=np.iinfo(np.int64).max))
    matched, series = match_rows(rows[upcoming], panel.keys, key)
    matched = upcoming[matched]
    steps = ticks[matched] - ends[series]

    future = dict(panel.future)
    for name in future.keys() & set(rows.columns):
        values = _as_numbers(rows[name].alias(""), panel.categories.get(name))[matched]
        given = lay_out(panel.count, series, steps, values)
        used = np.flatnonzero((steps >= 0) & (steps < given.shape[1]) & np.isfinite(values))
        clashes = used[given[series[used], steps[used]] != values[used]]
        if len(clashes):
            raise InputError(
                f"The future table has more than one value of {name!r} for "
                f"{panel.label(series[clashes[0]])} in the step of "
                f"{clock.show_time(times, int(matched[clashes[0]]))}. Keep one row per series "
                "and time, with all the key columns that the values depend on."
            )
        width = max(given.shape[1], future[name].shape[1])
        given = widen(given, width)
        future[name] = np.where(np.isnan(given), widen(future[name], width), given)
    return trimmed(future)


def _as_numbers(values: pl.Series, categories: tuple[str, ...] | None) -> np.ndarray:
    if categories is not None:
        codes = {category: code for code, category in enumerate(categories)}
        values = values.replace_strict(codes, default=NEW_CATEGORY, return_dtype=pl.Float64)
    return values.to_numpy()


def as_index(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    if times.dtype.is_integer() != dtype.is_integer():
        raise InputError(
            f"The index is {times.dtype} in the future table but {dtype} in the data. "
            "Write the times the same way in both."
        )
    return clock.as_type(times, dtype)
