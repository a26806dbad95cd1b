"""From tidy rows to the flat panel."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError, warn
from nightcast.numerics.ragged import Ragged
from nightcast.series.calendar.clock import show_time
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import STOCKOUT, column, table_columns
from nightcast.series.keys import label
from nightcast.series.layout import Layout
from nightcast.series.panel import future as ahead
from nightcast.series.panel.attributes import history_of
from nightcast.series.panel.closures import with_closures
from nightcast.series.panel.data import Floats, PanelData, trimmed
from nightcast.series.panel.events import with_events
from nightcast.series.panel.heirs import with_succession, without_lent_silence
from nightcast.series.panel.lateness import with_late_series
from nightcast.series.panel.set_aside import with_notes_on_set_aside
from nightcast.series.reading.frames import as_lazy
from nightcast.series.reading.unreadable import refusing_unreadable
from nightcast.series.surveying.extent import (
    LAST_VALUE,
    Timeline,
    extents,
    launches,
    regressor_names,
    summarise,
)
from nightcast.series.surveying.groups import absences_of
from nightcast.series.surveying.survey import Survey, survey, timeline_of
from nightcast.series.tidying.categories import categories_of
from nightcast.series.tidying.combining import one_row_per_step
from nightcast.series.tidying.event_table import event_names, read_events
from nightcast.series.tidying.numbering import SERIES, TICK, Numbered, repeats
from nightcast.series.tidying.predecessors import Succession, inherit
from nightcast.series.tidying.rows import tidy, tidy_future


def read_panel(
    frame: Any,
    layout: Layout,
    regressors: tuple[str, ...] = (),
    future: Any = None,
    events: Any = None,
    predecessors: Any = None,
) -> PanelData:
    """Read a whole table, and optionally one of future regressors, into memory as a panel."""
    with refusing_unreadable("the table"):
        table = as_lazy(frame)
        if events is not None:
            events = read_events(as_lazy(events), layout, regressors, table_columns(table))
            regressors = tuple(name for name in regressors if name not in event_names(events))
        lazy_rows, layout = tidy(table, layout, regressors)
        for message in layout.warnings:
            warn(message)
        succession = None
        if predecessors is not None:
            lazy_rows, succession, lost = inherit(lazy_rows, layout, as_lazy(predecessors))
            for message in lost:
                warn(message)
        rows = lazy_rows.collect()
        if future is not None:
            categorical = categories_of(rows.schema, regressors)
            future = tidy_future(as_lazy(future), layout, regressors, categorical).collect()
    return build_panel(rows, layout, survey(rows.lazy(), layout), future, events, succession)


def build_panel(
    given: pl.DataFrame | Numbered,
    layout: Layout,
    survey: Survey | Timeline,
    future: pl.DataFrame | None = None,
    events: pl.DataFrame | None = None,
    succession: Succession | None = None,
) -> PanelData:
    """The panel of the series whose tidy rows are given: all of them, in any order."""
    timeline = timeline_of(survey)
    calendar = timeline.calendar
    numbered = Numbered.of(given, layout)
    keys, rows = numbered.keys, numbered.in_order(layout, calendar)
    regressors = regressor_names(rows.drop(SERIES, TICK).columns, layout)
    categories = categories_of(rows.schema, regressors)
    rows = rows.with_columns(column(name).to_physical().cast(pl.Float64) for name in categories)
    phases = _phases(rows, keys, layout, calendar)
    spans = summarise(rows.lazy(), (SERIES,), layout, regressors)
    starts, lengths, stale = extents(spans, layout, timeline)
    offsets = Ragged.of_lengths(lengths).offsets

    series, ticks, columns = one_row_per_step(rows, keys, layout, regressors, categories)
    positions = ticks - starts[series]
    inside = (positions >= 0) & (positions < lengths[series])
    places = (offsets[series] + positions)[inside]

    def spread(values: Floats, gap: float) -> Floats:
        flat = np.full(offsets[-1], gap)
        flat[places] = np.where(np.isnan(values), gap, values)[inside]
        flat[np.isinf(flat)] = np.nan
        return flat

    def regressor(values: Floats) -> Floats:
        # Without regressors, the zeros would drop out of a fit and leave only the sales.
        flat = spread(values, np.nan)
        return Ragged(offsets).carry_forward(flat) if layout.gaps == "zero" else flat

    response = columns[layout.response]
    infinite = np.bincount(series[np.isinf(response)], minlength=keys.height)
    steps_ahead, first_ticks = positions - lengths[series], launches(spans, timeline)
    values = spread(response, 0.0 if layout.gaps == "zero" else np.nan)
    values[offsets[:-1][~np.isnan(first_ticks)]] = np.nan  # a new item has not sold zero yet
    panel = PanelData(
        keys=keys,
        index=layout.index,
        response=layout.response,
        calendar=calendar,
        values=values,
        offsets=offsets,
        starts=starts,
        phases=phases,
        regressors={name: regressor(columns[name]) for name in regressors},
        future=trimmed(
            {
                name: ahead.lay_out(keys.height, series, steps_ahead, columns[name])
                for name in regressors
            }
        ),
        notes=_notes(timeline, infinite, stale, spans[LAST_VALUE]),
        skipped=stale,
        launches=first_ticks,
        late=np.zeros(keys.height, dtype=bool),
        categories=categories,
        stockouts=spread(columns[STOCKOUT], 0.0) > 0 if layout.stockout else None,
        stockout=layout.stockout,
        price=layout.price,
        mixes_prices=layout.combining == "sum",
        gaps_are_zero=layout.gaps == "zero",
        ignored=timeline.ignored,
        common_end=layout.common_end,
        stale_after=layout.stale_after,
        attribute_history={name: _history(rows, name, keys.height) for name in layout.attributes},
        date_order=layout.date_order,
        decimal_mark=layout.decimal_mark,
    )
    if future is not None:
        panel = replace(panel, future=ahead.overlay(panel, future))
    if panel.gaps_are_zero:
        filled = np.isnan(spread(response, np.nan))
        panel = replace(
            panel, filled=filled if panel.stockouts is None else filled & ~panel.stockouts
        )
    labels = {name: keys[name] for name in layout.key} | panel.attributes
    groups_last, shut_since = absences_of(labels, panel.count, timeline)
    panel = with_succession(replace(panel, shut_since=shut_since), succession, timeline)
    panel = with_late_series(with_events(with_closures(panel), events), timeline, groups_last)
    return with_notes_on_set_aside(without_lent_silence(panel, succession).setting_aside())


def _history(rows: pl.DataFrame, name: str, count: int) -> pl.Series:
    """An attribute keeps its value through nulls. Of several in one step, the largest counts."""
    known = rows.select(SERIES, TICK, value=column(name)).drop_nulls()
    if repeats(known).any():
        known = known.group_by(SERIES, TICK, maintain_order=True).max()
    return history_of(count, known[SERIES].to_numpy(), known[TICK].to_numpy(), known["value"])


def _phases(rows: pl.DataFrame, keys: pl.DataFrame, layout: Layout, calendar: Calendar) -> Ints:
    firsts = np.searchsorted(rows[SERIES].to_numpy(), np.arange(keys.height))
    phases, regular = calendar.phases(rows[layout.index], firsts)
    if regular.all():
        return phases
    series = int(regular.argmin())
    times = rows.filter(pl.col(SERIES) == series)[layout.index].alias("").unique().sort()
    row_phases, on_grid = calendar.phases(times, np.arange(len(times)))
    if on_grid.all():
        found, counts = np.unique(row_phases, return_counts=True)
        usual = np.full(len(times), found[counts.argmax()])
        on_grid = (calendar.times(calendar.ticks(times), usual) == times).to_numpy()
    raise InputError(
        f"The row of {label(keys, series)} at {layout.index} = "
        f"{show_time(times, int(on_grid.argmin()))} is out of step with the others, whose "
        f"interval is {calendar.interval}. Correct or remove it; or set a shorter interval; or "
        f'set interval = "{calendar.interval}" and aggregate = "sum" or "mean".'
    )


def _notes(
    timeline: Timeline, infinite: Ints, stale: np.ndarray, last_values: pl.Series
) -> np.ndarray:
    sentences = pl.DataFrame({"infinite": infinite, "stale": stale, "last": last_values}).select(
        pl.concat_str(
            pl.lit(timeline.note, dtype=pl.String),
            pl.when(pl.col("infinite") > 0).then(
                pl.format("Infinite values were taken as missing: {}.", "infinite")
            ),
            pl.when("stale").then(
                pl.format("Left out: its last value, at {}, is older than stale_after.", "last")
            ),
            separator=" ",
            ignore_nulls=True,
        ).replace("", None)
    )
    return np.array(sentences.to_series().to_list(), dtype=object)
