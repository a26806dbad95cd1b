"""Times and lengths of time in a planner's words: "Mon 5 Jan", "next 7 days"."""

import math
from typing import Any

import polars as pl

from nightcast.report.labels import counted, wall_clock
from nightcast.series import Calendar
from nightcast.series.calendar.interval import DAY, HOUR, MINUTE, SECOND

# For each unit of step, the nouns that lengths are told in, the longest first.
_NOUNS = {
    "month": {"year": 12, "month": 1},
    "day": {"week": 7, "day": 1},
    "business_day": {"business day": 1},
    "nanosecond": {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND},
}


class Clock:
    def __init__(self, calendar: Calendar, horizon: int) -> None:
        self._calendar, self._step = calendar, calendar.step
        self._texts: dict[tuple[Any, str], str] = {}
        self.soon = self._steps_soon(horizon)
        self._time_of_day = self._time_pattern()
        # These are strftime patterns, which the page's script follows too.
        self.brief, self.full = f"%a %-d %b{self._time_of_day}", f"%a %-d %b %Y{self._time_of_day}"
        if self._step.unit == "month":
            self.brief = self.full = "%b %Y" if self._step.count % 12 else "%Y"
        elif self._step.unit == "integer":
            self.brief = self.full = ""

    def iso(self, times: pl.Series) -> pl.Series:
        """ISO 8601 on the index's own clock, as the page's script reads it."""
        if not self.full:
            return times.cast(pl.String)
        return wall_clock(times).dt.to_string(f"%Y-%m-%d{self._time_of_day}")

    def text(self, time: Any, with_year: bool = False) -> str:
        pattern = self.full if with_year else self.brief
        if not pattern:
            return str(time)
        if (time, pattern) not in self._texts:
            times = pl.Series([time], dtype=self._calendar.dtype)
            self._texts[time, pattern] = wall_clock(times).dt.to_string(pattern).item()
        return self._texts[time, pattern]

    def span(self, first: Any, last: Any, with_year: bool = False) -> str:
        end = self.text(last, with_year)
        if first == last:
            return end
        years_differ = bool(self.full) and first.year != last.year
        return f"{self.text(first, with_year and years_differ)} to {end}"

    def named(self, time: Any, with_year: bool = False) -> str:
        """A step of several days goes by one of them, as in "the week of Mon 5 Jan"."""
        text = self.text(time, with_year)
        is_long = self._step.days > 1.5 and self._step.unit != "month"
        return f"the {self.noun} of {text}" if is_long else text

    def at(self, time: Any) -> str:
        preposition = "in" if self._step.days > 1.5 else "on" if self.full else "at"
        return f"{preposition} {self.named(time)}"

    @property
    def noun(self) -> str:
        """Such as "day", or "2 weeks"."""
        return self.length(1).removeprefix("1 ")

    def length(self, steps: int) -> str:
        """Such as "7 days" or "4 weeks". One week of days stays "7 days": it may begin any day."""
        step, total = self._step, steps * self._step.count
        if step.unit == "month" and step.count == 3 and steps % 4:
            return counted(steps, "quarter")
        for noun, size in _NOUNS.get(step.unit, {}).items():
            if total % size == 0 and (total > size or steps == 1):
                return counted(total // size, noun)
        return counted(steps, "period" if step.is_listed else "step")

    def stretch(self, word: str, steps: int) -> str:
        """Such as "next 7 days" or "last month"."""
        return f"{word} {self.length(steps).removeprefix('1 ')}"

    def last_season(self) -> str:
        """What seasonal naive repeats."""
        period = self._calendar.period
        if period == 1:
            return "the last value"
        days = period * self._step.days
        if math.isclose(days, 7):
            return "last week"
        return "last year" if 364 <= days < 366 else f"the {self.stretch('last', period)}"

    def _steps_soon(self, horizon: int) -> int:
        """A week of steps, or else a day of them, or else the horizon. A long step stands alone."""
        if not (days := self._step.days):
            return 1
        week, day = (math.floor(length / days + 1e-9) for length in (7, 1))
        if week <= horizon:
            return max(week, 1)
        return day if 1 < day <= horizon else horizon

    def _time_pattern(self) -> str:
        if self._step.unit != "nanosecond":
            return ""
        return " %H:%M:%S%.f" if self._step.count % MINUTE else " %H:%M"
