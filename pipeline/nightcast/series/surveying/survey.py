"""The facts about a whole panel, from streaming passes over its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.ragged import Mask
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.interval import Interval
from nightcast.series.calendar.listed import has_long_year
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import by_name, column
from nightcast.series.keys import has_label, key_columns
from nightcast.series.layout import Layout, TidyLayout
from nightcast.series.surveying import detection, limits
from nightcast.series.surveying.extent import (
    EMPTY,
    END,
    LAST_VALUE,
    ROWS,
    START,
    Timeline,
    extents,
    launches,
    regressor_names,
    summarise,
)
from nightcast.series.surveying.groups import find_absences
from nightcast.series.surveying.last_total import last_total_warning
from nightcast.series.surveying.spellings import spelling_warnings
from nightcast.series.tidying.spans import ignored_ticks
from nightcast.series.tidying.text_times import refuse_packed_dates

_SAMPLE_ROWS = 20_000  # of the fullest series, to tell the interval by


@dataclass(frozen=True, eq=False)
class Survey:
    """A panel's series in key order: their keys, their points and their input rows."""

    timeline: Timeline  # small and picklable: `build_panel` takes it in place of the survey
    keys: pl.DataFrame
    starts: Ints
    lengths: Ints
    is_forecast: Mask  # it has a value, and is not stale
    rows: Ints
    warnings: tuple[str, ...] = ()
    has_new_items: bool = False

    @property
    def calendar(self) -> Calendar:
        return self.timeline.calendar

    @property
    def last_time(self) -> date | int:
        return self.timeline.last_time


def timeline_of(survey: Survey | Timeline) -> Timeline:
    return survey.timeline if isinstance(survey, Survey) else survey


def survey(rows: pl.LazyFrame, layout: Layout) -> Survey:
    """Survey tidy rows, holding one row per series and per distinct time in memory."""
    times = _distinct_times(rows, layout)
    regressors = regressor_names(rows.collect_schema().names(), layout)
    series = summarise(rows, layout.key, layout, regressors)
    row_counts = series[ROWS].to_numpy()

    step, note = _find_interval(rows, series, times, layout)
    calendar = detection.make_calendar(step, times, layout)
    limits.refuse_far_time(rows, times, calendar, layout)
    counting = series.filter(~series[EMPTY] | series[EMPTY].all())
    last_time, last_value = counting[END].top_k(1), counting[LAST_VALUE].top_k(1)
    if (series[START].filter(series[EMPTY]) > last_value).any():  # a launch shows a plan
        last_time = last_value
    notes = [note, *(layout.notes if isinstance(layout, TidyLayout) else ())]
    if step.unit == "fiscal" and not has_long_year(calendar.anchor):
        notes.append("No fiscal year of 53 weeks was seen, so when the next one falls is a guess.")
    warning = last_total_warning(rows, times, calendar, layout)
    note = " ".join(filter(None, [*notes, warning])) or None
    last_tick, value_tick = (int(calendar.ticks(each)[0]) for each in (last_time, last_value))
    ignored = ignored_ticks(layout, calendar)
    timeline = Timeline(calendar, last_tick, last_time.item(), note, ignored, value_tick)
    starts, lengths, stale = extents(series, layout, timeline)
    limits.refuse_long_series(series, lengths, int(row_counts.sum()), calendar, layout)
    warnings = (*filter(None, [warning]), *spelling_warnings(key_columns(series, layout.key)))
    warnings += layout.warnings if isinstance(layout, TidyLayout) else ()
    warnings += tuple(_unmatched_ignores(rows, timeline))
    if last_tick - value_tick > max(calendar.day, 1):
        warnings += (
            f"No series has a value in the table's last {last_tick - value_tick:,} steps, and the "
            "forecasts start after those. If they are a plan, name its columns in a model's "
            "regressors, or remove its rows.",
        )
    keys, is_forecast = key_columns(series, layout.key), ~series[EMPTY].to_numpy() & ~stale
    may_lack_rows = layout.gaps == "zero" or layout.combining != "error"
    may_lack_rows |= bool((row_counts < lengths).any() or (series[LAST_VALUE] != last_time).any())
    if may_lack_rows and is_forecast.sum() > 1:
        timeline = replace(timeline, absences=find_absences(rows, keys, times, layout, timeline))
    has_new = bool(np.isfinite(launches(series, timeline)).any())
    return Survey(timeline, keys, starts, lengths, is_forecast, row_counts, warnings, has_new)


def _unmatched_ignores(rows: pl.LazyFrame, timeline: Timeline) -> Iterator[str]:
    for name, texts in (pair for *_, labels in timeline.ignored for pair in labels.items()):
        values = rows.select(column(name)).unique().collect(engine="streaming").to_series()
        for text in (text for text in texts if not has_label(values, [text]).any()):
            yield f"ignore names {name}={text}, which is no series. Check its spelling."


def _distinct_times(rows: pl.LazyFrame, layout: Layout) -> pl.Series:
    time = column(layout.index)
    times = rows.select(time=time).unique().collect(engine="streaming").to_series().sort()
    if times.is_empty():
        raise InputError("The table has no rows of data. Check the path and what wrote the file.")
    if times.has_nulls():
        raise InputError(
            f"A row of {limits.series_at(rows, time.is_null(), layout)} has a value but no "
            f"{layout.index!r}. Fill in its time or remove the row."
        )
    limits.refuse_time_out_of_range(rows, times, layout)
    return times


def _find_interval(
    rows: pl.LazyFrame, series: pl.DataFrame, times: pl.Series, layout: Layout
) -> tuple[Interval, str | None]:
    """The interval, and a note if the data could not show it."""
    if layout.interval:
        return Interval.parse(layout.interval), None
    refuse_packed_dates(times, layout.index)
    if len(times) == 1:
        step = detection.assume_interval(times)
        return step, f"The table has one time only, so its interval was taken to be {step}."
    earlier, later = times[:-1], times[1:]
    if series.height > 1:
        # Weekly series on different weekdays look daily when their times are pooled.
        pairs = _successive_times(rows, series, layout)
        if pairs.height:
            earlier, later = pairs["earlier"], pairs["later"]
    uneven = detection.detect_listed(times)
    # Monthly series on two days of the month look like half months when their times are pooled.
    if uneven and (uneven.unit == "fiscal" or (later - earlier).dt.total_days().lt(27).any()):
        return uneven, None
    return detection.detect_interval(earlier, later, layout), None


def _successive_times(rows: pl.LazyFrame, series: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Pairs of neighbouring times, from the series with the most rows."""
    row_counts = series[ROWS].to_numpy()
    longest_first = np.argsort(-row_counts, kind="stable")
    enough = np.searchsorted(np.cumsum(row_counts[longest_first]), _SAMPLE_ROWS) + 1
    sample = key_columns(series, layout.key)[longest_first[:enough]]
    key, time = by_name(layout.key), column(layout.index)
    sampled = rows.select(*key, time).join(sample.lazy(), on=key, how="semi", nulls_equal=True)
    ordered = sampled.unique().collect(engine="streaming").sort(time)
    return ordered.select(earlier=time.shift().over(key), later=time).drop_nulls()
