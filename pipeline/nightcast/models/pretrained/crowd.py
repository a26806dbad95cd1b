"""What the series of a panel have in common: a path through time, and a curve from their launch.

Each value is taken as its series' size, times the panel's path, times the curve at its age. The
three are found by iterative proportional fitting. Groups then depart from the panel's path by
random effects, for the one key or attribute whose groups have the most in common.
"""

from typing import NamedTuple

import numpy as np

from nightcast.models.batch import Batch
from nightcast.numerics.jit import Floats, Ints, Matrix

MOST_STEPS = 18_000  # the latest
MOST_GROUPS = 200
MOST_PASSES, SETTLED = 20, 0.005  # no series' size then moves by more than this share in a pass
LARGEST_RATIO = 20.0  # to what was expected: one freak must not move a crowd
DOUBTED = 3.0  # a step of the curve counts for half where so many other series have taken it
FAINT = 0.01


class Crowds(NamedTuple):
    """A row of `paths` for each group. The first is the whole panel's."""

    paths: Matrix  # NaN where no series has a value
    worths: Floats  # of each, in series
    groups: Floats  # the label's value for each row after the first, in order
    label: Floats  # one number: its place among the labels, or -1
    first_step: Floats  # one number: the time of the paths' first column
    curve: Floats  # the logarithm of a factor for each age

    def rows_of(self, labels: Matrix) -> Ints:
        """The panel's, for a value that the sample did not hold."""
        if not len(self.groups):
            return np.zeros(labels.shape[1], np.int64)
        values = labels[int(self.label[0])]
        places = np.searchsorted(self.groups, values).clip(max=len(self.groups) - 1)
        return np.where(self.groups[places] == values, places + 1, 0)


class Points(NamedTuple):
    rows: Ints
    steps: Ints
    values: Floats
    weights: Floats


def launches_of(batch: Batch) -> Ints:
    """The time of each series' first value that is not zero."""
    assert batch.setting is not None
    ragged = batch.ragged
    positions = np.where(np.abs(batch.values) > 0, ragged.positions, ragged.repeat(ragged.lengths))
    return batch.setting.starts.astype(np.int64) + ragged.minimum(positions)


def crowds_of(sample: Batch) -> Crowds | None:
    """None unless two series have something to say."""
    assert sample.setting is not None
    ragged, launches = sample.ragged, launches_of(sample)
    values = sample.values - ragged.repeat(np.minimum(ragged.minimum(sample.values), 0))
    values = values / ragged.repeat(ragged.maximum(values))
    steps = ragged.repeat(sample.setting.starts.astype(np.int64)) + ragged.positions
    used = np.isfinite(values) & (steps >= ragged.repeat(launches))
    first = max(launches.min(), steps.max(where=used, initial=steps.min()) + 1 - MOST_STEPS)
    used &= steps >= first
    rows = ragged.rows[used]
    if not len(rows) or rows[0] == rows[-1]:
        return None
    # Place 0 is for the series that were there from the start, whose ages are unknown.
    ages = np.where(launches[rows] > first, steps[used] - launches[rows] + 1, 0)
    points, path, curve = _fit(rows, steps[used] - first, ages, values[used])
    weights = np.bincount(rows, points.weights, sample.count) / np.bincount(
        rows, None, sample.count
    )
    weights, label, groups, best = np.nan_to_num(weights), -1, np.empty(0), 0.0
    paths, worths = path[None], _worths(np.zeros(sample.count, np.int64), weights)
    for k, of_series in enumerate(sample.setting.labels):
        names, codes = np.unique(of_series, return_inverse=True)
        if 1 < len(names) <= min(MOST_GROUPS, sample.count / 2):
            gain, departures = _departures(points, codes, len(names), len(path))
            if gain > best:
                label, groups, best, paths = k, names, gain, np.vstack([path, path + departures])
                worths = np.append(worths[0], _worths(codes, weights))
    place, start = np.array([[label], [first]], np.float64)
    return Crowds(np.maximum(paths, 0), worths, groups, place, start, curve)


def _fit(rows: Ints, steps: Ints, ages: Ints, values: Floats) -> tuple[Points, Floats, Floats]:
    """What the fit leaves of each point, the panel's path, and the curve's logarithms."""
    counts, by_age = np.maximum(np.bincount(rows), 1), np.ones(len(rows))
    by_time, sizes = np.ones(len(rows)), np.zeros(len(counts))
    for _ in range(MOST_PASSES):
        expected, before = by_time * by_age, sizes
        sizes = np.bincount(rows, values) / (np.bincount(rows, expected) + FAINT)
        ratios = np.minimum(values / (sizes + 1e-300)[rows], LARGEST_RATIO * np.fmax(expected, 1))
        # A noisy series counts for less, but a quiet one for little more than the usual.
        noise = np.bincount(rows, (ratios - expected) ** 2) / counts
        weights = (1 / (noise + np.median(noise[sizes > 0]) + FAINT**2))[rows]
        path = np.bincount(steps, weights * ratios) / np.bincount(steps, weights * by_age)
        by_time = path[steps]
        sums = [np.bincount(ages, x, 2)[1:] for x in (weights * ratios, weights * by_time, None)]
        curve = curve_of(*np.array(sums, np.float64))
        by_age = np.exp(np.append(0.0, curve))[ages]
        if np.allclose(sizes, before, rtol=SETTLED, atol=0):
            break
    trust = np.minimum(by_age, 1) ** 2
    return Points(rows, steps, ratios / by_age - by_time, weights * trust), path, curve


def curve_of(values: Floats, expected: Floats, counts: Floats) -> Floats:
    """From sums by age, smoothed over an eighth of it. It holds still where few were so old."""
    others = np.maximum(counts - 1, 0)
    places = np.arange(len(others))
    low, high = places - places // 8, np.minimum(places + places // 8 + 1, len(places))
    sums = np.cumsum(np.pad([values, expected], ((0, 0), (1, 0))), axis=1)
    above, below = np.maximum(sums[:, high] - sums[:, low], 0)
    logs = np.log((above + 1e-9) / (below + 1e-9) + FAINT)
    curve = np.cumsum(np.diff(logs, prepend=logs[0]) * others / (others + DOUBTED))
    return curve - np.log(np.average(np.exp(curve), weights=others + 1))


def _departures(points: Points, codes: Ints, count: int, width: int) -> tuple[float, Matrix]:
    """The share of the variance that a series' group foretells, and each group's best estimate."""
    cells, size, weighted = codes[points.rows] * width + points.steps, count * width, points.weights
    masses, sums = (np.bincount(cells, each, size) for each in (weighted, weighted * points.values))
    own, own_masses = ((weighted * points.values) ** 2).sum(), np.bincount(cells, weighted**2, size)
    variance = own / own_masses.sum()
    between = ((sums**2).sum() - own) / (masses**2 - own_masses).sum()
    if not 0 < between < np.inf:
        return 0.0, np.empty(0)
    within = max(variance - between, 0.0)
    trust = np.nan_to_num(between / (between + within * own_masses / masses**2))
    gain = between / variance * np.average(trust, weights=masses)
    return gain, (trust * np.nan_to_num(sums / masses)).reshape(count, width)


def _worths(codes: Ints, weights: Floats) -> Floats:
    """Kish's effective number of series in each group."""
    return np.fmax(np.bincount(codes, weights) ** 2 / np.bincount(codes, weights**2), 1)
