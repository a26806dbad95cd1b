"""A trained booster's fitted values and forecasts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Distribution, Fit, Texts, text_where
from nightcast.models.batch import Future
from nightcast.models.boost import shapes
from nightcast.models.boost.features import Features, Outlook, Targets
from nightcast.models.boost.history import History, SeasonLengths
from nightcast.models.boost.lifts import Lifts
from nightcast.models.boost.prediction import Predictor
from nightcast.models.boost.training import Booster
from nightcast.models.life_cycle import floors_of, holds_whole_numbers
from nightcast.numerics.caching import cached_property
from nightcast.numerics.correlation import lasting_scores
from nightcast.numerics.jit import Floats, Matrix

ROWS_AT_ONCE = 32_768
LASTING = 0.2  # the share of a shock that stays in a path's level; in daily data, of a week's mean


@dataclass(frozen=True)
class BoostFit(Fit):
    booster: Booster | None
    # The features of the latest horizon, on which `effects` tries one future after another
    _ahead: dict[int, list[Predictor]] = field(default_factory=dict)

    def fitted(self) -> Floats:
        return self._fitted

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def expected(self, horizon: int, future: Future) -> Matrix:
        mean = self._over(horizon, future)[0]
        return np.maximum(mean, self._floor[:, None])

    def summary(self) -> dict[str, NDArray[Any]]:
        sigma = self.batch.ragged.root_mean_square(self.innovations())
        return {"spec": np.full(self.batch.count, "BOOST", dtype=object), "sigma": sigma}

    def coefficients(self) -> Coefficients:
        """Each group of features' share of what was gained, which is the panel's."""
        if self.booster is None:
            return super().coefficients()
        first = self._outlook(
            History(self.batch.take(slice(0, 1))), Targets(*np.zeros((4, 1), int))
        )
        _, names = first.features(self.batch.regressors[:, :1])
        terms = list(dict.fromkeys(names))
        names += [self.batch.regressor_names[int(term)] for term in self.booster.lifts[:, 0]]
        gained = np.append(self.booster.median.gains, self.booster.lift_gains)
        gains = np.bincount([terms.index(name) for name in names], gained)
        return Coefficients.plain(terms, np.tile(gains / (gains.sum() or 1), (self.batch.count, 1)))

    def refusals(self) -> Texts:
        untrained = np.full(self.batch.count, self.booster is None)
        return text_where(untrained, "The panel has too few points to train on.")

    @cached_property
    def _fitted(self) -> Floats:
        if self.booster is None:
            return np.full_like(self.batch.values, np.nan)
        rows, positions = self.batch.ragged.rows, self.batch.ragged.positions
        predictors = self._predictors(Targets(rows, np.zeros_like(rows), positions - 1, positions))
        return np.maximum(_predict(predictors, self.batch.regressors)[0], self._floor[rows])

    @cached_property
    def _floor(self) -> Floats:
        return floors_of(self.batch.values, self.batch.ragged)

    def _over(self, horizon: int, future: Future) -> np.ndarray:
        """Means, medians and spreads, each by series and step."""
        batch, rows = self.batch, np.repeat(np.arange(self.batch.count), horizon)
        if self.booster is None:
            return np.full((3, batch.count, horizon), np.nan)
        if horizon not in self._ahead:
            target = (batch.ragged.lengths[:, None] + np.arange(horizon)).ravel()
            targets = Targets(rows, np.zeros_like(rows), batch.last_seen[rows], target)
            self._ahead.clear()
            self._ahead[horizon] = list(self._predictors(targets))
        regressors = future.transpose(1, 0, 2).reshape(future.shape[1], len(rows))
        return _predict(self._ahead[horizon], regressors).reshape(3, -1, horizon)

    def _predictors(self, targets: Targets) -> Iterator[Predictor]:
        assert self.booster is not None
        for first in range(0, len(targets.rows), ROWS_AT_ONCE):
            some = slice(first, first + ROWS_AT_ONCE)
            rows = targets.rows[some]
            batch = self.batch.take(slice(rows[0], rows[-1] + 1))
            lifts, plain = Lifts.taken_out(self.booster.lifts, batch)
            outlook = self._outlook(History(plain), targets.part(some, rows[0]))
            yield Predictor(self.booster, outlook, self._floor[rows] == 0, lifts, rows - rows[0])

    def _outlook(self, history: History, targets: Targets) -> Outlook:
        assert self.booster is not None
        return Features(
            history, self.booster.neighbours, self.booster.usual_size, targets
        ).outlook()

    def distribution(self, horizon: int, future: Future) -> Distribution:
        mean, median, spread = self._over(horizon, future)
        if self.booster is None:
            return Distribution(mean, spread)
        table, floor = self.booster.shapes, self._floor[:, None]
        whole = holds_whole_numbers(self.batch.values, self.batch.ragged)[:, None]
        kinds = shapes.kinds_of(mean, median, spread, whole)

        def at(score: Any, rows: Any = slice(None)) -> Matrix:
            errors = shapes.quantile(table, kinds[rows], score)
            return np.maximum(median[rows] + spread[rows] * errors, floor[rows])

        lasting = LASTING / SeasonLengths.of(self.batch).short

        def paths(row: int, shocks: Matrix) -> Matrix:
            return at(lasting_scores(shocks, lasting)[:, -horizon:], row)

        return Distribution(np.maximum(mean, floor), spread * table[kinds, -1], at, paths)


def _predict(predictors: Iterable[Predictor], regressors: Matrix) -> Matrix:
    parts = np.hsplit(regressors, range(ROWS_AT_ONCE, regressors.shape[1], ROWS_AT_ONCE))
    return np.hstack([predict(part) for predict, part in zip(predictors, parts, strict=True)])
