"""What the trees see of a forecast: its series' past, its neighbours', and the target's regressors.

The trees read these by position, so they serve only the edition of the code that grew them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.batch import Role
from nightcast.models.boost.history import History, indicator
from nightcast.models.boost.neighbours import Neighbours
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix, Singles
from nightcast.numerics.windows import Past

NOISE_RANGE = (0.01, 3.0)  # of the usual change, as a share of the level
# The least unit, as a share of last season's rise from the level, and of a peak that has recurred
RISE_SHARE, PEAK_SHARE = 0.25, 0.5
SEASON_COUNTS = (1, 2, 4, 13, 52)

Feature = tuple[str, np.ndarray]  # the name under which its importance counts, and its values


class Targets(NamedTuple):
    """Forecasts to make or to learn from. Positions count from a series' first point."""

    rows: Ints
    first: Ints  # the earliest point to be seen
    origin: Ints
    target: Ints

    def part(self, some: slice, first_row: int) -> "Targets":
        """Some of them, for a batch that starts at this row."""
        return Targets(
            self.rows[some] - first_row, self.first[some], self.origin[some], self.target[some]
        )


class Habit(NamedTuple):
    """What each target's series has seen of a regressor."""

    recent: Floats
    usual: Floats  # its usual distance from that
    slope: Floats
    last_season: Floats | None
    last_cycle: Floats | None  # the day before, in hourly data


class Outlook(NamedTuple):
    """All that the targets' features owe to the past, so that many futures can be tried on it."""

    level: Floats
    unit: Floats
    fixed: Singles
    fixed_names: list[str]
    terms: list[tuple[str, Role, Habit | None]]

    def features(self, regressors: Matrix) -> tuple[Singles, list[str]]:
        """Feature x target, NaN where unknown, given the targets' regressors; and the names."""
        varying, names = self.of_regressors(regressors)
        return np.vstack([self.fixed, varying]), self.fixed_names + names

    def of_regressors(
        self, regressors: Matrix, some: Any = slice(None)
    ) -> tuple[Singles, list[str]]:
        """The features that follow the fixed ones, for some targets and their regressors."""
        return _stacked(self._of_regressors(regressors, some), regressors.shape[1])

    def _of_regressors(self, regressors: Matrix, some: Any) -> Iterator[Feature]:
        for (name, role, habit), values in zip(self.terms, regressors, strict=True):
            yield name, values
            if habit is None:
                continue
            values = indicator(values, role)
            distance = values - habit.recent[some]
            distance[np.abs(distance) < 1e-9 * np.abs(values)] = 0
            yield name, distance / habit.usual[some]
            yield name, distance * habit.slope[some]
            if habit.last_season is not None:
                yield name, (values - habit.last_season[some]) / habit.usual[some]
            if habit.last_cycle is not None:
                yield name, (values - habit.last_cycle[some]) * habit.slope[some]


@dataclass(frozen=True)
class Features:
    """The trees forecast (value - level) / unit, and see other levels on that scale too."""

    history: History
    neighbours: Neighbours
    usual_size: float
    targets: Targets

    @cached_property
    def level(self) -> Floats:
        past, values = self._past, self.history.values
        level = past.mean(values, self.history.cycles.level)
        return np.where(np.isnan(level), past.mean(values, past.length), level)

    @cached_property
    def unit(self) -> Floats:
        """The series' usual change, or NaN for one that has been zero throughout.

        It grows where past seasons peaked: trees give the tallest peaks no more than tall ones.
        """
        usual = self._size * np.clip(np.nan_to_num(self._noise, nan=0.3), *NOISE_RANGE)
        if self.history.cycles.long == 1:
            return usual
        tall = np.fmax(RISE_SHARE * (self._around - self.level), PEAK_SHARE * np.abs(self._peak))
        return np.maximum(usual, np.nan_to_num(tall))

    def outlook(self) -> Outlook:
        groups = self._recent, self._short, self._long, self._shared
        fixed = _stacked((each for group in groups for each in group()), len(self.level))
        terms = enumerate(
            zip(self.history.batch.regressor_names, self.history.setting.roles, strict=True)
        )
        habits = [(name, role, self._habit(k, role)) for k, (name, role) in terms]
        return Outlook(self.level, self.unit, *fixed, habits)

    @cached_property
    def _past(self) -> Past:
        targets = self.targets
        return Past(self.history.batch.offsets[targets.rows], targets.first, targets.origin)

    @cached_property
    def _size(self) -> Floats:
        past, sizes = self._past, self.history.sizes
        recent = past.mean(sizes, self.history.cycles.recent)
        size = np.fmax(recent, 0.1 * past.mean(sizes, past.length))
        return np.where(size > 0, size, np.nan)

    @cached_property
    def _noise(self) -> Floats:
        span = max(4 * self.history.cycles.recent, 24)
        return self._past.mean(self.history.changes, span) / self._size

    @cached_property
    def _steps(self) -> Ints:
        return self.targets.target - self.targets.origin

    @cached_property
    def _around(self) -> Floats:
        """The series about the target, a long season earlier."""
        cycles = self.history.cycles
        then = self.targets.target - self._lag(cycles.long)
        return self._past.mean(self.history.values, cycles.nearby, then + cycles.nearby // 2)

    @cached_property
    def _peak(self) -> Floats:
        """How far the target's date stood out from its neighbours, in both of two seasons."""
        past, values, cycles = self._past, self.history.values, self.history.cycles
        seasons, found = self._lag(cycles.long) // cycles.long, []
        for back in (seasons, seasons + 1):
            then = self.history.same_date(self.targets.rows, self.targets.target, back)
            near = past.mean(values, 5, then + 2 * cycles.short, cycles.short)
            found.append(past.at(values, then) - near)
        return np.clip(0, np.minimum(*found), np.maximum(*found))

    def _lag(self, cycle: int) -> Ints:
        """The fewest whole cycles that lead back from the target to a point that was seen."""
        if self._steps.max(initial=0) <= cycle:  # dividing is slow
            return np.full_like(self._steps, cycle)
        return -(-self._steps // cycle) * cycle

    def _scaled(self, values: Floats) -> Floats:
        return (values - self.level) / self.unit

    def _recent(self) -> Iterator[Feature]:
        past, history, cycles, unit = self._past, self.history, self.history.cycles, self.unit
        yield "steps ahead", self._steps
        yield "size", np.log(self._size / self.usual_size)
        yield "length of history", np.minimum(past.length, 3 * max(cycles.long, 12))
        # A row that sees only its latest points is no launch, and must not blur a life cycle.
        yield "age", np.minimum(self.targets.origin, max(cycles.long // 4, 6))
        yield "volatility", self._noise
        yield "volatility", past.mean(history.changes, cycles.recent) / unit
        yield "recent level", self.level / unit
        for window in cycles.windows:
            yield "recent level", self._scaled(past.mean(history.values, window))
        for window in (cycles.recent // 2, 4 * cycles.recent):
            yield "zeros", past.mean(history.zeros, window)
        yield "zeros", np.minimum(past.at(history.idle, past.last), past.length)
        now = past.mean(history.values, cycles.recent)
        for lag in (cycles.recent, 3 * cycles.recent):
            then = past.mean(history.values, cycles.recent, past.last - lag)
            yield "trend", (now - then) / unit * self._steps / lag
        drift = past.mean(history.growth, past.length - cycles.long) / cycles.long
        yield "trend", drift / unit * self._steps

    def _short(self) -> Iterator[Feature]:
        """In daily data, the target's weekday."""
        past, history, short = self._past, self.history, self.history.cycles.short
        if short == 1:
            return
        latest = self.targets.target - self._lag(short)
        for count in SEASON_COUNTS:
            alike = past.mean(history.values, count, latest, short)
            yield "short season", self._scaled(alike)
        share = alike / past.mean(history.values, SEASON_COUNTS[-1] * short)
        yield "short season", self._scaled(self.level * share)
        yield "short season", past.mean(history.zeros, SEASON_COUNTS[-2], latest, short)
        if history.setting.steps_per_day <= 1:
            return
        # Within a day, the last value's departure from its usual tends to last for some steps.
        now = past.at(history.values, past.last)
        for count in (1, 7):
            departure = now - past.mean(history.values, count, past.last - short, short)
            usual = past.mean(history.values, count, latest, short)
            yield "recent level", self._scaled(usual + departure)
        yield "recent level", (now - past.at(history.values, past.last - 1)) / self.unit

    def _long(self) -> Iterator[Feature]:
        """In daily, weekly and monthly data, the year before the target."""
        past, values, cycles, unit = self._past, self.history.values, self.history.cycles, self.unit
        if cycles.long == 1:
            return
        lag = self._lag(cycles.long)
        then = self.targets.target - lag
        same = past.at(values, then)
        around = self._around
        alike = past.mean(values, 3, then, cycles.long)
        season = alike - past.mean(values, 3 * cycles.long)
        for each in (same, around, alike, season + past.mean(values, cycles.long)):
            yield "last season", self._scaled(each)
        for other in (past.at(values, then - 1), past.at(values, then + 1), around):
            yield "last season", (other - same) / unit
        yield "last season", season / unit
        yield "last season", self._peak / unit
        for window in (cycles.nearby, cycles.recent // 4 + 1, cycles.recent):
            growth = past.mean(values, window) / past.mean(values, window, past.last - lag)
            yield "growth on last season", growth
            yield "last season", self._scaled(same * growth)
            yield "last season", self._scaled(around * growth)

    def _shared(self) -> Iterator[Feature]:
        """How each of the series' groups moved from the origin to the target, a season earlier."""
        cycles, neighbours, setting = self.history.cycles, self.neighbours, self.history.setting
        rows, lag, track = self.targets.rows, self._lag(cycles.long), neighbours.track
        shift = setting.starts[rows] - int(neighbours.first_step[0])
        origin, then = self.targets.origin + shift, self.targets.target + shift - lag
        for label in neighbours.labels:
            name = "the panel" if label < 0 else setting.label_names[label]
            groups = neighbours.group_of(label, setting)[rows]
            if label >= 0:
                yield name, groups
            if cycles.long > 1:
                shared = neighbours.past(groups, origin)
                base = self.level / shared.mean(track, cycles.level, origin - lag)
                around = shared.mean(track, cycles.nearby, then + cycles.nearby // 2)
                yield f"last season of {name}", self._scaled(base * shared.at(track, then))
                yield f"last season of {name}", self._scaled(base * around)
        for name, numbers in setting.numbers.items():
            yield name, numbers[rows]

    def _habit(self, term: int, role: Role) -> Habit | None:
        if role not in (Role.NUMBER, Role.CATEGORY):
            return None
        past, cycles, response = self._past, self.history.cycles, self.history.response_to(term)
        slope = past.mean(response.products, past.length) / past.mean(response.squares, past.length)
        then = self.targets.target - self._lag(cycles.long)
        return Habit(
            recent=past.mean(response.values, cycles.recent),
            usual=np.fmax(past.mean(response.departures, past.length), 1e-300),
            slope=slope * self._size / self.unit,
            last_season=past.at(response.values, then) if cycles.long > 1 else None,
            last_cycle=past.at(response.values, self.targets.target - self._lag(cycles.short))
            if self.history.setting.steps_per_day > 1
            else None,
        )


def _stacked(features: Iterable[Feature], count: int) -> tuple[Singles, list[str]]:
    named = [(name, values.astype(np.float32)) for name, values in features]
    stack = np.array([values for _, values in named], np.float32).reshape(len(named), count)
    return stack, [name for name, _ in named]
