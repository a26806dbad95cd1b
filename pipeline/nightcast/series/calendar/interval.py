"""The length of a step, and the cycles that people expect at that length."""

import re
from dataclasses import dataclass
from typing import Literal

from nightcast.errors import InputError
from nightcast.options import MAX_PERIOD

Unit = Literal["integer", "nanosecond", "day", "business_day", "month", "half_month", "fiscal"]

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
DAYS_SINCE_MONDAY = 3  # 1970-01-01 was a Thursday
MEAN_DAYS = {"day": 1.0, "business_day": 1.4, "month": 30.44}
# The weeks of each period of a fiscal year. A fiscal interval's count is its place here.
FISCAL_WEEKS = {
    "4-4-5": (4, 4, 5) * 4,
    "4-5-4": (4, 5, 4) * 4,
    "5-4-4": (5, 4, 4) * 4,
    "13x4": (4,) * 13,
}
HALF_MONTH = "2/mo"

# Longest first within a unit, so that 12 months are written as "1y".
_SUFFIXES: dict[str, tuple[Unit, int]] = {
    "": ("integer", 1),
    "y": ("month", 12),
    "q": ("month", 3),
    "mo": ("month", 1),
    "w": ("day", 7),
    "d": ("day", 1),
    "bd": ("business_day", 1),
    "h": ("nanosecond", HOUR),
    "m": ("nanosecond", MINUTE),
    "s": ("nanosecond", SECOND),
    "ms": ("nanosecond", 10**6),
    "us": ("nanosecond", 10**3),
    "ns": ("nanosecond", 1),
}
_LONGEST: dict[Unit, int] = {
    "integer": 2**62,
    "nanosecond": 36_600 * DAY,
    "day": 36_600,
    "business_day": 1,
    "month": 1200,
}


@dataclass(frozen=True)
class Interval:
    """A step of `count` units."""

    unit: Unit
    count: int

    @classmethod
    def parse(cls, text: str | int) -> "Interval":
        if str(text) in FISCAL_WEEKS:
            return cls("fiscal", list(FISCAL_WEEKS).index(str(text)))
        if text == HALF_MONTH:
            return cls("half_month", 1)
        match = re.fullmatch(r"(\d{0,19}) ?([a-z]*)", str(text).strip())
        if match and match[0] and match[2] in _SUFFIXES:
            unit, size = _SUFFIXES[match[2]]
            count = int(match[1] or 1) * size
            if 0 < count <= _LONGEST[unit]:
                return cls(unit, count)
        raise InputError(
            f'{text!r} is not an interval. Write one like "1y", "1q", "1mo", "1w", "1d", "bd" '
            '(business days), "1h", "30m", "10s", "2/mo" or "4-4-5", or a whole number for an '
            "integer index."
        )

    def __str__(self) -> str:
        if self.unit == "business_day":
            return "bd"
        if self.is_listed:
            return HALF_MONTH if self.unit == "half_month" else list(FISCAL_WEEKS)[self.count]
        return next(
            f"{self.count // size}{suffix}"
            for suffix, (unit, size) in _SUFFIXES.items()
            if unit == self.unit and self.count % size == 0
        )

    @property
    def is_listed(self) -> bool:
        """Whether its steps are of uneven length, and listed day by day."""
        return self.unit in ("half_month", "fiscal")

    @property
    def cycles(self) -> tuple[float, ...]:
        """The natural cycles in steps, shortest first."""
        if self.is_listed:
            return (len(FISCAL_WEEKS[str(self)]) if self.unit == "fiscal" else 24,)
        lengths: tuple[float, ...] = ()
        if self.unit == "month":
            lengths = (12,)
        elif self.unit == "business_day":
            lengths = (5, 261)
        elif self.unit == "day":
            lengths = (52 * 7,) if self.count % 7 == 0 else (7, 365.25)
        elif self.unit == "nanosecond":
            lengths = (DAY, 7 * DAY) if self.count >= MINUTE else (MINUTE, HOUR)
        in_steps = (length / self.count for length in lengths)
        return tuple(cycle for cycle in in_steps if 2 <= cycle <= MAX_PERIOD)

    @property
    def days(self) -> float:
        """A step's mean length; 0 for integers."""
        if self.is_listed:
            return 365.25 / self.cycles[0]
        return self.count * {"nanosecond": 1 / DAY, **MEAN_DAYS}.get(self.unit, 0.0)

    @property
    def day_shift(self) -> int:
        """Added to days since 1970 before they are divided into steps: weeks start on Monday."""
        return DAYS_SINCE_MONDAY if self.count % 7 == 0 else 0

    @property
    def default_period(self) -> int:
        return next((int(cycle) for cycle in self.cycles if cycle == int(cycle)), 1)
