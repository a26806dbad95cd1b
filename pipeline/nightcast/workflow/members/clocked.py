"""A fit to series on an even clock, with its figures put back at their real times."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.panel.local_clock import LocalClock
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel, WrappedFit
from nightcast.workflow.preparing.prepared import Prepared


def by_local_clock(fit: Callable[[Context], FittedModel], context: Context) -> FittedModel:
    if (clock := LocalClock.of(context.data)) is None:
        return fit(context)
    horizon, of_past = context.horizon, LocalClock.of(context.past) or clock
    data, past = clock.even(context.data, horizon), of_past.even(context.past, horizon)
    even = replace(context.prepared, data=data)
    inner = fit(replace(context, prepared=even, past=past, horizon=horizon + clock.spare))
    return ClockedFit(inner, context.prepared, clock)


class ClockedFit(WrappedFit):
    def __init__(self, inner: FittedModel, prepared: Prepared, clock: LocalClock) -> None:
        super().__init__(inner, prepared, inner.horizon - clock.spare)
        self._clock, self._steps = clock, clock.steps(prepared.data, self.horizon)

    def used_up(self) -> Mask:
        return self.inner.used_up()[self._clock.points]

    def _at_points(self, values: Floats) -> Floats:
        return values[self._clock.points]

    def _forecast(self) -> Forecast:
        even, steps = self.inner.forecast, self._steps
        real = partial(_taken, steps)

        def at(score: Any) -> Matrix:
            if np.shape(score)[-1:] in ((), (1,)):
                return real(even.at(score))
            # An hour that comes twice has one place in the even horizon, but two scores.
            shape = np.broadcast_shapes(np.shape(score), steps.shape)
            rows, figures = np.arange(len(steps))[:, None], []
            for order in (slice(None), slice(None, None, -1)):
                scores = np.zeros((*shape[:-1], even.mean.shape[1]))
                scores[..., rows, steps[:, order]] = np.broadcast_to(score, shape)[..., order]
                figures.append((real(scores), real(even.at(scores))))
            return np.where(figures[0][0] == score, figures[0][1], figures[1][1])

        return Forecast(real(even.mean), real(even.sd), real(even.median), at, even.normal)

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        clock = self._clock
        even = self.inner.expected(
            horizon + clock.spare, clock.even(data, horizon), without_holidays
        )
        return _taken(clock.steps(data, horizon), even)

    def _simulator(self) -> Callable[[int, Draw], Matrix]:
        paths = self.inner.simulator()
        return lambda row, draw: paths(row, draw)[:, self._steps[row]]


def _taken(steps: Ints, figures: np.ndarray) -> Matrix:
    return figures[..., np.arange(len(steps))[:, None], steps]
