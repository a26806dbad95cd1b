"""Steps of several days, which the calendar's spans share by days."""

import polars as pl

from nightcast.series import Calendar
from nightcast.series.calendar.aggregation import start_of_step
from nightcast.series.calendar.interval import Interval
from nightcast.workflow.plan import CALENDAR_SPANS


def is_shared(step: Interval, span: int | str) -> bool:
    """Whether a step may lie partly inside a span of this name."""
    if span not in CALENDAR_SPANS or step.days <= 1 or step.unit in ("business_day", "half_month"):
        return False
    length = Interval.parse(span)
    return step.unit != length.unit or length.count % step.count != 0


def days_of_steps(calendar: Calendar, times: pl.Series) -> pl.DataFrame:
    """The `first` day of the step at each time, and the `next` step's.

    Steps of whole weeks begin on the Monday on or before their date.
    """
    step, times = calendar.step, times.alias("time")
    time, day = pl.col("time"), pl.col("time").dt.date()
    if step.is_listed:
        ticks = calendar.ticks(times)
        first, after = day, pl.lit(calendar.times(ticks + 1, 0 * ticks)).dt.date()
    elif step.unit == "nanosecond":
        first, after = day, time.dt.offset_by(str(step)).dt.date()
    elif step.unit == "month":
        first = first_day(day, step)
        after = first.dt.offset_by(str(step))
    else:
        first = day if step.count % 7 else first_day(day, Interval.parse("1w"))
        after = first.dt.offset_by(str(step))
    return times.to_frame().select(first=first, next=after)


def first_day(days: pl.Expr, span: Interval) -> pl.Expr:
    """Of the span that holds each day."""
    return start_of_step(days, pl.Date(), span)
