"""Instants, as the clock of the user's zone shows them."""

from datetime import time

import polars as pl

from nightcast.series.calendar.clock import in_zone, zone_of
from nightcast.series.columns import column
from nightcast.series.layout import Layout

_HEAD_ROWS = 10_000


def in_local_time(rows: pl.LazyFrame, layout: Layout, are_instants: bool) -> pl.LazyFrame:
    """Times with no zone are local already, unless their file or their midnights say otherwise."""
    zone, times, dtype = layout.time_zone, column(layout.index), rows.collect_schema()[layout.index]
    if zone is None or dtype != pl.Datetime:
        return rows
    if zone_of(dtype):
        return rows.with_columns(times.dt.convert_time_zone(zone))
    converted = times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    if are_instants or _times_of_day(rows, converted, 1) == [time()]:
        return rows.with_columns(converted)
    return rows.with_columns(in_zone(times, zone))


def zone_warnings(rows: pl.LazyFrame, layout: Layout) -> list[str]:
    """Local midnights in UTC move by an hour in summer, or else lie on the day before."""
    dtype = rows.collect_schema()[layout.index]
    if layout.time_zone or dtype != pl.Datetime or zone_of(dtype) not in (None, "UTC"):
        return []
    found = _times_of_day(rows, column(layout.index), 2)
    if any(each.second or each.minute % 15 for each in found):
        return []
    minutes = [60 * each.hour + each.minute for each in found]
    is_shifting = len(found) == 2 and minutes[1] - minutes[0] in (60, 23 * 60)
    # With no zone, an earlier hour is more likely the time of a daily reading.
    is_day_before = len(found) == 1 and minutes[0] >= 60 * (10 if zone_of(dtype) else 13)
    if not is_day_before and not (is_shifting and _are_days_apart(rows, layout)):
        return []
    return [
        f"Every time in {layout.index!r} is at {' or '.join(f'{x:%H:%M}' for x in found)}, as "
        "local midnights are when they are stored in UTC. If so, dates and weekdays may be a day "
        'out: set time_zone, such as "Europe/Berlin". If they are right, set time_zone = "UTC".'
    ]


def _times_of_day(rows: pl.LazyFrame, times: pl.Expr, most: int) -> list[time]:
    """In order, or none if there are more than `most`, which the first rows usually show."""
    for part in (rows.head(_HEAD_ROWS), rows):
        clock = part.select(clock=times.dt.time()).drop_nulls().unique()
        if len(found := clock.collect(engine="streaming").to_series()) > most:
            return []
    return found.sort().to_list()


def _are_days_apart(rows: pl.LazyFrame, layout: Layout) -> bool:
    times = rows.select(time=column(layout.index)).unique().collect(engine="streaming")["time"]
    return bool((times.sort().diff().dt.total_hours() >= 23).all())
