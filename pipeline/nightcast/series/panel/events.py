"""The user's own events, such as campaigns, as regressors that are known for all time."""

from dataclasses import replace

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.ragged import Ragged
from nightcast.options import MAX_HORIZON
from nightcast.series.columns import column, find_column, require_column, table_columns
from nightcast.series.keys import match_rows
from nightcast.series.layout import Layout
from nightcast.series.panel.data import PanelData, trimmed
from nightcast.series.panel.future import with_key_types
from nightcast.series.tidying.rows import read_times
from nightcast.series.tidying.spans import tick_spans

NAME, START, END, HAS_CLOCK = "__name", "__start", "__end", "__has_clock"


def read_events(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...], columns: list[str]
) -> pl.DataFrame:
    """The rows of the events that are among the regressors. `columns` are those of the data."""
    own = table_columns(table)
    name, start = (
        require_column(each, own, "an event", "events table") for each in ("name", "start")
    )
    end = find_column("end", own) or start
    keys = {key: found for key in layout.series_key if (found := find_column(key, own))}
    schema = table.collect_schema()
    # Text holds both a date and a time of day without making one of the other.
    dtype = pl.String if pl.Date in (schema[start], schema[end]) else schema[start]
    rows = table.select(
        column(name).cast(pl.String).str.strip_chars().alias(NAME),
        *(column(found).alias(key) for key, found in keys.items()),
        column(start).cast(dtype).alias(START),
        pl.coalesce(column(end).cast(dtype), column(start).cast(dtype)).alias(END),
    ).filter(pl.col(NAME).is_in(list(regressors)))
    times = [read_times(rows, each, layout.date_order, layout.interval)[0] for each in (START, END)]
    has_clock = pl.col(END).cast(pl.String).str.contains(":").alias(HAS_CLOCK)
    events = rows.with_columns(*times, has_clock).collect()
    for (event,) in (
        events.filter(pl.col(START).is_null() | (pl.col(END) < pl.col(START)))
        .select(NAME)
        .head(1)
        .rows()
    ):
        raise InputError(f"The event {event!r} lacks a start, or ends before it. Correct that row.")
    for event in event_names(events):
        if find_column(event, columns):
            raise InputError(f"{event!r} names both an event and a column. Rename the event.")
    return events


def event_names(events: pl.DataFrame | None) -> tuple[str, ...]:
    return () if events is None else tuple(events[NAME].unique().sort())


def with_events(panel: PanelData, events: pl.DataFrame | None) -> PanelData:
    """Each event is one in the steps that it touches. An empty key stands for every value."""
    if events is None or events.is_empty():
        return panel
    key = tuple(name for name in panel.keys.columns if name in events.columns)
    ends, regressors, future = (
        panel.starts + panel.lengths,
        dict(panel.regressors),
        dict(panel.future),
    )
    for name in event_names(events):
        own = with_key_types(events.filter(pl.col(NAME) == name), panel.keys, key)
        firsts, lasts = tick_spans(own[START], own[END], own[HAS_CLOCK], panel.calendar, "An event")
        width = int(np.clip(lasts.max(initial=ends.min()) + 1 - ends.min(), 0, MAX_HORIZON))
        whole = Ragged.of_lengths(panel.lengths + width)
        changes = np.zeros(whole.offsets[-1] + 1)
        for rows, series in _matches(own, panel.keys, key):
            for ticks, change in ((firsts, 1), (lasts + 1, -1)):
                place = np.clip(ticks[rows] - panel.starts[series], 0, whole.lengths[series])
                np.add.at(changes, whole.offsets[series] + place, change)
        on = (np.cumsum(changes[:-1]) > 0).astype(np.float64)
        is_past = whole.positions < whole.repeat(panel.lengths)
        regressors[name], future[name] = on[is_past], on[~is_past].reshape(panel.count, width)
        future[name][future[name] == 0] = np.nan  # the future is kept only where it is known
    return replace(panel, regressors=regressors, future=trimmed(future), events=event_names(events))


def _matches(
    events: pl.DataFrame, keys: pl.DataFrame, key: tuple[str, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    given = (
        np.array([events[name].is_not_null() for name in key]).reshape(len(key), events.height).T
    )
    matches = []
    for pattern in {tuple(row) for row in given.tolist()}:
        alike = np.flatnonzero((given == pattern).all(axis=1))
        on = tuple(name for name, is_given in zip(key, pattern, strict=True) if is_given)
        rows, series = match_rows(events[alike], keys, on)
        matches.append((alike[rows], series))
    return matches
