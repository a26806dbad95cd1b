"""A model that was fitted to adjusted series, with the effects put back on its figures."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nightcast.judgement import OUT_OF_PROPORTION
from nightcast.models.base import Texts
from nightcast.numerics.jit import Floats, Matrix
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel, WrappedFit
from nightcast.workflow.members.adjustment import Adjustment


class AdjustedFit(WrappedFit):
    def __init__(self, inner: FittedModel, adjustment: Adjustment, factors: Matrix) -> None:
        """`factors` are the adjustment's over the horizon."""
        super().__init__(inner, adjustment.prepared, inner.horizon)
        self.adjustment, self._factors, self._lift = adjustment, factors, self.prepared.effects.lift
        # An ended series is given as zeros, and their stand-in is what was meant.
        self._ended = adjustment.ended > 0
        self.fell_back = inner.fell_back & ~self._ended

    def notes(self) -> Texts:
        return np.where(self._ended, np.array(None), self.inner.notes())

    def _forecast(self) -> Forecast:
        inner = self.inner.forecast
        factors = self._capped(self._factors, inner.mean)
        mean, median = (self._scaled(each, factors) for each in (inner.mean, inner.median))
        unseen, lift = self.adjustment.unseen_spread(mean), self._lift[:, None]

        def at(score: Any) -> Matrix:
            quantile = _scaled(inner.at(score), factors, lift)
            if not unseen.any():
                return quantile
            wider = median + np.sign(score) * np.hypot(quantile - median, score * unseen)
            return np.where(unseen > 0, wider, quantile)

        sd = np.hypot(inner.sd * factors, unseen)
        return self.adjustment.with_revivals(Forecast(mean, sd, median, at, inner.normal))

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        factors = self.adjustment.ahead(data, horizon, without_holidays)
        return self.mean_under(factors, self.inner.expected(horizon, data, without_holidays))

    def mean_under(self, factors: Matrix, mean: Matrix) -> Matrix:
        return self._scaled(mean, self._capped(factors, mean))

    def _simulator(self) -> Callable[[int, Draw], Matrix]:
        paths = self.inner.simulator()
        factors = self._capped(self._factors, self.inner.forecast.mean)
        return lambda row, draw: self._scaled(paths(row, draw), factors[row], row)

    def _capped(self, factors: Matrix, mean: Matrix) -> Matrix:
        lift = self._lift[:, None]
        record, level = self.data.ragged.maximum(self.data.values)[:, None] + lift, mean + lift
        largest = np.where(level > 0, np.maximum(OUT_OF_PROPORTION * (record / level), 1), np.inf)
        return np.minimum(factors, largest)

    def _at_points(self, values: Floats) -> Floats:
        ragged = self.data.ragged
        scaled = self._scaled(values, self.adjustment.factors, ragged.rows)
        alive = ragged.positions < ragged.repeat(ragged.lengths - self.adjustment.ended)
        return np.where(alive & ragged.repeat(self._ended), np.nan, scaled)

    def _scaled(self, values: Any, factors: Any, rows: Any = (slice(None), None)) -> Any:
        return _scaled(values, factors, self._lift[rows])


def _scaled(values: Any, factors: Any, lift: Any) -> Any:
    return values * factors + lift * (factors - 1)
