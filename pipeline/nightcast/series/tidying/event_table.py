"""Reading the user's table of events."""

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import (
    column,
    find_column,
    refuse_faulty_cells,
    refuse_near_names,
    require_column,
    table_columns,
)
from nightcast.series.layout import Layout
from nightcast.series.tidying.rows import read_times
from nightcast.series.tidying.text_times import last_days

NAME, START, END, HAS_CLOCK = "__nc_name", "event start", "event end", "__nc_has_clock"
_WRITTEN = "__nc_written"


def read_events(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...], columns: list[str]
) -> pl.DataFrame:
    """The rows of the events that are among the regressors. `columns` are those of the data."""
    header = table_columns(table)
    name, start = (
        require_column(each, header, "an event", "events table") for each in ("name", "start")
    )
    end = find_column("end", header) or start
    labels = (*layout.series_key, *layout.attributes)
    keys = {
        key: found
        for key in labels
        if (found := find_column(key, header)) not in (None, name, start, end)
    }
    refuse_near_names(header, ("name", "start", "end", *labels), "events")
    refuse_faulty_cells([name, start, end, *keys.values()], table)
    schema = table.collect_schema()
    # Text holds both a date and a time of day without making one of the other.
    dtype = pl.String if {pl.Date, pl.String} & {schema[start], schema[end]} else schema[start]
    rows = table.select(
        _as_spelt_in(regressors, column(name).cast(pl.String).str.strip_chars()).alias(NAME),
        *(column(str(found)).alias(key) for key, found in keys.items()),
        column(start).cast(dtype).alias(START),
        pl.coalesce(column(end).cast(dtype), column(start).cast(dtype)).alias(END),
    ).filter(pl.col(NAME).is_in(list(regressors)))
    times = [read_times(rows, each, layout.date_order, layout.interval)[0] for each in (START, END)]
    if any(dtype.is_temporal() for dtype in rows.select(times).collect_schema().dtypes()):
        # Beside dates, a column of whole numbers holds a spreadsheet's day numbers.
        step = layout.interval or "1d"
        times = [read_times(rows, each, layout.date_order, step)[0] for each in (START, END)]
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


def _as_spelt_in(regressors: tuple[str, ...], names: pl.Expr) -> pl.Expr:
    """As with columns, case does not count unless it tells two regressors apart."""
    spellings = {name.lower(): name for name in regressors}
    folded = names.str.to_lowercase().replace(spellings)
    return pl.when(names.is_in(list(regressors))).then(names).otherwise(folded)


def event_names(events: pl.DataFrame | None) -> tuple[str, ...]:
    return () if events is None else tuple(events[NAME].unique().sort())
