"""The leaves of a hierarchy on one axis of time, as matrices with a row for each."""

from dataclasses import dataclass, replace

import numpy as np

from nightcast.errors import InputError
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.tidying.spans import Ignored


@dataclass(frozen=True)
class Grid:
    leaves: PanelData

    def __post_init__(self) -> None:
        leaves = self.leaves
        for row in np.flatnonzero(leaves.phases != leaves.phases[0])[:1]:
            raise InputError(
                f"A hierarchy needs its series on the same dates, but {leaves.label(row)} is out "
                f"of step with {leaves.label(0)}. Align them, or set interval and aggregate."
            )

    @cached_property
    def ticks(self) -> Ints:
        return np.arange(self.leaves.starts.min(), self.leaves.ends.max())

    @property
    def width(self) -> int:
        return len(self.ticks)

    @cached_property
    def has_begun(self) -> Mask:
        return np.asarray(self.ticks >= self.leaves.starts[:, None])

    @cached_property
    def has_ended(self) -> Mask:
        return np.asarray(self.ticks >= self.leaves.ends[:, None])

    def laid_out(self, points: np.ndarray, gap: float = np.nan) -> np.ndarray:
        grid = np.full(self.has_begun.shape, gap, points.dtype)
        grid[self.has_begun & ~self.has_ended] = points
        return grid

    def regressor(self, name: str) -> Matrix:
        """Its past and then its future, which for a leaf that ends early begins early."""
        ahead = self.leaves.future[name]
        grid = np.hstack([self.laid_out(self.leaves.regressors[name]), np.nan * ahead])
        columns = (self.leaves.ends - self.ticks[0])[:, None] + np.arange(ahead.shape[1])
        np.put_along_axis(grid, columns, ahead, axis=1)
        return grid

    @cached_property
    def sales(self) -> Matrix:
        """As they were read. A late leaf is never taken to have sold nothing."""
        sales = self.laid_out(self.leaves.actuals)
        if self.leaves.gaps_are_zero:
            sales[self.has_ended & ~self.leaves.late[:, None]] = 0.0
        return sales

    @cached_property
    def is_closed(self) -> Mask:
        leaves = self.leaves
        if leaves.closed is None or not leaves.closed.any():
            return np.zeros_like(self.has_begun)
        times = leaves.times(0 * self.ticks, self.ticks - leaves.starts[0])
        return leaves.closed[:, leaves.calendar.places_in_week(times)] & self.has_begun

    @cached_property
    def is_lent(self) -> Mask:
        """The history that an heir has borrowed from a leaf which still counts."""
        return self.leaves.is_lent(self.ticks - self.leaves.starts[:, None])

    @property
    def ignored_by_name(self) -> tuple[Ignored, ...]:
        """The spans that hold for some leaves only. The others hold for the sums too."""
        return tuple(span for span in self.leaves.ignored if span[2])

    def counted(self, values: Matrix) -> Matrix:
        """As its sums count a leaf. A gap left as nothing would be a dip in each of them."""
        leaves = self.leaves
        known = np.where(self.is_closed & np.isnan(values), 0.0, values)
        if named := self.ignored_by_name:
            points = np.arange(leaves.count)[:, None], self.ticks - leaves.starts[:, None]
            known[replace(leaves, ignored=named).is_ignored(*points)] = np.nan
        return _filled(known, leaves.calendar.period)

    def sold(self) -> Matrix:
        """The sales, ignored or not, with their gaps filled from points that were not sold out."""
        marks = self.leaves.stockouts
        usual = np.where(marks is not None and self.laid_out(marks, False), np.nan, self.sales)
        return np.where(np.isnan(self.sales), self.counted(usual), self.sales)

    def demand(self, counted: Matrix) -> Matrix:
        """`counted` sales, with the leaves' estimates at their stock-outs."""
        if (marks := self.leaves.stockouts) is None or not marks.any():
            return counted
        estimates: Floats = np.where(marks, self.leaves.values, self.leaves.actuals)
        demand = np.where(self.has_ended, self.sales, self.laid_out(estimates))
        return np.fmax(self.counted(demand), np.where(self.laid_out(marks, 0), counted, np.nan))


def _filled(grid: Matrix, period: int) -> Matrix:
    """Gaps take the value of a period before, or else the last: never one that a backtest hides."""
    is_gap = np.isnan(grid) & np.logical_or.accumulate(~np.isnan(grid), axis=1)
    for t in np.flatnonzero(is_gap.any(axis=0)):
        rows = np.flatnonzero(is_gap[:, t])
        before = grid[rows, t - period] if t >= period else np.nan
        grid[rows, t] = np.where(np.isnan(before), grid[rows, t - 1], before)
    return grid
