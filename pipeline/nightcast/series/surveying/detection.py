"""Finding the calendar that a panel's times lie on."""

from dataclasses import replace

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import MAX_HORIZON
from nightcast.series.calendar import clock, listed, month_days
from nightcast.series.calendar.grid import Calendar, step_for_type
from nightcast.series.calendar.interval import HOUR, Interval
from nightcast.series.calendar.month_days import Ints
from nightcast.series.layout import Layout

# A grid that this share of the steps keep to is the panel's, and the other rows are strays.
_MOST = 0.7
# Past this many missing points between typical rows, the rows are events and not a series.
_SPARSEST = 20


class IrregularTimes(InputError):
    """The times follow no interval."""


def detect_interval(earlier: pl.Series, later: pl.Series, layout: Layout) -> Interval:
    """The interval behind pairs of times that follow each other within a series."""
    if earlier.dtype.is_integer():
        steps = (later.cast(pl.Int64) - earlier.cast(pl.Int64)).to_numpy()
        return Interval("integer", _common_step(steps, layout))
    per_day = clock.counts_per_day(earlier.dtype)
    before, after = (clock.to_counts(times, wall_clock=True) for times in (earlier, later))
    apart = after // per_day > before // per_day
    # A clock change, or a nightly export's uneven timing, puts a day up to an hour out.
    slack = per_day // 24
    days, excess = np.divmod(after - before + slack, per_day)
    if (apart & (days > 0) & (excess <= 2 * slack)).mean() >= _MOST:
        return _interval_of_days(before[apart] // per_day, after[apart] // per_day, layout)
    before, after = (clock.to_counts(times, wall_clock=False) for times in (earlier, later))
    step = _common_step(after - before, layout)
    return Interval("nanosecond", step * clock.resolution(earlier.dtype))


def detect_listed(times: pl.Series) -> Interval | None:
    """Fiscal periods or half months, from the panel's distinct, sorted times."""
    return listed.detect(_days(times)) if times.dtype.is_temporal() else None


def _days(times: pl.Series) -> Ints:
    return np.unique(clock.to_counts(times, wall_clock=True) // clock.counts_per_day(times.dtype))


def assume_interval(time: pl.Series) -> Interval:
    """The likeliest interval of a panel that has only one time."""
    if time.dtype.is_integer():
        return Interval("integer", 1)
    counts = clock.to_counts(time, wall_clock=True)
    days, time_of_day = np.divmod(counts, clock.counts_per_day(time.dtype))
    if time_of_day[0]:
        return Interval("nanosecond", HOUR)
    day, left = month_days.day_in_month(days)
    return Interval("month" if day[0] == 1 or left[0] == 0 else "day", 1)


def make_calendar(step: Interval, times: pl.Series, layout: Layout) -> Calendar:
    """The calendar with this step that suits the panel's distinct, sorted times."""
    step = step_for_type(times.dtype, step, layout.index)
    calendar = Calendar(step, layout.period or step.default_period, times.dtype)
    if step.unit == "integer":
        return replace(calendar, dtype=_roomy_type(times, step))
    local = clock.to_counts(times, wall_clock=True)
    if step.is_listed:
        anchor = listed.find_anchor(step, _days(times))
        if anchor is None:
            raise InputError(
                f'The dates in {layout.index!r} do not follow interval = "{step}", which needs a '
                "row at each of its steps in some series, and at no others. Correct them, or "
                "remove interval to have it detected."
            )
        calendar = replace(calendar, anchor=anchor)
    if step.unit == "month":
        days = local // clock.counts_per_day(times.dtype)
        rule = month_days.fit_rules(days, np.zeros(1, np.int64))[0]
        calendar = replace(calendar, month_day=int(rule))
    if step.unit != "nanosecond":
        return replace(calendar, wall_clock=True)
    # Readings at 00:00, 06:00, 12:00 and 18:00 local time leave any absolute grid twice a year.
    stride = step.count // clock.resolution(times.dtype)
    absolute = clock.to_counts(times, wall_clock=False)
    on_local_grid, on_absolute_grid = (
        np.unique(counts % stride, return_counts=True)[1].max() for counts in (local, absolute)
    )
    return replace(calendar, wall_clock=bool(on_local_grid > on_absolute_grid))


def _interval_of_days(before: Ints, after: Ints, layout: Layout) -> Interval:
    steps = after - before
    months = month_days.month_of(after) - month_days.month_of(before)
    (day_before, left_before), (day_after, left_after) = map(
        month_days.day_in_month, (before, after)
    )
    drift = np.where((left_before == 0) & (left_after == 0), 0, np.abs(day_after - day_before))
    # Every fourth Monday drifts through the month as little as its last trading day does.
    allowed_drift = 0 if (steps % 7 == 0).all() else 5
    if ((months > 0) & (drift <= allowed_drift)).mean() >= _MOST:
        return Interval("month", _common_step(months[months > 0], layout))
    step = _common_step(steps, layout, may_be_sparse=layout.gaps == "zero")
    weekdays = month_days.weekday(np.concatenate([before, after]))
    skips_weekend = (month_days.weekday(before) == 4) & (steps == 3)
    if step == 1 and len(steps) >= 5 and skips_weekend.any() and (weekdays > 4).mean() < 0.02:
        return Interval("business_day", 1)
    return Interval("day", step)


def _common_step(steps: Ints, layout: Layout, *, may_be_sparse: bool = False) -> int:
    sizes, counts = np.unique(steps, return_counts=True)
    commonest = int(sizes[counts.argmax()])
    # One stray row would drag the greatest common divisor down to a grid that is nearly empty.
    if 2 * counts.max() > len(steps) and (steps % commonest == 0).mean() >= _MOST:
        return commonest
    divisor = int(np.gcd.reduce(sizes))
    sparsest = _SPARSEST if sizes[0] == divisor else 3
    if np.quantile(steps, 0.5, method="lower") > sparsest * divisor and not may_be_sparse:
        raise IrregularTimes(
            f"The times in {layout.index!r} follow no regular interval. If the rows are events, "
            'add them up: set interval (such as "1d") and aggregate = "sum" or "mean". '
            "If they are a series with many gaps, set interval alone."
        )
    return divisor


def _roomy_type(times: pl.Series, step: Interval) -> pl.DataType:
    """The index's own integer type, unless some horizon could overflow it."""
    furthest = int(times[-1]) + step.count * MAX_HORIZON
    return times.dtype if furthest <= times.upper_bound().item() else pl.Int64()
