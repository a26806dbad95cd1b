"""Drawing the training rows, and growing forests for the median, the mean and the spread."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.batch import Batch
from nightcast.models.boost.bins import binned, edges_of
from nightcast.models.boost.features import Features, Targets
from nightcast.models.boost.forest import Forest, Growth, grow
from nightcast.models.boost.history import History, SeasonLengths
from nightcast.models.boost.lifts import Lifts, learn_lifts
from nightcast.models.boost.neighbours import Neighbours
from nightcast.models.boost.shapes import centres_of, kinds_of, learn_shapes
from nightcast.models.learner import InThreads, Trained
from nightcast.models.life_cycle import holds_whole_numbers, never_negative
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask

FEWEST_ROWS, USUAL_ROWS, MOST_ROWS = 80, 200_000, 400_000
ROWS_PER_POINT = (0.4, 4)  # the fewest and the most
# Few series have little to teach each other, so they get a share of the usual rows and trees.
EFFORT_BY_SERIES = {10: 0.25, 50: 0.5, 400: 0.5, 600: 1.0}
# Many points repay the full effort, and on very few it costs next to nothing.
EFFORT_BY_POINTS = {200: 1.0, 1_000: 0.25, 400_000: 0.25, 800_000: 1.0}
PIECE_POINTS = 50_000  # features are built a piece at a time, which bounds their memory
EDGE_ROWS = 20_000  # enough to place the bins
RECENCY = 0.7  # under 1, later targets are drawn more often
YOUNG_SHARE = 0.1  # of rows see only their latest points, to teach what a young series can borrow
ROUNDING = 0.25  # of the absolute loss at zero, in a series' usual changes
LARGEST_ERROR = 50.0  # in the same units: one freak must not set a leaf's mean
MEDIAN = Growth(trees=210, depth=7, rate=0.085, smallest_leaf=20)
MEAN = Growth(trees=60, depth=6, rate=0.12, smallest_leaf=100)
SPREAD = Growth(trees=60, depth=6, rate=0.14, smallest_leaf=70)
FORESTS = ("median", "mean", "spread")
SHARED = ("groups", "paths", "first_step", "settled")


@dataclass(frozen=True)
class Booster:
    """All that training learns."""

    median: Forest
    mean: Forest  # of what the median leaves
    spread: Forest  # the log of the mean absolute error about the median
    edges: Matrix  # of each feature's bins
    shapes: Matrix
    lifts: Matrix
    lift_gains: Floats  # on the scale of the median's
    neighbours: Neighbours
    usual_size: float

    def as_arrays(self) -> Trained:
        forests = {
            f"{name}.{part}": values
            for name in FORESTS
            for part, values in getattr(self, name)._asdict().items()
        }
        shared = {name: getattr(self.neighbours, name) for name in SHARED}
        tables = {"edges": self.edges, "shapes": self.shapes, "lifts": self.lifts}
        tables["lift_gains"] = self.lift_gains
        return forests | shared | tables | {"usual_size": np.array([self.usual_size])}

    @classmethod
    def from_arrays(cls, arrays: Trained) -> "Booster":
        median, mean, spread = (
            Forest(*(arrays[f"{name}.{part}"] for part in Forest._fields)) for name in FORESTS
        )
        neighbours = Neighbours(*(arrays[name] for name in SHARED))
        return cls(
            median,
            mean,
            spread,
            arrays["edges"],
            arrays["shapes"],
            arrays["lifts"],
            arrays["lift_gains"],
            neighbours,
            arrays["usual_size"][0],
        )


class Rows(NamedTuple):
    features: np.ndarray  # feature x row
    saved: Matrix  # lift x row: how much nearer it brings the level to the target
    target: Floats
    level: Floats
    unit: Floats
    whole: Mask
    never_negative: Mask


def train(sample: Batch, horizon: int, in_threads: InThreads) -> Booster | None:
    """None if the sample is too small to learn from."""
    sizes = sample.ragged.mean(np.abs(sample.values))
    usable = np.flatnonzero((sample.observed > 1) & (sizes > 0) & np.isfinite(sizes))
    points = int(sample.observed[usable].sum())
    effort, (fewest, most) = _effort(sample), np.multiply(ROWS_PER_POINT, points)
    count = int(min(effort * np.clip(fewest, USUAL_ROWS, MOST_ROWS), most))
    if count < FEWEST_ROWS:
        return None
    neighbours = Neighbours.of(sample, History(sample).setting)
    usual_size = float(np.quantile(sizes[usable], 0.5, method="lower"))
    targets, lifts = _draw(sample, usable, count, horizon), learn_lifts(sample)
    edges = np.unique(sample.offsets // PIECE_POINTS, return_index=True)[1].tolist()
    pieces = [
        partial(_rows, sample, slice(*ends), targets, lifts, neighbours, usual_size)
        for ends in pairwise(sorted({*edges, sample.count}))
    ]
    parts: list[Rows] = in_threads(pieces)
    if (known := sum(len(part.target) for part in parts)) < FEWEST_ROWS / 2:
        return None
    bin_edges = edges_of(np.hstack([part.features[:, :: known // EDGE_ROWS + 1] for part in parts]))
    parts = [part._replace(features=binned(part.features, bin_edges)) for part in parts]
    rows = Rows(*map(np.hstack, zip(*parts, strict=True)))

    bins = rows.features
    median, predicted = grow(bins, rows.target, _absolute, MEDIAN.shortened(effort))
    medians, actual = (rows.level + rows.unit * each for each in (predicted, rows.target))
    centres = centres_of(medians, rows.level, rows.never_negative)
    left, errors = np.clip(
        [actual - medians, actual - centres] / rows.unit, -LARGEST_ERROR, LARGEST_ERROR
    )
    (mean, shifts), (spread, log_spreads) = in_threads(
        [
            partial(grow, bins, left, _squared, _for_lumps(MEAN.shortened(effort), errors)),
            partial(
                grow,
                bins,
                np.abs(errors),
                _exponential,
                _for_lumps(SPREAD.shortened(effort), errors),
            ),
        ]
    )
    spreads = np.exp(log_spreads)
    kinds = kinds_of(medians + rows.unit * shifts, centres, spreads * rows.unit, rows.whole)
    shapes = learn_shapes(errors / spreads, kinds)
    by_trees = np.abs(rows.target).sum() - np.abs(rows.target - predicted).sum()
    gains = np.fmax(rows.saved.sum(axis=1), 0) * (
        median.gains.sum() / by_trees if by_trees > 0 else 1
    )
    return Booster(median, mean, spread, bin_edges, shapes, lifts, gains, neighbours, usual_size)


def _for_lumps(growth: Growth, errors: Floats) -> Growth:
    """Where a few errors make up most of the sum, a leaf needs more rows to hold enough of them."""
    sizes = np.abs(errors)
    dispersion = np.fmax(sizes.var() / sizes.mean() ** 2, 1)  # that of an exponential is one
    return growth._replace(smallest_leaf=int(growth.smallest_leaf * dispersion))


def _effort(sample: Batch) -> float:
    sizes = (sample.count, EFFORT_BY_SERIES), (len(sample.values), EFFORT_BY_POINTS)
    return max(float(np.interp(size, list(each), list(each.values()))) for size, each in sizes)


def _draw(sample: Batch, usable: Any, count: int, horizon: int) -> Targets:
    """At random, from a fixed seed, and from every series alike."""
    random = np.random.default_rng(0)
    when, how_far, how_young, whether, which = random.random((5, count))
    rows = usable[(np.sort(which) * len(usable)).astype(np.int64)]
    target = 1 + (sample.last_seen[rows] * when**RECENCY).astype(np.int64)
    origin = target - 1 - (np.minimum(horizon, target) * how_far).astype(np.int64)
    seen = (1.5 * max(SeasonLengths.of(sample).long, 8) * how_young).astype(np.int64)
    first = np.where(whether < YOUNG_SHARE, np.maximum(origin - seen, 0), 0)
    return Targets(rows, first, origin, target)


def _rows(
    sample: Batch,
    series: slice,
    targets: Targets,
    table: Matrix,
    neighbours: Neighbours,
    usual_size: float,
) -> Rows:
    batch = sample.take(series)
    of_series = slice(*np.searchsorted(targets.rows, [series.start, series.stop]))
    targets = targets.part(of_series, series.start)
    lifts, plain = Lifts.taken_out(table, batch)
    outlook = Features(History(plain), neighbours, usual_size, targets).outlook()
    points = batch.offsets[targets.rows] + targets.target
    regressors = batch.regressors[:, points]
    features, factors = outlook.features(regressors)[0], lifts.factors(regressors, targets.rows)
    target = (plain.values[points] - outlook.level) / outlook.unit
    known = np.isfinite(target)
    flags = [test(batch.values, batch.ragged) for test in (holds_whole_numbers, never_negative)]
    saved = np.abs(target + outlook.level / outlook.unit * (1 - 1 / factors)) - np.abs(target)
    columns: list[Any] = [features, saved, target]
    columns += [factors.prod(axis=0) * each for each in (outlook.level, outlook.unit)]
    columns += [flag[targets.rows] for flag in flags]
    return Rows(*(each[..., known] for each in columns))


def _squared(target: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    return predicted - target, np.ones_like(target)


def _absolute(target: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """Rounded at zero, with the curvature of iteratively reweighted least squares."""
    errors = np.clip(predicted - target, -1e9, 1e9)
    weights = 1 / np.sqrt(errors**2 + ROUNDING**2)
    return errors * weights, weights


def _exponential(sizes: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """The deviance of an exponential distribution, by Fisher scoring."""
    return 1 - np.minimum(sizes * np.exp(-logs), LARGEST_ERROR), np.ones_like(sizes)
