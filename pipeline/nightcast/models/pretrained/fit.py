"""The pretrained model's fitted values and forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Distribution, Fit
from nightcast.models.batch import Batch, Future
from nightcast.models.life_cycle import floors_of
from nightcast.models.pretrained import network
from nightcast.models.pretrained.contexts import LONGEST, scaled_contexts
from nightcast.models.pretrained.inputs.kernels import inputs_of
from nightcast.models.pretrained.quantiles import SCORES, Knots, moments, quantile, with_tame_tail
from nightcast.numerics.caching import cached_property
from nightcast.numerics.correlation import lasting_scores
from nightcast.numerics.jit import Floats, Matrix

ROWS_AT_ONCE, POINTS_AT_ONCE = 1024, 100_000  # so that the work stays in the processor's cache
LASTING = 0.05  # the least share of a shock that stays in a path's level, over a short cycle


class Run(NamedTuple):
    future: Future
    knots: Knots
    fitted: Floats  # they come with any forecast, at little cost


@dataclass(frozen=True)
class PretrainedFit(Fit):
    _kept: list[Run] = field(default_factory=list)  # the first run over the latest horizon

    def fitted(self) -> Floats:
        """Those of the series' best smoother: the network would cost a forecast for each point."""
        if not self._kept:
            self._knots(np.zeros((self.batch.count, len(self.batch.regressors), 1)))
        return np.maximum(self._kept[0].fitted, self.batch.ragged.repeat(self._floor))

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def distribution(self, horizon: int, future: Future) -> Distribution:
        batch, floor, knots = self.batch, self._floor[:, None], self._knots(future)
        knots[:, batch.observed == 0] = np.nan
        size = np.maximum(knots[-1], -knots[0]) + np.finfo(float).tiny  # squares must stay finite
        mean, sd = moments(knots / size, floor)

        def at(score: Any) -> Matrix:
            return np.maximum(quantile(knots, score), floor)

        def paths(row: int, shocks: Matrix) -> Matrix:
            low, high = (np.maximum(quantile(knots[:, row], k), floor[row]) for k in (-1.0, 1.0))
            scores = _lasting(shocks, high - low, min(batch.period, 7))
            return np.maximum(quantile(knots[:, row], scores), floor[row])

        return Distribution(mean * size, sd * size, at, paths)

    def summary(self) -> dict[str, NDArray[Any]]:
        sigma = self.batch.ragged.root_mean_square(self.innovations())
        return {"spec": np.full(self.batch.count, "PRETRAINED", dtype=object), "sigma": sigma}

    @cached_property
    def _floor(self) -> Floats:
        return floors_of(self.batch.values, self.batch.ragged)

    def _knots(self, future: Future) -> Knots:
        """A what-if runs only the series whose future it changes."""
        if not (self._kept and self._kept[0].future.shape == future.shape):
            self._kept[:] = [_run(self.batch, future)]
        kept = self._kept[0]
        knots = kept.knots.copy()
        same = (future == kept.future) | (np.isnan(future) & np.isnan(kept.future))
        if (rows := ~same.all(axis=(1, 2))).any():
            knots[:, rows] = _run(self.batch.take(rows), future[rows]).knots
        return knots


def _run(batch: Batch, future: Future) -> Run:
    parts = (_run_part(batch.take(rows), future[rows]) for rows in _parts(batch, future.shape[2]))
    _, knots, fitted = zip(*parts, strict=True)
    return Run(future, np.concatenate(knots, axis=1), np.concatenate(fitted))


def _parts(batch: Batch, horizon: int) -> Iterator[slice]:
    points = min(batch.ragged.longest, LONGEST) + horizon
    count = max(min(ROWS_AT_ONCE // horizon, POINTS_AT_ONCE // points), 1)
    return (slice(first, min(first + count, batch.count)) for first in range(0, batch.count, count))


def _run_part(batch: Batch, future: Future) -> Run:
    contexts, lows, sizes, points = scaled_contexts(batch, future)
    unseen = batch.ragged.lengths - 1 - np.maximum(batch.last_seen, 0)
    inputs = inputs_of(contexts, unseen[:, None] + np.arange(1, future.shape[2] + 1))
    quantiles = network.predict(
        network.shipped_layers(), inputs.series, inputs.steps, inputs.candidates
    )
    scaled = inputs.centres + inputs.units * quantiles.T
    knots = lows[:, None] + sizes[:, None] * scaled.reshape(len(SCORES), batch.count, -1)
    knots = with_tame_tail(knots, (lows + sizes)[:, None])
    fitted = np.full_like(batch.values, np.nan)
    fitted[points[points >= 0]] = inputs.fitted[points >= 0]
    return Run(future, knots, batch.ragged.repeat(lows) + batch.ragged.repeat(sizes) * fitted)


def _lasting(shocks: Matrix, widths: Floats, cycle: int) -> Matrix:
    """Normal scores of the horizon, in which a share of each shock lasts.

    That share is simple exponential smoothing's, were it to widen as this forecast does.
    """
    ends = max(min(cycle, len(widths) // 2), 1)
    growth = (widths[-ends:].mean() / (widths[:ends].mean() or 1.0)) ** 2 - 1
    share = np.clip(np.sqrt(max(growth, 0) / max(len(widths) - ends, 1)), LASTING / cycle, 1)
    return lasting_scores(shocks, share)[:, -len(widths) :]
