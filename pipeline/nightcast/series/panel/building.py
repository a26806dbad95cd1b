"""From tidy rows to the flat panel."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError, warn
from nightcast.numerics.ragged import Ragged
from nightcast.series.calendar.clock import show_time
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import FILE_ORDER, column, table_columns
from nightcast.series.keys import label, match_rows
from nightcast.series.layout import Layout
from nightcast.series.panel import future as ahead
from nightcast.series.panel.attributes import history_of
from nightcast.series.panel.closures import with_closures
from nightcast.series.panel.data import Floats, PanelData, trimmed
from nightcast.series.panel.event_table import event_names, read_events
from nightcast.series.panel.events import with_events
from nightcast.series.panel.lateness import with_late_series
from nightcast.series.panel.numbering import SERIES, TICK, Numbered, repeats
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
from nightcast.series.surveying.survey import Survey, survey, timeline_of
from nightcast.series.tidying.categories import categories_of
from nightcast.series.tidying.predecessors import LENDER, NOTE, OWN_START, inherit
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
        heirs = None
        if predecessors is not None:
            lazy_rows, heirs, lost = inherit(lazy_rows, layout, as_lazy(predecessors))
            for message in lost:
                warn(message)
        rows = lazy_rows.collect()
        if future is not None:
            categorical = categories_of(rows.schema, regressors)
            future = tidy_future(as_lazy(future), layout, regressors, categorical).collect()
    panel = build_panel(rows, layout, survey(rows.lazy(), layout), future, events)
    return with_heirs(panel, heirs)


def with_heirs(panel: PanelData, heirs: pl.DataFrame | None) -> PanelData:
    """Each gets its note. Its predecessor's last zeros and ignored values say nothing of it."""
    if heirs is None:
        return panel
    notes, values, actuals = panel.notes.copy(), panel.values.copy(), panel.actuals.copy()
    for heir, row in zip(*match_rows(heirs, panel.keys, tuple(panel.keys.columns)), strict=True):
        notes[row] = " ".join(filter(None, [notes[row], heirs[NOTE][int(heir)]]))
        first, stop, start = *panel.offsets[row : row + 2], heirs[OWN_START].slice(heir, 1)
        if not start.has_nulls():
            stop = min(first + panel.calendar.ticks(start)[0] - panel.starts[row], stop)
        if panel.ignored:
            lender = replace(panel.take([row]), keys=heirs[LENDER].slice(heir, 1).struct.unnest())
            positions = np.arange(stop - first)
            values[first:stop][lender.is_ignored(np.zeros_like(positions), positions)] = np.nan
        for last_sale in np.flatnonzero(np.abs(actuals[first:stop]) > 0)[-1:] + first:
            values[last_sale + 1 : stop] = actuals[last_sale + 1 : stop] = np.nan
    return replace(panel, notes=notes, values=values, as_read=actuals)


def build_panel(
    given: pl.DataFrame | Numbered,
    layout: Layout,
    survey: Survey | Timeline,
    future: pl.DataFrame | None = None,
    events: pl.DataFrame | None = None,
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

    series, ticks, columns = _one_row_per_step(rows, keys, layout, regressors, categories)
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
        panel = replace(panel, filled=np.isnan(spread(response, np.nan)))
    panel = with_late_series(with_events(with_closures(panel), events), timeline)
    return with_notes_on_set_aside(panel.setting_aside())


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


def _one_row_per_step(
    rows: pl.DataFrame,
    keys: pl.DataFrame,
    layout: Layout,
    regressors: tuple[str, ...],
    categorical: Collection[str],
) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Series numbers, ticks and values by column, with duplicates resolved."""
    names = (layout.response, *regressors)
    rule = layout.aggregate or layout.duplicates
    is_repeat = repeats(rows)
    if not is_repeat.any():
        columns = {name: rows[name].to_numpy() for name in names}
    elif rule == "error":
        raise duplicate_error(rows, is_repeat, keys, layout)
    elif rule == "last":
        is_last = np.append(~is_repeat[1:], True)
        last = rows.sort(SERIES, TICK, FILE_ORDER).filter(is_last)
        columns = {name: last[name].to_numpy() for name in names}
    else:
        # Adding in the order of the values makes a sum's rounding independent of the rows' order.
        rows = rows.sort(SERIES, TICK, *map(column, names))
        groups = np.cumsum(~is_repeat) - 1
        columns = {
            name: _combine(rows[name].to_numpy(), groups, rule == "sum" and name == layout.response)
            for name in names
        }
        for name in categorical:  # the rarest category speaks for its step
            columns[name] = np.maximum.reduceat(rows[name].to_numpy(), np.flatnonzero(~is_repeat))
    series, ticks = (rows[name].to_numpy()[~is_repeat] for name in (SERIES, TICK))
    # Adding zero clears the sign of -0.0, as a sum does, whether or not any series needed one.
    return series, ticks, {name: values + 0.0 for name, values in columns.items()}


def _combine(values: Floats, groups: Ints, as_sum: bool) -> Floats:
    """Sums or means of the known values. An infinite value spoils its whole group."""
    known = ~np.isnan(values)
    counts = np.bincount(groups, weights=known)
    totals = np.bincount(groups, weights=np.where(known, values, 0.0))
    totals[np.isnan(totals)] = np.inf
    return np.where(counts > 0, totals if as_sum else totals / np.maximum(counts, 1), np.nan)


def duplicate_error(
    ordered: pl.DataFrame, is_repeat: np.ndarray, keys: pl.DataFrame, layout: Layout
) -> InputError:
    repeated, values = ordered.filter(is_repeat), ordered[layout.response]
    advice = "If another column tells them apart, add it to key. Otherwise set duplicates = "
    advice += '"sum", "mean" or "last".'
    if values.eq_missing(values.shift()).filter(is_repeat).all():
        advice = 'They repeat its value. Remove the copies, or set duplicates = "mean" or "last".'
    return InputError(
        f"Duplicate rows: {label(keys, repeated[SERIES][0])} has more than one for "
        f"{layout.index} = {show_time(repeated[layout.index])}. {advice}"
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
