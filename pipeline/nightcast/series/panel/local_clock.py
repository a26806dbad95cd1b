"""Steps within a day, laid out as if the clocks never changed: people's habits follow the clock."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nightcast.series.calendar import clock
from nightcast.series.calendar.month_days import Ints
from nightcast.series.panel.data import PanelData


class LocalClock(NamedTuple):
    """Each series as if its clock had always been as it is at its end."""

    sources: Ints  # for each point of the even series, the real one that it takes its value from
    points: Ints  # for each real point, its like in the even series
    spare: int  # steps by which the even horizon may have to be longer

    @classmethod
    def of(cls, data: PanelData) -> "LocalClock | None":
        """None where the steps follow the local clock already."""
        calendar, ragged = data.calendar, data.ragged
        if calendar.wall_clock or clock.zone_of(calendar.dtype) in (None, "UTC"):
            return None
        if not 1 / 1440 <= calendar.step.days <= 1 / 24:
            return None
        shifts = _shifts(data, ragged.rows, ragged.positions)
        first, last = ragged.repeat(data.offsets[:-1]), ragged.repeat(data.offsets[1:] - 1)
        here = np.arange(len(shifts))
        sources, points = (np.clip(here + sign * shifts, first, last) for sign in (-1, 1))
        return cls(sources, points, math.ceil(round(1 / 24 / calendar.step.days, 9)))

    def even(self, data: PanelData, horizon: int) -> PanelData:
        sources = self._ahead(data, horizon + self.spare + 1, -1)
        future = {
            name: np.take_along_axis(data.known_ahead(name, sources.max() + 1), sources, 1)
            for name in data.future
        }
        past: dict[str, Any] = {
            name: each[self.sources]
            for name in ("values", "as_read", "filled", "stockouts")
            if (each := getattr(data, name)) is not None
        }
        regressors = {name: values[self.sources] for name, values in data.regressors.items()}
        return replace(data, regressors=regressors, future=future, **past)

    def steps(self, data: PanelData, horizon: int) -> Ints:
        """By series, each real step's like in the even horizon."""
        return np.minimum(self._ahead(data, horizon, 1), horizon + self.spare - 1)

    def _ahead(self, data: PanelData, horizon: int, sign: int) -> Ints:
        rows, steps = np.divmod(np.arange(data.count * horizon), horizon)
        moved = steps + sign * _shifts(data, rows, data.lengths[rows] + steps)
        return np.maximum(moved, 0).reshape(-1, horizon)


def _shifts(data: PanelData, rows: Ints, positions: Ints) -> Ints:
    """By how many steps the clock is ahead at these points of where it is at their series' end."""

    def offsets(rows: Ints, positions: Ints) -> Ints:
        times = data.times(rows, positions)
        return clock.to_counts(times, wall_clock=True) - clock.to_counts(times, wall_clock=False)

    ahead = offsets(rows, positions) - offsets(np.arange(data.count), data.lengths - 1)[rows]
    step = data.calendar.step.days * clock.counts_per_day(data.calendar.dtype)
    return np.rint(ahead / step).astype(np.int64)
