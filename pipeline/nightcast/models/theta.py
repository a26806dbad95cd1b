"""The Theta method, as simple smoothing with half the trend (Hyndman and Billah, 2003)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models import keywords
from nightcast.models.base import Coefficients, Estimator, Fit, Texts, text_where
from nightcast.models.batch import Batch, Future
from nightcast.models.ets import ETS, EtsFit, layout
from nightcast.numerics.caching import cached_property
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.kernels import seasonal_indices_all

# A state is the drift, whether the season multiplies, the smoother's state, and the indices.
DRIFT, MULTIPLIES, SMOOTHER = range(3)
INDICES = SMOOTHER + layout.SEASONS + 1
SEASON_TEST = 1.645


def _smoother() -> ETS:
    return ETS(error="A", trend="N", season="N")


@keywords.documented(keywords.Common)
class Theta(Estimator):
    """Seasonally adjusts a series that tests as seasonal, smooths it, and adds a drift."""

    kind = "theta"

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        ragged = batch.ragged
        state = np.zeros((batch.count, INDICES + batch.period))
        seasonal = _is_seasonal(batch)
        multiplies = (seasonal & (ragged.minimum(batch.values) > 0)).astype(np.int64)
        if seasonal.any():
            indices = np.zeros((batch.count, batch.period))
            work = np.empty(ragged.longest)
            seasonal_indices_all(batch.values, batch.offsets, multiplies, work, indices)
            state[seasonal, INDICES:] = indices[seasonal]
        state[:, MULTIPLIES] = multiplies

        adjusted = ThetaFit(batch, state).adjusted
        state[:, SMOOTHER:INDICES] = _smoother().estimate(adjusted)
        times = np.where(np.isnan(batch.values), np.nan, ragged.positions)
        times -= ragged.repeat(ragged.mean(times))
        state[:, DRIFT] = ragged.total(times * adjusted.values) / ragged.total(times**2) / 2
        return state

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return ThetaFit(batch, state)


def _is_seasonal(batch: Batch) -> NDArray[np.bool_]:
    if batch.period == 1:
        return np.zeros(batch.count, dtype=bool)
    acf = autocorrelations(batch.values, batch.ragged, batch.period)
    error = np.sqrt((1 + 2 * (acf[:, :-1] ** 2).sum(axis=1)) / batch.observed)
    return (batch.observed > 2 * batch.period) & (np.abs(acf[:, -1]) > SEASON_TEST * error)


@dataclass(frozen=True)
class ThetaFit(Fit):
    @cached_property
    def adjusted(self) -> Batch:
        factor, shift = self._season(self.batch.ragged.rows, self.batch.ragged.positions)
        return self.batch.with_values((self.batch.values - shift) / factor)

    @cached_property
    def smoother(self) -> EtsFit:
        state = np.ascontiguousarray(self.state[:, SMOOTHER:INDICES])
        return _smoother().apply(self.adjusted, state)

    @property
    def alpha(self) -> Floats:
        return self.smoother.state[:, layout.ALPHA]

    def fitted(self) -> Floats:
        rows, positions = self.batch.ragged.rows, self.batch.ragged.positions
        drift = self.state[rows, DRIFT] * self._lag_of_level(rows, positions)
        factor, shift = self._season(rows, positions)
        return (self.smoother.fitted() + drift) * factor + shift

    def innovations(self) -> Floats:
        return self.smoother.innovations()

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        batch, rows = self.batch, np.arange(self.batch.count)[:, None]
        level, sd = self.smoother.forecast(horizon, future)
        steps = batch.steps(horizon) - 1 + self._lag_of_level(rows, batch.last_seen[:, None] + 1)
        factor, shift = self._season(rows, batch.ragged.lengths[:, None] + np.arange(horizon))
        return (level + self.state[:, [DRIFT]] * steps) * factor + shift, sd * factor

    def summary(self) -> dict[str, NDArray[Any]]:
        spec = np.full(self.batch.count, "THETA", dtype=object)
        return {"spec": spec, "sigma": self.smoother.sigma}

    def coefficients(self) -> Coefficients:
        columns = [self.alpha, self.smoother.final[:, layout.LEVEL], self.state[:, DRIFT]]
        return Coefficients.plain(["alpha", "level", "drift"], np.column_stack(columns))

    def refusals(self) -> Texts:
        return text_where(np.isnan(self.alpha), "Too few points for the Theta method.")

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        factor, _ = self._season(row, self.batch.ragged.lengths[row] + np.arange(len(mean)))
        moves = shocks + self.alpha[row] * (np.cumsum(shocks, axis=1) - shocks)
        return mean + factor * moves[:, -len(mean) :]

    def _lag_of_level(self, rows: Any, seen: Any) -> Floats:
        """How many steps of drift the smoothed level trails by, after so many points."""
        return (1 - (1 - self.alpha[rows]) ** seen) / self.alpha[rows]

    def _season(self, rows: Any, positions: Any) -> tuple[Floats, Floats]:
        index = self.state[rows, INDICES + positions % self.batch.period]
        multiplies = self.state[rows, MULTIPLIES] == 1
        return np.where(multiplies, index, 1.0), np.where(multiplies, 0.0, index)
