"""The times of a made-up series: its interval, its length, and its place in the calendar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints

YEAR = 365.25


class Interval(NamedTuple):
    per_day: float
    periods: tuple[float, ...]  # as nightcast reads them from dates
    lengths: tuple[int, int]  # of the history
    horizons: tuple[int, ...]
    share: float  # of the clocks


INTERVALS = (
    Interval(8640, (6, 360), (100, 3000), (30, 60, 360), 0.3),
    Interval(1440, (1440, 10080), (200, 9000), (60, 60, 240, 1440), 0.5),
    Interval(288, (288, 2016), (700, 14000), (48, 288, 288, 864), 1.1),
    Interval(144, (144, 1008), (400, 9000), (48, 144, 144, 720), 0.8),
    Interval(96, (96, 672), (300, 7000), (48, 96, 96, 672), 1.4),
    Interval(48, (48, 336), (200, 5000), (48, 96, 336), 1.2),
    Interval(24, (24, 168), (60, 700), (24, 48, 168), 2.5),
    Interval(24, (24, 168), (700, 5500), (24, 24, 48, 168, 168, 720), 8),
    Interval(24, (24, 168), (10000, 18000), (24, 168, 168, 720), 0.6),
    Interval(4, (4, 28), (40, 1500), (8, 28, 60), 0.8),
    Interval(1, (7, YEAR), (10, 200), (7, 14, 28, 28, 90), 6),
    Interval(1, (7, YEAR), (150, 1500), (7, 14, 28, 28, 56, 90, 365), 17),
    Interval(1, (7, YEAR), (1200, 8000), (14, 30, 30, 90, 365), 1.5),
    Interval(1 / 1.4, (5, 261), (30, 2000), (5, 20, 60), 1.2),
    Interval(1 / 7, (52,), (10, 120), (4, 4, 8, 13, 26, 52), 7),
    Interval(1 / 7, (52,), (100, 900), (4, 8, 13, 13, 26, 52), 11),
    Interval(1 / 30.44, (12,), (6, 60), (3, 6, 12, 18), 7),
    Interval(1 / 30.44, (12,), (50, 900), (6, 12, 12, 18, 24, 60), 12),
    Interval(1 / 91.32, (4,), (12, 320), (4, 8, 8, 16), 8),
    Interval(1 / 365.28, (1,), (6, 110), (3, 5, 6, 10), 8),
)


@dataclass(frozen=True)
class Clock:
    interval: Interval
    start: int  # in steps since 1970
    size: int

    @property
    def per_day(self) -> float:
        return self.interval.per_day

    @property
    def period(self) -> int:
        return int(self.interval.periods[0])

    @cached_property
    def days(self) -> Floats:
        return (self.start + np.arange(self.size)) / self.per_day

    @cached_property
    def day_index(self) -> Ints:
        """Each step's place in `dates`."""
        return (self.days + 1e-6).astype(np.int64) - int(self.days[0] + 1e-6)

    @cached_property
    def dates(self) -> Ints:
        """Every day that the series touches, counted from 1970."""
        return int(self.days[0] + 1e-6) + np.arange(self.day_index[-1] + 1 + int(1 / self.per_day))

    @cached_property
    def months(self) -> tuple[Ints, Ints]:
        """The month of each date, and its day in that month, both from zero."""
        dates = self.dates.astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        return months.astype(np.int64) % 12, (dates - months).astype(np.int64)

    @cached_property
    def slot_of_day(self) -> Ints:
        return (self.start + np.arange(self.size)) % max(int(self.per_day), 1)

    @cached_property
    def year_angle(self) -> Floats:
        return 2 * np.pi * self.days / YEAR

    def by_step(self, by_date: Floats) -> Floats:
        """A figure of each date at each step: repeated within a day, or averaged over days."""
        if self.per_day > 0.5:
            return by_date[self.day_index]
        sums, days = np.concatenate([[0.0], np.cumsum(by_date)]), int(1 / self.per_day)
        return (sums[self.day_index + days] - sums[self.day_index]) / days
