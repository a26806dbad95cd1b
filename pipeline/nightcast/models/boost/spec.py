"""The `boost` kind, and its forecasts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Distribution, Fit, Texts, text_where
from nightcast.models.batch import Batch, Future
from nightcast.models.boost import shapes
from nightcast.models.boost.bins import binned
from nightcast.models.boost.features import Features, Outlook, Targets
from nightcast.models.boost.history import Cycles, History
from nightcast.models.boost.neighbours import Neighbours
from nightcast.models.boost.training import Booster, train
from nightcast.models.learner import InThreads, Learner, Trained
from nightcast.models.life_cycle import holds_whole_numbers, never_negative
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix

ROWS_AT_ONCE = 32_768
LASTING = 0.2  # the share of a shock that stays in a path's level; in daily data, of a week's mean


class Boost(Learner):
    """Gradient-boosted trees, trained across the panel. It needs no tuning."""

    kind = "boost"
    never_negative = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    def train(self, sample: Batch, horizon: int, in_threads: InThreads) -> Trained:
        booster = train(sample, horizon, in_threads)
        return booster.as_arrays() if booster else {}

    def refreshed(self, trained: Trained, sample: Batch) -> Trained:
        if not trained:
            return trained
        booster, latest = (
            Booster.from_arrays(trained),
            Neighbours.of(sample, History(sample).setting),
        )
        return replace(booster, neighbours=booster.neighbours.following(latest)).as_arrays()

    def predictor(self, batch: Batch, state: Matrix, trained: Trained) -> Fit:
        return BoostFit(batch, state, Booster.from_arrays(trained) if trained else None)


@dataclass(frozen=True)
class BoostFit(Fit):
    booster: Booster | None
    _last: list[Any] = field(default_factory=list)  # a future, and the distribution over it
    _ahead: dict[int, list[Outlook]] = field(default_factory=dict)  # by horizon; only the latest

    def fitted(self) -> Floats:
        return self._fitted

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def expected(self, horizon: int, future: Future) -> Matrix:
        mean = self._over(horizon, future)[0]
        return np.maximum(mean, self._floor[:, None])

    def distribution(self, horizon: int, future: Future) -> Distribution:
        # The workflow asks twice: to check the forecasts, and to publish them.
        if not (self._last and np.array_equal(self._last[0], future, equal_nan=True)):
            self._last[:] = future, self._distribution(horizon, future)
        return self._last[1]

    def summary(self) -> dict[str, NDArray[Any]]:
        sigma = self.batch.ragged.root_mean_square(self.innovations())
        return {"spec": np.full(self.batch.count, "BOOST", dtype=object), "sigma": sigma}

    def coefficients(self) -> Coefficients:
        """Each group of features' share of what the trees gained, which is the panel's."""
        if self.booster is None:
            return super().coefficients()
        first = next(self._outlooks(Targets(*np.zeros((4, 1), np.int64))))
        _, names = first.features(self.batch.regressors[:, :1])
        terms = list(dict.fromkeys(names))
        gains = np.bincount([terms.index(name) for name in names], self.booster.median.gains)
        return Coefficients.plain(terms, np.tile(gains / (gains.sum() or 1), (self.batch.count, 1)))

    def refusals(self) -> Texts:
        untrained = np.full(self.batch.count, self.booster is None)
        return text_where(untrained, "The panel has too few points to train on.")

    @cached_property
    def _fitted(self) -> Floats:
        rows, positions = self.batch.ragged.rows, self.batch.ragged.positions
        outlooks = self._outlooks(Targets(rows, np.zeros_like(rows), positions - 1, positions))
        fitted = self._predict(outlooks, rows, self.batch.regressors)[0]
        return np.maximum(fitted, self.batch.ragged.repeat(self._floor))

    @cached_property
    def _floor(self) -> Floats:
        return np.where(never_negative(self.batch.values, self.batch.ragged), 0.0, -np.inf)

    def _over(self, horizon: int, future: Future) -> np.ndarray:
        """Means, medians and spreads, each by series and step."""
        batch, rows = self.batch, np.repeat(np.arange(self.batch.count), horizon)
        if horizon not in self._ahead and self.booster:
            target = (batch.ragged.lengths[:, None] + np.arange(horizon)).ravel()
            targets = Targets(rows, np.zeros_like(rows), batch.last_seen[rows], target)
            self._ahead.clear()
            self._ahead[horizon] = list(self._outlooks(targets))
        regressors = future.transpose(1, 0, 2).reshape(future.shape[1], len(rows))
        return self._predict(self._ahead.get(horizon, []), rows, regressors).reshape(3, -1, horizon)

    def _outlooks(self, targets: Targets) -> Iterator[Outlook]:
        assert self.booster is not None
        for first in range(0, len(targets.rows), ROWS_AT_ONCE):
            some = slice(first, first + ROWS_AT_ONCE)
            rows = targets.rows[some]
            history = History(self.batch.take(slice(rows[0], rows[-1] + 1)))
            own = targets.part(some, rows[0])
            yield Features(history, self.booster.neighbours, self.booster.usual_size, own).outlook()

    def _predict(self, outlooks: Iterable[Outlook], rows: Ints, regressors: Matrix) -> Matrix:
        """Rows of means, medians and spreads."""
        if self.booster is None:
            return np.full((3, len(rows)), np.nan)
        parts, floored = [], self._floor[rows] == 0
        for k, outlook in enumerate(outlooks):
            features, _ = outlook.features(regressors[:, k * ROWS_AT_ONCE : (k + 1) * ROWS_AT_ONCE])
            bins, unit = binned(features, self.booster.edges), outlook.unit
            median = outlook.level + unit * self.booster.median.predict(bins)
            mean = median + unit * self.booster.mean.predict(bins)
            spread = unit * np.exp(self.booster.spread.predict(bins))
            parts.append([mean, median, spread, outlook.level])
        mean, median, spread, level = np.hstack(parts)
        centre = shapes.centres_of(median, level, floored)
        # No distribution's mean is further from a point than its mean absolute error about it.
        return np.array([np.clip(mean, centre - spread, centre + spread), centre, spread])

    def _distribution(self, horizon: int, future: Future) -> Distribution:
        mean, median, spread = self._over(horizon, future)
        if self.booster is None:
            return Distribution(mean, spread)
        table, floor = self.booster.shapes, self._floor[:, None]
        whole = holds_whole_numbers(self.batch.values, self.batch.ragged)[:, None]
        kinds = shapes.kinds_of(mean, median, spread, whole)

        def at(score: Any, rows: Any = slice(None)) -> Matrix:
            errors = shapes.quantile(table, kinds[rows], score)
            return np.maximum(median[rows] + spread[rows] * errors, floor[rows])

        lasting = LASTING / Cycles.of(self.batch).short

        def paths(row: int, shocks: Matrix) -> Matrix:
            errors = shocks + lasting * (np.cumsum(shocks, axis=1) - shocks)
            scores = errors / np.sqrt(1 + lasting**2 * np.arange(shocks.shape[1]))
            return at(scores[:, -horizon:], row)

        return Distribution(np.maximum(mean, floor), spread * table[kinds, -1], at, paths)
