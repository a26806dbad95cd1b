"""What a run knows of the whole table's end, and of the run before it."""

from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Ints
from nightcast.series import Calendar, PanelData


class Night(NamedTuple):
    last_tick: int
    new_steps: int  # how many of the table's last steps are judged as new
    catches_up: bool  # whether late series are forecast from the table's end, like the others
    were_late: tuple[int, ...] = ()  # the hashes of the keys whose arrears are new too
    incumbent: str | None = None  # the last run's final model

    @classmethod
    def first(cls, last_tick: int, ends: Ints, calendar: Calendar, has_final: bool) -> "Night":
        """With no run before it. `ends` are those of the series that are forecast.

        Where steps are longer than a week, or many series end early, an end is seldom a late feed.
        So each series is forecast from its own, as fable does, unless `final` is asked for.
        """
        days_silent = (last_tick + 1 - ends) * calendar.step.days
        on_time, this_week = np.count_nonzero(days_silent <= 0), np.count_nonzero(days_silent <= 7)
        ends_together = 2 * on_time > len(ends) and 4 * this_week >= 3 * len(ends)
        is_feed = 0 < calendar.step.days <= 7 and ends_together
        return cls(last_tick, max(calendar.day, 1), bool(is_feed or has_final))

    @classmethod
    def of(cls, data: PanelData, has_final: bool) -> "Night":
        """The first night of a panel that is whole in memory."""
        has_value = data.last_reports >= 0
        last_tick = int(data.ends[has_value | ~has_value.any()].max()) - 1
        return cls.first(last_tick, data.ends[data.is_forecast], data.calendar, has_final)
