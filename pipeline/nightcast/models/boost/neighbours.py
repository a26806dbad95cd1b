"""The shared path of the whole panel, and of the series that have a key or attribute in common."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcast.models.batch import Batch, Setting
from nightcast.models.boost.history import SeasonLengths
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.numerics.windows import Past, Track

MOST_VALUES = 200  # a label with more names single series rather than groups
MOST_LABELS = 6
MOST_STEPS = 2_000  # the latest
FEWEST_SERIES = 3  # in a label's average group
LARGEST_RATIO = 20.0
LATE_STEPS, LATE_CYCLES = 3, 2  # so many of the latest steps, or weeks, may yet be restated


@dataclass(frozen=True)
class Neighbours:
    """A row of `paths` for each group. The first is the whole panel's."""

    groups: Matrix  # each one's label, or -1, and that label's value
    paths: Matrix
    first_step: Floats  # one number: the time of the paths' first column
    settled: Floats  # and that of the first which an update works out again

    @classmethod
    def of(cls, sample: Batch, setting: Setting) -> "Neighbours":
        ragged = sample.ragged
        ratios = sample.values / ragged.repeat(ragged.mean(np.abs(sample.values)))
        steps = ragged.repeat(setting.starts) + ragged.positions
        first = max(steps.min(), steps.max() + 1 - MOST_STEPS)
        used, width = np.isfinite(ratios) & (steps >= first), steps.max() + 1 - first
        ratios = np.clip(ratios[used], -LARGEST_RATIO, LARGEST_RATIO)
        groups, paths = [], []
        for label, of_series in {-1: np.zeros(sample.count), **_grouping_labels(setting)}.items():
            values, codes = np.unique(of_series, return_inverse=True)
            cells, size = (ragged.repeat(codes) * width + steps - first)[used], len(values) * width
            means = np.bincount(cells, ratios, size) / np.bincount(cells, minlength=size)
            groups += [(label, value) for value in values]
            paths.append(means.reshape(-1, width))
        settled = max(
            first + width - max(LATE_STEPS, LATE_CYCLES * SeasonLengths.of(sample).short), first
        )
        times = np.array([[first], [settled]], dtype=np.float64)
        return cls(np.array(groups), np.vstack(paths), *times)

    def following(self, latest: "Neighbours") -> "Neighbours":
        """With the latest paths from `settled` on. Earlier steps stay as the trees saw them.

        A group that has gone follows the panel.
        """
        rows = {tuple(group): row for row, group in enumerate(latest.groups.tolist())}
        recent = latest.paths[[rows.get(tuple(group), 0) for group in self.groups.tolist()]]
        first, kept = int(self.first_step[0]), int(self.settled[0] - self.first_step[0])
        skipped = first - int(latest.first_step[0])
        places = skipped + np.arange(max(recent.shape[1] - skipped, kept, 1))
        again, new = np.hsplit(Ragged.of_rows(recent).at(recent.ravel(), places[None]), [kept])
        # A path is in its series' mean sizes, which the new steps have moved.
        old = self.paths[:, :kept]
        both = np.isfinite(again + old)
        then, now = (np.abs(each).sum(axis=1, where=both) for each in (old, again))
        scale = np.where((then > 0) & (now > 0), then / now, 1.0)
        return replace(self, paths=np.hstack([old, new * scale[:, None]]))

    @property
    def labels(self) -> list[int]:
        return np.unique(self.groups[:, 0]).astype(int).tolist()

    @cached_property
    def track(self) -> Track:
        return Track(self.paths.ravel(), Ragged.of_rows(self.paths))

    def group_of(self, label: int, setting: Setting) -> Ints:
        """For each series, the row of its group: the panel's, for a value not met in training."""
        if label < 0:
            return np.zeros(len(setting.starts), dtype=np.int64)
        rows = np.flatnonzero(self.groups[:, 0] == label)
        places = np.searchsorted(self.groups[rows, 1], setting.labels[label]).clip(
            max=len(rows) - 1
        )
        return np.where(self.groups[rows[places], 1] == setting.labels[label], rows[places], 0)

    def past(self, groups: Ints, origins: Any) -> Past:
        """The groups' paths up to these times, which count from the first column."""
        width = self.paths.shape[1]
        return Past(groups * width, np.zeros_like(groups), np.minimum(origins, width - 1))


def _grouping_labels(setting: Setting) -> dict[int, Floats]:
    most = min(MOST_VALUES, len(setting.starts) // FEWEST_SERIES)
    counts = {label: len(np.unique(values)) for label, values in enumerate(setting.labels)}
    usable = [label for label, count in counts.items() if 1 < count <= most]
    return {label: setting.labels[label] for label in usable[:MOST_LABELS]}
