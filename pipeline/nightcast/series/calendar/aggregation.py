"""Moving raw events to the start of the step that they fall in."""

import polars as pl

from nightcast.series.calendar.clock import in_zone, zone_of
from nightcast.series.calendar.interval import HOUR, Interval


def start_of_step(times: pl.Expr, dtype: pl.DataType, step: Interval) -> pl.Expr:
    """Steps longer than an hour start by the local clock."""
    if step.unit == "integer":
        return times.cast(pl.Int64) // step.count * step.count
    zone = zone_of(dtype)
    if step.unit == "nanosecond" and (not zone or step.count <= HOUR):
        return times.dt.truncate(str(step))
    local = times.dt.replace_time_zone(None) if zone else times
    if step.unit == "nanosecond":
        return in_zone(local.dt.truncate(str(step)), str(zone))
    starts = _first_day_of_step(local.cast(pl.Date), step)
    if isinstance(dtype, pl.Datetime):
        starts = starts.cast(pl.Datetime(dtype.time_unit))
    return in_zone(starts, zone) if zone else starts


def _first_day_of_step(days: pl.Expr, step: Interval) -> pl.Expr:
    if step.unit == "month":
        months = (12 * (days.dt.year() - 1970) + days.dt.month() - 1) // step.count * step.count
        return pl.date(1970 + months // 12, months % 12 + 1, 1)
    if step.unit == "business_day":
        past = (days.dt.weekday().cast(pl.Int32) - 5).clip(0)  # a weekend counts to its Friday
    else:
        past = (days.to_physical() + step.day_shift) % step.count
    return (days.to_physical() - past).cast(pl.Date)
