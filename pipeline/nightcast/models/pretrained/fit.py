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
from nightcast.models.pretrained.contexts import LONGEST, cycles_of, scaled_contexts
from nightcast.models.pretrained.crowd import Crowds
from nightcast.models.pretrained.guidance import Guidance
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
    tilts: Matrix  # by series and step: how far the mean lies from that of the knots
    fitted: Floats  # they come with any forecast, at little cost


@dataclass(frozen=True)
class PretrainedFit(Fit):
    crowds: Crowds | None
    _kept: list[Run] = field(default_factory=list)  # the first run over the latest horizon

    def fitted(self) -> Floats:
        """Those of the series' best smoother: the network would cost a forecast for each point."""
        if not self._kept:
            self._run(np.zeros((self.batch.count, len(self.batch.regressors), 1)))
        return np.maximum(self._kept[0].fitted, self.batch.ragged.repeat(self._floor))

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def distribution(self, horizon: int, future: Future) -> Distribution:
        batch, floor, (knots, tilts) = self.batch, self._floor[:, None], self._run(future)
        knots[:, batch.observed == 0] = np.nan
        size = np.maximum(knots[-1], -knots[0]) + np.finfo(float).tiny  # squares must stay finite
        mean, sd = moments(knots / size, floor, tilts)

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

    def _run(self, future: Future) -> tuple[Knots, Matrix]:
        """A what-if runs only the series whose future it changes."""
        if not (self._kept and self._kept[0].future.shape == future.shape):
            self._kept[:] = [_run(self.batch, future, self.crowds)]
        kept = self._kept[0]
        knots, tilts = kept.knots.copy(), kept.tilts.copy()
        same = (future == kept.future) | (np.isnan(future) & np.isnan(kept.future))
        if (rows := ~same.all(axis=(1, 2))).any():
            _, knots[:, rows], tilts[rows], _ = _run(
                self.batch.take(rows), future[rows], self.crowds
            )
        return knots, tilts


def _run(batch: Batch, future: Future, crowds: Crowds | None) -> Run:
    assert batch.setting is not None
    horizon, cycles = future.shape[2], cycles_of(batch.periods, batch.setting.steps_per_day)
    guidance = Guidance.of(crowds, batch, horizon, cycles) if crowds else None
    parts = (_run_part(batch.take(rows), future[rows], guidance) for rows in _parts(batch, horizon))
    _, knots, tilts, fitted = zip(*parts, strict=True)
    return Run(future, np.concatenate(knots, axis=1), np.vstack(tilts), np.concatenate(fitted))


def _parts(batch: Batch, horizon: int) -> Iterator[slice]:
    points = min(batch.ragged.longest, LONGEST) + horizon
    count = max(min(ROWS_AT_ONCE // horizon, POINTS_AT_ONCE // points), 1)
    return (slice(first, min(first + count, batch.count)) for first in range(0, batch.count, count))


def _run_part(batch: Batch, future: Future, guidance: Guidance | None) -> Run:
    contexts, lows, sizes, points = scaled_contexts(batch, future, guidance)
    inputs = inputs_of(contexts, contexts.leads[:, None] + np.arange(1, future.shape[2] + 1))
    quantiles, tilts = network.predict(
        network.shipped_layers(), inputs.series, inputs.steps, inputs.candidates
    )
    scaled = inputs.centres + inputs.units * quantiles.T
    knots = lows[:, None] + sizes[:, None] * scaled.reshape(len(SCORES), batch.count, -1)
    knots = with_tame_tail(knots, (lows + sizes)[:, None])
    fitted = np.full_like(batch.values, np.nan)
    fitted[points[points >= 0]] = inputs.fitted[points >= 0]
    fitted = batch.ragged.repeat(lows) + batch.ragged.repeat(sizes) * fitted
    return Run(future, knots, tilts.reshape(batch.count, -1).astype(np.float64), fitted)


def _lasting(shocks: Matrix, widths: Floats, cycle: int) -> Matrix:
    """Normal scores of the horizon, in which a share of each shock lasts.

    That share is simple exponential smoothing's, were it to widen as this forecast does.
    """
    ends = max(min(cycle, len(widths) // 2), 1)
    growth = (widths[-ends:].mean() / (widths[:ends].mean() or 1.0)) ** 2 - 1
    share = np.clip(np.sqrt(max(growth, 0) / max(len(widths) - ends, 1)), LASTING / cycle, 1)
    return lasting_scores(shocks, share)[:, -len(widths) :]
