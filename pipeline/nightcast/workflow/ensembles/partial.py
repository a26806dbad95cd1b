"""A fit to some of a chunk's series, seen as a fit to them all that failed for the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Texts
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel
from nightcast.workflow.fitting.stored_fits import scattered


class PartialFit(FittedModel):
    def __init__(self, inner: FittedModel, rows: Ints, data: PanelData) -> None:
        self.inner, self.rows, self.data = inner, rows, data
        self.failed, self.fell_back = (
            self.spread(inner.failed, True),
            self.spread(inner.fell_back, False),
        )
        self.stored = self.spread(inner.stored)

    def spread(self, values: NDArray[Any], blank: Any = np.nan) -> NDArray[Any]:
        return scattered(values, self.rows, self.data.count, blank)

    def notes(self) -> Texts:
        return self.spread(self.inner.notes(), None)

    def summary(self) -> dict[str, NDArray[Any]]:
        summary = self.inner.summary()
        return {
            name: self.spread(own, None if own.dtype == object else np.nan)
            for name, own in summary.items()
        }

    def coefficients(self) -> Coefficients:
        terms, *figures = self.inner.coefficients()
        return Coefficients(terms, *(self.spread(np.asarray(each)) for each in figures))

    def fitted(self) -> Floats:
        return self._at_points(self.inner.fitted())

    def used_up(self) -> Mask:
        return self._at_points(self.inner.used_up(), False)

    def innovations(self) -> Floats:
        return self._at_points(self.inner.innovations())

    def smoothed(self) -> Floats:
        return self._at_points(self.inner.smoothed())

    def floor(self) -> Matrix:
        return self.spread(self.inner.floor(), -np.inf)

    def forecast(self, horizon: int) -> Forecast:
        inner = self.inner.forecast(horizon)

        def at(score: Any) -> Matrix:
            shape = np.broadcast_shapes(np.shape(score), (self.data.count, horizon))
            quantiles = np.full(shape, np.nan)
            quantiles[..., self.rows, :] = inner.at(
                np.broadcast_to(score, shape)[..., self.rows, :]
            )
            return quantiles

        mean, sd, median = map(self.spread, (inner.mean, inner.sd, inner.median))
        return Forecast(mean, sd, median, at, self.spread(inner.normal, True))

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        return self.spread(self.inner.expected(horizon, data.take(self.rows), without_holidays))

    def simulator(self, horizon: int) -> Callable[[int, Draw], Matrix]:
        paths = self.inner.simulator(horizon)
        return lambda row, draw: paths(int(np.searchsorted(self.rows, row)), draw)

    def _at_points(self, values: NDArray[Any], blank: Any = np.nan) -> NDArray[Any]:
        is_own = np.repeat(np.isin(np.arange(self.data.count), self.rows), self.data.lengths)
        return scattered(values, np.flatnonzero(is_own), len(is_own), blank)
