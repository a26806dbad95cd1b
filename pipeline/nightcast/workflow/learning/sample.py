"""The series that stand for a panel, and what was known of them on a date."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.judgement import LOCAL_WORK
from nightcast.numerics.jit import Ints
from nightcast.series import PanelData, as_of
from nightcast.series.keys import key_hashes
from nightcast.workflow.fitting.context import Origin

BACKTEST_SERIES, BACKTEST_POINTS = 1_000, 450_000
FEWEST_BACKTEST_SERIES = 300  # however long they are
TRAINING_POINTS = 1_000_000
STEADY_WEEKS = 26  # with so long a history, a training hardly misses the last few days
BACKTEST_HISTORY = 10_000  # the most points of a series that a learner's backtests read
# A small panel is backtested again and again, up to so many times, series or points in all.
MOST_REPEATS, REPEATED_SERIES = 12, 200
REPEATED_POINTS, REPEATED_LOCAL_POINTS = 200_000, 40_000  # without local models, and with them
# Series that end early are backtested on at most so many trainings, at these quantiles of their
# ends. The first is zero, so that each has one that saw nothing past its origin.
EARLY_QUANTILES = (0, 0.1, 0.5)


class Cutoff(NamedTuple):
    """Where each series of a sample is taken to end, and whether it was stale by then."""

    ends: tuple[int, ...]
    skipped: tuple[bool, ...]
    window: int | None = None

    def earlier(self, steps: int) -> "Cutoff":
        return self._replace(ends=tuple(end - steps for end in self.ends))

    def at_weeks_end(self, data: PanelData, horizon: int) -> "Cutoff":
        """Trees that are grown anew differ by chance, so a week of nights grows the same ones.

        A forecast of a week or less is seldom revised, and gains more from the newest days.
        """
        week, ends = data.calendar.week, np.array(self.ends)
        length = min(np.median(ends - data.starts), self.window or np.inf)
        if not 0 < week < horizon or length < STEADY_WEEKS * week:
            return self
        return self._replace(ends=tuple(np.minimum(ends, ends.max() // week * week).tolist()))

    def applied(self, data: PanelData) -> PanelData:
        """Without the series that had not begun, unless that is all of them."""
        ends = np.array(self.ends)
        if self.window is None and np.array_equal(ends, data.ends):
            return replace(data, skipped=np.array(self.skipped))
        past = replace(as_of(data, ends, self.window), skipped=np.array(self.skipped))
        begun = ends > data.starts
        return past if begun.all() else past.take(begun if begun.any() else [0])


class PanelSize(NamedTuple):
    """The counts that decide how much is learnt, and by which members."""

    series: int  # that the learners are trained on
    points: int
    all_points: int
    length: int  # of the median series
    is_long: bool  # too long for local models

    @classmethod
    def of(cls, past: PanelData, all_points: int) -> "PanelSize":
        length, periods = int(np.median(past.lengths)), past.calendar.periods
        is_within_day = 0 < past.calendar.step.days < 1
        is_long = length > BACKTEST_HISTORY or (is_within_day and length * periods[0] > LOCAL_WORK)
        return cls(past.count, int(np.isfinite(past.values).sum()), all_points, length, is_long)

    def repeats(self, horizon: int) -> int:
        """They reach back over a third of the history at most."""
        points = max(min(self.points, self.series * BACKTEST_HISTORY), 1)
        affordable = (REPEATED_POINTS if self.is_long else REPEATED_LOCAL_POINTS) // points
        wanted = min(MOST_REPEATS, REPEATED_SERIES // self.series)
        return max(min(wanted, affordable, self.length // (3 * horizon)), 1)


@dataclass(frozen=True)
class Sample:
    """Neither chunks nor the order of rows change it."""

    training: PanelData
    backtesting: PanelData
    ends: Ints  # of all the panel's series that are forecast
    panel_points: int
    has_new_items: bool

    @classmethod
    def of(cls, data: PanelData, ends: Ints, panel_points: int, has_new_items: bool) -> "Sample":
        """From the panel, or from its `sample_rows`."""
        # Only the events' future stays: the rest may be given later, and must change nothing here.
        nothing = np.empty((data.count, 0))
        future = {k: ahead if k in data.events else nothing for k, ahead in data.future.items()}
        data, keys, lengths = replace(data, future=future), data.keys, data.lengths
        parts = data.take(_training_rows(keys, lengths)), data.take(_backtest_rows(keys, lengths))
        return cls(*parts, ends if len(ends) else data.ends, panel_points, has_new_items)

    @property
    def end(self) -> int:
        return int(self.ends.max())

    def cutoff(self, data: PanelData, cut: int) -> Cutoff:
        """For one of its two parts, `cut` steps before the panel's end. Nothing later decides it.

        A series that had stopped by then loses its last `cut` points too, which its test holds out.
        """
        ends, skipped = data.ends, data.skipped
        if cut:
            date, ragged = self.end - cut, data.ragged
            ticks = ragged.repeat(data.starts) + ragged.positions
            seen = np.where(data.present & (ticks < date), ticks + 1, ragged.repeat(data.starts))
            silence = date - ragged.maximum(seen)
            if data.stale_after is not None:
                skipped = silence > data.stale_after
            stopped = (silence > max(data.calendar.week, 1)) & (skipped | (not data.common_end))
            ends = np.where(stopped, date - silence - cut, date)
        return Cutoff(tuple(ends.tolist()), tuple(skipped.tolist()))

    def early_cutoffs(self, origin: Origin) -> dict[int, Cutoff]:
        """For training, by date: the origins of some of the series that end before the others."""
        cut, window = origin
        early = self.ends[self.ends < self.end] if cut else self.ends[:0]
        if len(np.unique(early)) > len(EARLY_QUANTILES):
            early = np.quantile(early, EARLY_QUANTILES, method="lower").astype(np.int64)
        data, skipped = self.training, tuple(self.training.skipped.tolist())
        return {
            end - cut: Cutoff(tuple((np.minimum(data.ends, end) - cut).tolist()), skipped, window)
            for end in np.unique(early).tolist()
        }


def sample_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    """All that a `Sample` needs. It finds the same rows again among these."""
    return np.union1d(_backtest_rows(keys, lengths), _training_rows(keys, lengths))


def _backtest_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    order = _by_hash(keys)[:BACKTEST_SERIES]
    affordable = int(np.searchsorted(np.cumsum(lengths[order]), BACKTEST_POINTS))
    return np.sort(order[: max(affordable, FEWEST_BACKTEST_SERIES)])


def _training_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    """Their number has five binary digits, or each night's new points would push a few out."""
    order = _by_hash(keys)
    count = int((np.cumsum(lengths[order]) - lengths[order] < TRAINING_POINTS).sum())
    unit = 1 << max(count.bit_length() - 5, 0)
    return np.sort(order[: -(-count // unit) * unit])


def _by_hash(keys: pl.DataFrame) -> Ints:
    return np.argsort(key_hashes(keys), kind="stable")
