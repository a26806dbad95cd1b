"""The four methods that every forecast is compared with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models import keywords
from nightcast.models.base import Coefficients, Estimator, Fit, Texts, text_where
from nightcast.models.batch import Batch, Future
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.kernels import last_in_season_all


@keywords.documented(keywords.Common)
class Mean(Estimator):
    """The mean of the history."""

    kind = "mean"
    is_benchmark = takes_any_series = True

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        # Averaging the shortfalls from the top keeps every digit of a constant series.
        ragged = batch.ragged
        top, share = ragged.maximum(batch.values), 1 / ragged.repeat(batch.observed)
        return (top + ragged.total(batch.values * share - ragged.repeat(top) * share))[:, None]

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return MeanFit(batch, state)


@keywords.documented(keywords.Common)
class Naive(Estimator):
    """The last value."""

    kind = "naive"
    is_benchmark = takes_any_series = is_random_walk = True

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return np.zeros((batch.count, 1))

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return WalkFit(batch, state, "NAIVE", lag=1, drifts=False)


@keywords.documented(keywords.Common)
class SNaive(Naive):
    """The last value of the same season."""

    kind = "snaive"

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return WalkFit(batch, state, "SNAIVE", lag=batch.period, drifts=False)


@keywords.documented(keywords.Common)
class Drift(Naive):
    """The last value, moved on by the mean change."""

    kind = "drift"

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return batch.ragged.mean(batch.values - batch.ragged.lag(batch.values, 1))[:, None]

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return WalkFit(batch, state, "RW w/ drift", lag=1, drifts=True)


@dataclass(frozen=True)
class MeanFit(Fit):
    @cached_property
    def sigma(self) -> Floats:
        return self.batch.ragged.root_mean_square(self.innovations(), spent=1)

    def fitted(self) -> Floats:
        return self.batch.ragged.repeat(self.state[:, 0])

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        sd = self.sigma * np.sqrt(1 + 1 / self.batch.observed)
        return np.repeat(self.state, horizon, axis=1), np.repeat(sd[:, None], horizon, axis=1)

    def summary(self) -> dict[str, NDArray[Any]]:
        return {"spec": np.full(self.batch.count, "MEAN", dtype=object), "sigma": self.sigma}

    def coefficients(self) -> Coefficients:
        observed = self.batch.observed
        errors = self.sigma / np.sqrt(observed)
        return Coefficients(["mean"], self.state, errors[:, None], observed - 1.0)


@dataclass(frozen=True)
class WalkFit(Fit):
    """A random walk at some lag. Its state is the drift."""

    label: str
    lag: int
    drifts: bool

    @cached_property
    def _sources(self) -> Floats:
        sources = np.empty_like(self.batch.values)
        last_in_season_all(self.batch.values, self.batch.offsets, self.lag, sources)
        return sources

    @cached_property
    def _fitted(self) -> Floats:
        ragged = self.batch.ragged
        sources = np.nan_to_num(ragged.lag(self._sources, self.lag), nan=-1).astype(np.int64)
        carried = self.batch.values[ragged.repeat(ragged.offsets[:-1]) + np.maximum(sources, 0)]
        drift = ragged.repeat(self.state[:, 0]) * (ragged.positions - sources)
        return np.where(sources >= 0, carried + drift, np.nan)

    @cached_property
    def _changes(self) -> Ints:
        return self.batch.ragged.tally(~np.isnan(self.innovations()))

    @cached_property
    def sigma(self) -> Floats:
        return self.batch.ragged.root_mean_square(self.innovations(), spent=int(self.drifts))

    def fitted(self) -> Floats:
        return self._fitted

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        ragged, ahead = self.batch.ragged, np.arange(horizon)
        ends = ragged.lengths[:, None]
        latest = ragged.at(self._sources, ends - self.lag + ahead % self.lag)
        sources = np.nan_to_num(latest, nan=-1).astype(np.int64)
        cycles = (ends + ahead - sources) // self.lag
        drift_variance = cycles**2 / self._changes[:, None] if self.drifts else 0.0
        mean = ragged.at(self.batch.values, sources) + cycles * self.state
        return mean, self.sigma[:, None] * np.sqrt(cycles + drift_variance)

    def summary(self) -> dict[str, NDArray[Any]]:
        return {"spec": np.full(self.batch.count, self.label, dtype=object), "sigma": self.sigma}

    def coefficients(self) -> Coefficients:
        if not self.drifts:
            return super().coefficients()
        errors = self.sigma / np.sqrt(self._changes)
        return Coefficients(["b"], self.state, errors[:, None], self._changes - 1.0)

    def refusals(self) -> Texts:
        batch = self.batch
        if self.label != "SNAIVE":
            return text_where(np.isnan(self.sigma), "Too few points.")
        if self.lag == 1:
            return text_where(batch.observed > 0, "There is no season: the period is 1.")
        unseen = np.isnan(self.forecast(self.lag, np.empty(0))[0]).any(axis=1)
        return text_where(
            unseen | np.isnan(self.sigma), f"Too few points for a season of {self.lag}."
        )

    def shock_filter(self, row: int) -> tuple[Floats, Floats]:
        return np.ones(1), np.concatenate([[1.0], np.zeros(self.lag - 1), [-1.0]])
