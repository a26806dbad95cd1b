"""The user's own events, such as campaigns, as regressors that are known for all time."""

import re
from dataclasses import replace
from difflib import SequenceMatcher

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
from nightcast.series.tidying.text_times import last_days

NAME, START, END, HAS_CLOCK = "__name", "event start", "event end", "__has_clock"
_WRITTEN = "__written"
_WORD = r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+"  # as in EndDate and sku_ID
NO_END = 9999  # the year


def read_events(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...], columns: list[str]
) -> pl.DataFrame:
    """The rows of the events that are among the regressors. `columns` are those of the data."""
    own = table_columns(table)
    name, start = (
        require_column(each, own, "an event", "events table") for each in ("name", "start")
    )
    end = find_column("end", own) or start
    labels = (*layout.series_key, *layout.attributes)
    keys = {
        key: found
        for key in labels
        if (found := find_column(key, own)) not in (None, name, start, end)
    }
    _refuse_near_names(own, ("name", "start", "end", *labels))
    schema = table.collect_schema()
    # Text holds both a date and a time of day without making one of the other.
    dtype = pl.String if pl.Date in (schema[start], schema[end]) else schema[start]
    rows = table.select(
        column(name).cast(pl.String).str.strip_chars().alias(NAME),
        *(column(str(found)).alias(key) for key, found in keys.items()),
        column(start).cast(dtype).alias(START),
        pl.coalesce(column(end).cast(dtype), column(start).cast(dtype)).alias(END),
    ).filter(pl.col(NAME).is_in(list(regressors)))
    times = [read_times(rows, each, layout.date_order, layout.interval)[0] for each in (START, END)]
    has_clock = pl.col(END).cast(pl.String).str.contains(":").alias(HAS_CLOCK)
    events = rows.with_columns(
        *times, has_clock, pl.col(END).cast(pl.String).alias(_WRITTEN)
    ).collect()
    events = events.with_columns(last_days(events[END], events[_WRITTEN])).drop(_WRITTEN)
    first, last = pl.col(START), pl.col(END)
    is_backwards = last < first
    if events[START].dtype == pl.Datetime and events[END].dtype.is_temporal():
        is_backwards = (
            pl.when(HAS_CLOCK).then(is_backwards).otherwise(last.dt.date() < first.dt.date())
        )
    for event in events.filter(first.is_null() | is_backwards)[NAME].head(1):
        raise InputError(f"The event {event!r} lacks a start, or ends before it. Correct that row.")
    for event in event_names(events):
        if find_column(event, columns):
            raise InputError(f"{event!r} names both an event and a column. Rename the event.")
    return events


def _refuse_near_names(columns: list[str], roles: tuple[str, ...]) -> None:
    """A misspelt key would give its events to every series, and a misspelt end would cut them."""
    used = {find_column(role, columns) for role in roles}
    for role in (role for role in roles if not find_column(role, columns)):
        for other in (other for other in columns if other not in used):
            if _is_near(role, other):
                raise InputError(
                    f"The events table has a column {other!r} and none called {role!r}. If that "
                    f"is what it holds, rename it. If not, add an empty column {role!r}."
                )


def _is_near(role: str, name: str) -> bool:
    wanted, words = (set(map(str.casefold, re.findall(_WORD, each))) for each in (role, name))
    is_part = words < wanted and len(name) > 2
    likeness = SequenceMatcher(None, role.casefold(), name.casefold()).ratio()
    return bool(wanted and words) and (wanted <= words or is_part or likeness >= 0.8)


def event_names(events: pl.DataFrame | None) -> tuple[str, ...]:
    return () if events is None else tuple(events[NAME].unique().sort())


def with_events(panel: PanelData, events: pl.DataFrame | None) -> PanelData:
    """Each event is one in the steps that it touches. An empty key or attribute stands for any."""
    if events is None or events.is_empty():
        return panel
    attributes = {name: own for name, own in panel.attributes.items() if name in events.columns}
    events = events.with_columns(
        _alike(events[name], own).alias(name) for name, own in attributes.items()
    )
    labels = panel.keys.with_columns(
        _alike(own, own).alias(name) for name, own in attributes.items()
    )
    key = tuple(name for name in labels.columns if name in events.columns)
    ends, regressors, future = (
        panel.starts + panel.lengths,
        dict(panel.regressors),
        dict(panel.future),
    )
    for name in event_names(events):
        own = with_key_types(events.filter(pl.col(NAME) == name), labels, key)
        firsts, lasts = tick_spans(own[START], own[END], own[HAS_CLOCK], panel.calendar, "An event")
        if own[END].dtype.is_temporal():
            is_endless = (own[END].alias("").dt.year() >= NO_END).to_numpy()
            lasts = np.where(is_endless, ends.max() + MAX_HORIZON, lasts)
        turns = np.concatenate([firsts, lasts + 1]) - ends.min()
        width = int(turns[turns < MAX_HORIZON + np.ptp(ends)].max(initial=-1)) + 1
        whole = Ragged.of_lengths(panel.lengths + width)
        changes = np.zeros(whole.offsets[-1] + 1)
        for rows, series in _matches(own, labels, key):
            for ticks, change in ((firsts, 1), (lasts + 1, -1)):
                place = np.clip(ticks[rows] - panel.starts[series], 0, whole.lengths[series])
                np.add.at(changes, whole.offsets[series] + place, change)
        on = (np.cumsum(changes[:-1]) > 0).astype(np.float64)
        is_past = whole.positions < whole.repeat(panel.lengths)
        regressors[name], ahead = on[is_past], on[~is_past].reshape(panel.count, width)
        future[name] = _to_last_change(
            ahead[:, :MAX_HORIZON], regressors[name][panel.offsets[1:] - 1]
        )
    return replace(panel, regressors=regressors, future=trimmed(future), events=event_names(events))


def _alike(values: pl.Series, attribute: pl.Series) -> pl.Series:
    """As text that is the same however an attribute's number or truth was written."""
    text = pl.lit(values.alias("").cast(pl.String))
    if attribute.dtype.is_float():
        number = text.cast(pl.Float64, strict=False)
        short = pl.when(number % 1 == 0).then(number).otherwise(number.cast(pl.Float32))
        return pl.select(pl.coalesce(short.cast(pl.String), text)).to_series()
    lower = text.str.to_lowercase()
    return pl.select(
        pl.when(lower.is_in(["true", "false"])).then(lower).otherwise(text)
    ).to_series()


def _to_last_change(ahead: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """NaN after it, where the last value holds: an event with no end would fill the memory."""
    changes = np.diff(ahead, axis=1, prepend=latest[:, None]) != 0
    return np.where(np.logical_or.accumulate(changes[:, ::-1], axis=1)[:, ::-1], ahead, np.nan)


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
