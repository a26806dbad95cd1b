"""A member of `auto`, fitted to adjusted series, with the effects put back on its figures."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nightcast.models.base import Coefficients, Model, Texts
from nightcast.models.regression import UsesRegressors
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import Calendar, PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.ensembles.adjustment import Adjustment
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel
from nightcast.workflow.fitting.fitter import Composite, Fitter

RECORD = 1.5  # no factor takes a mean past so many times the series' highest value


class Terms(UsesRegressors):
    """All that decides an adjustment."""

    kind = "adjustment"


def adjustment_of(model: UsesRegressors, fitter: Fitter) -> Adjustment:
    terms = Terms(regressors=model.regressors, holidays=model.holidays, period=model.period)

    def make() -> Adjustment:
        lesson = fitter.pool.lesson(
            terms, fitter.origin, lambda data: Adjustment.learn(terms, data)
        )
        return Adjustment(terms, fitter.data, lesson)

    return fitter.once(terms, make)


class Adjusted(UsesRegressors, Composite):
    kind = "adjusted"

    member: Model = Field(exclude=True)
    sorts: tuple[int, ...]  # the series that it is fitted to

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        return {"member": self.member}

    def combine(self, fitter: Fitter, previous: Matrix | None) -> FittedModel:
        adjustment = adjustment_of(self, fitter)
        inner = fitter.seeing(adjustment.series(self.sorts), self.changed_options())
        inner = replace(inner, start=inner.start.sparing())
        return AdjustedFit(inner.fit(self.member), adjustment, fitter.data)


class AdjustedFit(FittedModel):
    def __init__(self, inner: FittedModel, adjustment: Adjustment, data: PanelData) -> None:
        self.inner, self.adjustment, self.data = inner, adjustment, data
        # An ended series is given as zeros, and their stand-in is what was meant.
        self._ended = adjustment.life.ended > 0
        self.failed, self.fell_back = inner.failed, inner.fell_back & ~self._ended
        self._forecasts: dict[int, Forecast] = {}
        self._inner_forecasts: dict[int, Forecast] = {}
        self.stored = np.empty((data.count, 0))  # the inner fit is stored by itself

    def notes(self) -> Texts:
        return np.where(self._ended, np.array(None), self.inner.notes())

    def summary(self) -> dict[str, NDArray[Any]]:
        return self.inner.summary()

    def coefficients(self) -> Coefficients:
        return self.inner.coefficients()

    def fitted(self) -> Floats:
        return self._at_points(self.inner.fitted())

    def used_up(self) -> Mask:
        return self.inner.used_up()

    def innovations(self) -> Floats:
        return self.data.values - self.fitted()

    def smoothed(self) -> Floats:
        return self._at_points(self.inner.smoothed())

    def floor(self) -> Matrix:
        return self.inner.floor()

    def forecast(self, horizon: int) -> Forecast:
        if horizon not in self._forecasts:  # weighing looks at it before it is published
            self._forecasts[horizon] = self._forecast(horizon)
        return self._forecasts[horizon]

    def _forecast(self, horizon: int) -> Forecast:
        inner, factors = self._inner_forecast(horizon), self._ahead(self.data, horizon)
        mean, median = (self._scaled(each, factors) for each in (inner.mean, inner.median))
        unseen, lift = self.adjustment.absorbed_spread(mean), self.adjustment.effects.lift[:, None]

        def at(score: Any) -> Matrix:
            # It must not refer to this fit, which keeps it: a cycle would outlive the chunk.
            quantile = _scaled(inner.at(score), factors, lift)
            if not unseen.any():
                return quantile
            wider = median + np.sign(score) * np.hypot(quantile - median, score * unseen)
            return np.where(unseen > 0, wider, quantile)

        sd = np.hypot(inner.sd * factors, unseen)
        return self.adjustment.with_revivals(Forecast(mean, sd, median, at, inner.normal))

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        factors = self._ahead(data, horizon, without_holidays)
        return self._scaled(self._inner_forecast(horizon).mean, factors)

    def simulator(self, horizon: int) -> Callable[[int, Draw], Matrix]:
        paths, factors = self.inner.simulator(horizon), self._ahead(self.data, horizon)
        return lambda row, draw: self._scaled(paths(row, draw), factors[row], row)

    def _ahead(self, data: PanelData, horizon: int, without_holidays: bool = False) -> Matrix:
        lift = self.adjustment.effects.lift[:, None]
        record = self.adjustment.record[:, None] + lift
        level = self._inner_forecast(horizon).mean + lift
        largest = np.where(level > 0, np.maximum(RECORD * (record / level), 1), np.inf)
        return np.minimum(self.adjustment.ahead(data, horizon, without_holidays), largest)

    def _inner_forecast(self, horizon: int) -> Forecast:
        """It has no regressors, so it serves every future."""
        if horizon not in self._inner_forecasts:
            self._inner_forecasts[horizon] = self.inner.forecast(horizon)
        return self._inner_forecasts[horizon]

    def _at_points(self, values: Floats) -> Floats:
        ragged = Ragged(self.data.offsets)
        scaled = self._scaled(values, self.adjustment.effects.factors, ragged.rows)
        alive = ragged.positions < ragged.repeat(ragged.lengths - self.adjustment.life.ended)
        return np.where(alive & ragged.repeat(self._ended), np.nan, scaled)

    def _scaled(self, values: Any, factors: Any, rows: Any = (slice(None), None)) -> Any:
        return _scaled(values, factors, self.adjustment.effects.lift[rows])


def _scaled(values: Any, factors: Any, lift: Any) -> Any:
    return values * factors + lift * (factors - 1)
