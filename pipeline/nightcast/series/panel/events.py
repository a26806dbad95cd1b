"""The user's own events, such as campaigns, as regressors that are known for all time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import polars as pl

from nightcast.numerics.ragged import Ragged
from nightcast.options import MAX_HORIZON
from nightcast.series.columns import by_name
from nightcast.series.keys import label, match_rows, with_key_types
from nightcast.series.layout import Layout
from nightcast.series.panel.data import PanelData, trimmed
from nightcast.series.panel.heirs import former_names
from nightcast.series.tidying.event_table import END, HAS_CLOCK, NAME, START, event_names
from nightcast.series.tidying.spans import tick_spans

NO_END = 9999  # the year
_ROW = "__nc_event"


def with_events(panel: PanelData, events: pl.DataFrame | None) -> PanelData:
    """Each event is one in the steps that it touches. An empty key or attribute stands for any."""
    if events is None or events.is_empty():
        return panel
    keys, owners = panel.keys, np.arange(panel.count)
    if panel.succession is not None:  # an event follows an item to its new code
        heirs, former = former_names(panel.succession["formerly"])
        keys, owners = pl.concat([keys, former]), np.concatenate([owners, heirs])
    attributes = {name: values.gather(owners) for name, values in panel.attributes.items()}
    events, labels, key = _comparable(events, keys, attributes)
    ends, regressors, future = (
        panel.starts + panel.lengths,
        dict(panel.regressors),
        dict(panel.future),
    )
    for name in event_names(events):
        spells = with_key_types(events.filter(pl.col(NAME) == name), labels, key)
        firsts, lasts = tick_spans(
            spells[START], spells[END], spells[HAS_CLOCK], panel.calendar, "An event"
        )
        if spells[END].dtype.is_temporal():
            is_endless = (spells[END].alias("").dt.year() >= NO_END).to_numpy()
            lasts = np.where(is_endless, ends.max() + MAX_HORIZON, lasts)
        turns = np.concatenate([firsts, lasts + 1]) - ends.min()
        width = int(turns[turns < MAX_HORIZON + np.ptp(ends)].max(initial=-1)) + 1
        whole = Ragged.of_lengths(panel.lengths + width)
        changes = np.zeros(whole.offsets[-1] + 1)
        for alike, given in _by_given_keys(spells, key):
            rows, series = match_rows(spells[alike], labels, given)
            series = owners[series]
            for ticks, change in ((firsts, 1), (lasts + 1, -1)):
                place = np.clip(ticks[alike[rows]] - panel.starts[series], 0, whole.lengths[series])
                np.add.at(changes, whole.offsets[series] + place, change)
        on = (np.cumsum(changes[:-1]) > 0).astype(np.float64)
        is_past = whole.positions < whole.repeat(panel.lengths)
        regressors[name], ahead = on[is_past], on[~is_past].reshape(panel.count, width)
        future[name] = _to_last_change(
            ahead[:, :MAX_HORIZON], regressors[name][panel.offsets[1:] - 1]
        )
    return replace(panel, regressors=regressors, future=trimmed(future), events=event_names(events))


def unmatched_warnings(
    events: pl.DataFrame | None, rows: pl.LazyFrame, layout: Layout
) -> list[str]:
    """For each event with a row that names no series of these tidy rows."""
    names = (*layout.key, *layout.attributes)
    if events is None or not (named := [name for name in names if name in events.columns]):
        return []
    found = rows.select(by_name(named)).unique().collect(engine="streaming")
    attributes = {name: found[name] for name in named if name not in layout.key}
    written = events.with_row_index(_ROW)
    alike, labels, key = _comparable(written, found, attributes)
    alike = with_key_types(alike, labels, key)
    matched: list[int] = []
    for places, on in _by_given_keys(alike, key):
        known = labels.select(by_name(on)).unique() if on else labels.head(1)
        matched += alike[_ROW].gather(places[match_rows(alike[places], known, on)[0]]).to_list()
    lost = written.filter(~pl.col(_ROW).is_in(matched)).unique(
        NAME, keep="first", maintain_order=True
    )
    return [
        f"The event {name!r} has a row for {label(lost.select(by_name(named)), k)}, which is no "
        "series, so that row is ignored. Check its spelling."
        for k, name in enumerate(lost[NAME])
    ]


def _comparable(
    events: pl.DataFrame, keys: pl.DataFrame, attributes: Mapping[str, pl.Series]
) -> tuple[pl.DataFrame, pl.DataFrame, tuple[str, ...]]:
    """The events and the series' labels, with attributes written alike; and the names in both."""
    named = [(name, values) for name, values in attributes.items() if name in events.columns]
    events = events.with_columns(_alike(events[name], values).alias(name) for name, values in named)
    labels = keys.with_columns(_alike(values, values).alias(name) for name, values in named)
    return events, labels, tuple(name for name in labels.columns if name in events.columns)


def _alike(values: pl.Series, attribute: pl.Series) -> pl.Series:
    """As text that is the same however an attribute's number or truth was written."""
    text = pl.lit(values.alias("").cast(pl.String))
    if attribute.dtype.is_float():
        number = text.cast(pl.Float64, strict=False)
        short = pl.when(number % 1 == 0).then(number).otherwise(number.cast(pl.Float32))
        return pl.select(pl.coalesce(short.cast(pl.String), text)).to_series()
    text, lower = text.str.normalize("NFC"), text.str.to_lowercase()
    return pl.select(
        pl.when(lower.is_in(["true", "false"])).then(lower).otherwise(text)
    ).to_series()


def _to_last_change(ahead: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """NaN after it, where the last value holds: an event with no end would fill the memory."""
    changes = np.diff(ahead, axis=1, prepend=latest[:, None]) != 0
    return np.where(np.logical_or.accumulate(changes[:, ::-1], axis=1)[:, ::-1], ahead, np.nan)


def _by_given_keys(
    events: pl.DataFrame, key: tuple[str, ...]
) -> Iterator[tuple[np.ndarray, tuple[str, ...]]]:
    """The rows that fill in the same keys, and those keys."""
    given = np.array([events[name].is_not_null() for name in key])
    given = given.reshape(len(key), events.height).T
    for pattern in {tuple(row) for row in given.tolist()}:
        yield np.flatnonzero((given == pattern).all(axis=1)), tuple(compress(key, pattern))
