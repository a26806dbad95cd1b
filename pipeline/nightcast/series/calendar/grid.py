"""The grid of times that a panel's series lie on.

A time is a tick and a phase. The tick counts whole steps since 1970. The phase is the rest, and
is the same all along a series: its weekday, its day of the month, its time of day.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.errors import InputError
from nightcast.series.calendar import clock, listed, month_days
from nightcast.series.calendar.interval import DAY, DAYS_SINCE_MONDAY, MEAN_DAYS, Interval
from nightcast.series.calendar.month_days import Ints

MOST_DAILY_STEPS = 288  # five minutes


@dataclass(frozen=True)
class Calendar:
    """A step, a seasonal period, and the type that times are written in."""

    step: Interval
    period: int
    dtype: pl.DataType
    month_day: int = 0  # the rule of `month_days` that the whole panel follows, if there is one
    wall_clock: bool = False  # steps follow the local clock through its changes
    anchor: listed.Anchor = ()  # of an interval whose steps are listed

    @property
    def interval(self) -> str:
        return str(self.step)

    @property
    def periods(self) -> tuple[float, ...]:
        """The period, then the longer natural cycles."""
        longer = (cycle for cycle in self.step.cycles if cycle >= 2 * self.period > 2)
        return (float(self.period), *longer)

    @property
    def day(self) -> int:
        """Steps in a day, for an interval at which a series may keep opening hours; or else 0."""
        steps = 1 if self.interval == "bd" else 1 / (self.step.days or np.inf)
        return (
            round(steps)
            if 1 <= steps <= MOST_DAILY_STEPS and abs(steps - round(steps)) < 1e-9
            else 0
        )

    @property
    def week(self) -> int:
        return self.day * (5 if self.interval == "bd" else 7)

    def places_in_week(self, times: pl.Series) -> Ints:
        """Steps since Monday began, by the local clock."""
        per_day = clock.counts_per_day(self.dtype)
        days, time_of_day = np.divmod(clock.to_counts(times, wall_clock=True), per_day)
        return month_days.weekday(days) * self.day + time_of_day * self.day // per_day

    def ticks(self, times: pl.Series) -> Ints:
        """The step that each time falls in."""
        return self._locate(self._counts(times))[0]

    def phases(self, times: pl.Series, firsts: Ints) -> tuple[Ints, NDArray[np.bool_]]:
        """The phase of each series, and whether its times all lie on one grid.

        `times` holds one series after another, and `firsts` says where each starts.
        """
        counts = self._counts(times)
        ticks, remainders = self._locate(counts)
        phases = np.minimum.reduceat(remainders, firsts)
        regular = phases == np.maximum.reduceat(remainders, firsts)
        if self.step.unit == "nanosecond" and self.wall_clock:
            # A time that a clock change skips is late by the clock, yet on the grid.
            due = self.times(ticks, np.repeat(phases, np.diff(firsts, append=len(ticks))))
            regular = np.logical_and.reduceat(self._counts(due) == counts, firsts)
        if not self._by_day:
            return phases, regular
        per_day = clock.counts_per_day(self.dtype)
        if self.step.unit == "business_day" or self.step.is_listed:
            regular &= phases == 0
        if self.step.unit == "month":
            rules = self.month_day or month_days.fit_rules(counts // per_day, firsts)
            regular &= rules != 0
            phases = phases * month_days.RULES + rules
        # The earliest time of day stands for the series: a clock change only delays one.
        return phases * per_day + np.minimum.reduceat(counts % per_day, firsts), regular

    def times(self, ticks: Ints, phases: Ints) -> pl.Series:
        if not self._by_day:
            clock.refuse_overflow(ticks * float(self._stride) + phases, self.dtype)
            counts = ticks * self._stride + phases
        else:
            per_day = clock.counts_per_day(self.dtype)
            clock.refuse_overflow((ticks + 1) * self.step.days * per_day, self.dtype)
            within_step, time_of_day = np.divmod(phases, per_day)
            counts = self._days(ticks, within_step) * per_day + time_of_day
        return clock.from_counts(counts, self.dtype, wall_clock=self.wall_clock)

    def describe(self) -> dict[str, Any]:
        """The calendar as plain data, for `from_description`."""
        return {
            "interval": self.interval,
            "period": self.period,
            "type": self.dtype.base_type().__name__,
            "time_unit": getattr(self.dtype, "time_unit", None),
            "time_zone": clock.zone_of(self.dtype),
            "month_day": self.month_day,
            "wall_clock": self.wall_clock,
            "anchor": list(self.anchor),
        }

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Calendar":
        if description["type"] == "Datetime":
            dtype = pl.Datetime(description["time_unit"], description["time_zone"])
        else:
            dtype = getattr(pl, description["type"])()
        return cls(
            Interval.parse(description["interval"]),
            description["period"],
            dtype,
            description["month_day"],
            description["wall_clock"],
            tuple(description["anchor"]),
        )

    @property
    def _by_day(self) -> bool:
        return self.step.unit in MEAN_DAYS or self.step.is_listed

    @property
    def _stride(self) -> int:
        """A step of fixed length, in counts of the index's type."""
        if self.step.unit == "nanosecond":
            return self.step.count // clock.resolution(self.dtype)
        return self.step.count

    def _counts(self, times: pl.Series) -> Ints:
        return clock.to_counts(times, wall_clock=self.wall_clock)

    def _locate(self, counts: Ints) -> tuple[Ints, Ints]:
        """Ticks, and how far into its step each time is, in the step's unit."""
        if not self._by_day:
            return np.divmod(counts, self._stride)
        days = counts // clock.counts_per_day(self.dtype)
        if self.step.is_listed:
            starts = listed.listed_days(self.step, self.anchor)
            steps = np.maximum(np.searchsorted(starts, days, side="right") - 1, 0)
            return steps + listed.first_tick(self.step), days - starts[steps]
        if self.step.unit == "month":
            return np.divmod(month_days.month_of(days), self.step.count)
        if self.step.unit == "day":
            return np.divmod(days + self.step.day_shift, self.step.count)
        weeks, weekdays = np.divmod(days + DAYS_SINCE_MONDAY, 7)
        past_friday = np.maximum(weekdays - 4, 0)
        return 5 * weeks + weekdays - past_friday - DAYS_SINCE_MONDAY, past_friday

    def _days(self, ticks: Ints, within_step: Ints) -> Ints:
        if self.step.is_listed:
            starts, steps = (
                listed.listed_days(self.step, self.anchor),
                ticks - listed.first_tick(self.step),
            )
            if steps.max(initial=0) >= len(starts):
                raise InputError("The forecast runs past the year 9998. Shorten the horizon.")
            return starts[np.maximum(steps, 0)]
        if self.step.unit == "month":
            months, rules = np.divmod(within_step, month_days.RULES)
            return month_days.day_by_rule(ticks * self.step.count + months, rules)
        if self.step.unit == "day":
            return ticks * self.step.count + within_step - self.step.day_shift
        weeks, weekdays = np.divmod(ticks + DAYS_SINCE_MONDAY, 5)
        return 7 * weeks + weekdays - DAYS_SINCE_MONDAY


def step_for_type(dtype: pl.DataType, step: Interval, index: str) -> Interval:
    """The step in the units of an index of this type, if it can have such a step."""
    if dtype.is_integer():
        if step.unit == "month" and step.count % 12 == 0:
            return Interval("integer", step.count // 12)
        if step.unit != "integer":
            raise InputError(
                f'interval = "{step}" needs dates, but {index!r} holds plain integers. '
                "Give the interval as a number, and set period for the season."
            )
    elif step.unit == "integer":
        raise InputError(
            f'{index!r} holds times, so interval = {step} needs a unit: "{step}d", "{step}mo".'
        )
    elif step.unit == "nanosecond":
        if dtype == pl.Date and step.count % DAY == 0:
            return Interval("day", step.count // DAY)
        if step.count % clock.resolution(dtype):
            raise InputError(
                f'interval = "{step}" is finer than {index!r}, of type {dtype}, can tell apart. '
                'Give a longer one: "1mo" is a month and "1m" a minute.'
            )
    return step
