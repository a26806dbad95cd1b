"""What a model is fitted to: many series as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged

Future = NDArray[np.float64]  # series x regressor x step


class Role(Enum):
    """What a row of a learner's regressors is."""

    NUMBER = auto()  # the user's
    CATEGORY = auto()  # the user's, as a code: zero for the commonest
    PREVIOUS = auto()  # how one of those changed from the step before
    NEXT = auto()  # and how it will on the next
    CALENDAR = auto()
    HOLIDAY = auto()  # NaN where none is near


@dataclass(frozen=True)
class Setting:
    """What ties the series of a panel to each other."""

    starts: Ints  # the time of each series' first point, in steps
    labels: Matrix  # key or attribute x series: a hash of its value
    label_names: tuple[str, ...]
    numbers: dict[str, Floats]  # the attributes that are numbers
    roles: tuple[Role, ...]
    steps_per_day: float = 0.0  # 0 if the index has no dates

    def take(self, rows: slice | Mask) -> "Setting":
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return replace(self, starts=self.starts[rows], labels=self.labels[:, rows], numbers=numbers)


@dataclass(frozen=True)
class Openings:
    """When each series is open."""

    past: Mask  # at each point
    ahead: Callable[[int], Mask]  # series x step, for a horizon
    periods: Matrix  # each series' seasonal cycles, counted in its open steps
    longest: int  # that a first cycle can be

    def take(self, rows: slice | Mask, points: slice | Mask) -> "Openings":
        ahead = self.ahead
        return Openings(
            self.past[points], lambda h: ahead(h)[rows], self.periods[rows], self.longest
        )


@dataclass(frozen=True)
class Batch:
    """Series end to end, NaN where missing. None is empty, but one may hold only NaN."""

    values: Floats
    ragged: Ragged
    period: int
    periods: tuple[float, ...]  # every seasonal cycle, shortest first
    regressors: Matrix  # a row for each, aligned with the values
    regressor_names: tuple[str, ...]
    setting: Setting | None = None  # only a `Learner` is told
    openings: Openings | None = None  # for a calendar in which series may close

    @property
    def count(self) -> int:
        return self.ragged.count

    @property
    def offsets(self) -> Ints:
        return self.ragged.offsets

    @cached_property
    def observed(self) -> Ints:
        return self.ragged.tally(~np.isnan(self.values))

    @cached_property
    def last_seen(self) -> Ints:
        """The position of each series' last observed value, or -1."""
        return self.ragged.maximum(np.where(np.isnan(self.values), -1, self.ragged.positions))

    @cached_property
    def unseen(self) -> Ints:
        """How many missing values end each series."""
        return self.ragged.lengths - 1 - self.last_seen

    def steps(self, horizon: int) -> Matrix:
        """How far each forecast lies beyond its series' last observed value."""
        return self.unseen[:, None] + np.arange(1.0, horizon + 1)

    def take(self, rows: slice | Mask) -> "Batch":
        points = (
            slice(self.offsets[rows.start], self.offsets[min(rows.stop, self.count)])
            if isinstance(rows, slice)
            else self.ragged.repeat(rows)
        )
        return replace(
            self,
            values=self.values[points],
            ragged=Ragged.of_lengths(self.ragged.lengths[rows]),
            regressors=np.ascontiguousarray(self.regressors[:, points]),
            setting=self.setting and self.setting.take(rows),
            openings=self.openings and self.openings.take(rows, points),
        )

    def with_values(self, values: Floats) -> "Batch":
        return replace(self, values=values)

    def complete_rows(self) -> Floats:
        """The values, missing also wherever a regressor is."""
        if not len(self.regressors):
            return self.values
        return np.where(np.isnan(self.regressors).any(axis=0), np.nan, self.values)

    def regression(self, coefficients: Matrix) -> Floats:
        """The regressors times each series' coefficients, of which a NaN counts as zero."""
        total = np.zeros_like(self.values)
        for column, slopes in zip(self.regressors, coefficients.T, strict=True):
            weights = self.ragged.repeat(slopes)
            total += np.where(np.isnan(weights), 0.0, weights * column)
        return total


def future_regression(future: Future, coefficients: Matrix) -> Matrix:
    total = np.zeros((len(future), future.shape[2]))
    for k, slopes in enumerate(coefficients.T):
        total += np.where(np.isnan(slopes[:, None]), 0.0, slopes[:, None] * future[:, k])
    return total
