"""What fitting any kind to a chunk yields, on the scale of the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Fit, Texts, no_texts
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.preparing.prepared import Prepared

EXACT = 1e-9  # an error this small, relative to the data, is rounding
# From a series' past innovations, their sd and a number of steps, a row of shocks for each path
Draw = Callable[[Floats, float, int], Matrix]


class Listed(NamedTuple):
    """A member as the mable lists it."""

    weights: Floats
    specs: Texts


class FittedModel(ABC):
    """A model fitted to a chunk, for one horizon and one future of its regressors.

    Its public figures are zero wherever `prepared` says that a regressor closes a series.
    """

    prepared: Prepared
    horizon: int
    stored: Matrix  # a row for each series
    state: dict[str, Matrix]  # all that a run keeps: those rows and its members', by name
    failed: Mask
    fell_back: Mask
    is_learner = False  # whether it is a model of the whole panel
    has_fitted_values = True
    has_known_spread = True  # or else its spread may be out by any factor
    refused: Texts | None = None  # why a series was failed, where no fallback is allowed
    traceback: str | None = None  # of the first fault in a user's function

    @property
    def data(self) -> PanelData:
        return self.prepared.data

    @property
    def guard(self) -> Prepared | None:
        """How the series were prepared, if it or one of its members is guarded."""
        return self.prepared if self.prepared.is_guarded else None

    @cached_property
    def forecast(self) -> Forecast:
        forecast = self._forecast().closed_at(self.prepared.closing.ahead(self.data, self.horizon))
        return forecast if self.refused is None else forecast.blanked(self.failed)

    def refusing(self, reasons: Texts) -> Self:
        """With no figures for the series that have a reason. Other models may share this fit."""
        twin, rows = copy(self), reasons.astype(bool)
        vars(twin).pop("forecast", None)
        twin.refused, twin.failed, twin.fell_back = (
            reasons,
            self.failed | rows,
            self.fell_back & ~rows,
        )
        return twin

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        """The means over any horizon, had the future regressors been those of `data`."""
        mean = self._expected(horizon, data, without_holidays)
        return np.where(self.prepared.closing.ahead(data, horizon), 0 * mean, mean)

    def simulator(self) -> Callable[[int, Draw], Matrix]:
        """A function from a series' row to its future paths."""
        paths, closed = self._simulator(), self.prepared.closing.ahead(self.data, self.horizon)
        if not closed.any():
            return paths
        return lambda row, draw: np.where(closed[row], 0.0, paths(row, draw))

    def fitted(self) -> Floats:
        if not self.prepared.closing.tables:
            return self.unless_refused(self._fitted())
        return self.unless_refused(np.where(self.prepared.closed_past, 0.0, self._fitted()))

    def unless_refused(self, figures: Floats) -> Floats:
        """Figures by point, less those of the series that were failed for want of a fallback."""
        if self.refused is None:
            return figures
        return np.where(self.data.ragged.repeat(self.failed), np.nan, figures)

    def departures(self) -> Texts:
        """How a series' model, though it stands, differs from the one that was asked for."""
        return no_texts(self.data.count)

    def is_substitute(self) -> Mask:
        """The series that got another model than the one asked for."""
        return (self.fell_back | self.departures().astype(bool)) & ~self.failed

    def runs_away(self) -> Mask:
        """The series whose forecasts go far beyond their data, after the span that was judged."""
        return np.zeros(self.data.count, dtype=bool)

    def is_sound(self) -> Mask:
        """The series for which it may be blended with others."""
        return ~(self.fell_back | self.failed | self.runs_away())

    def closed_ahead(self) -> Mask:
        """The steps at which every figure is zero."""
        return self.prepared.closed_ahead(self.horizon)

    def set_aside(self) -> Mask:
        """The points that were left out as wild, and so count in no score."""
        trust = self.guard.trust if self.guard else None
        return np.zeros(len(self.data.values), dtype=bool) if trust is None else trust == 0

    def fits_exactly(self) -> Mask:
        """A learner's fitted values are no test of it, since it was trained on them."""
        values, ragged = self.data.values, self.data.ragged
        if self.is_learner or not self.has_fitted_values:
            return np.zeros(self.data.count, dtype=bool)
        rounding = EXACT * ragged.maximum(np.abs(values))
        return ragged.root_mean_square(values - self.fitted()) <= rounding

    def lacks_its_function(self) -> Mask:
        """Where a custom model fell back. The errors of its other series say nothing of these."""
        return np.zeros(self.data.count, dtype=bool)

    def family_fits(self) -> list[tuple[Ints, Fit, Mask]]:
        """For diagnostics: some rows, the estimator's fit to them, and for which that stands."""
        return []

    def weighed_parts(self) -> list[tuple[Ints, "FittedModel", Floats]]:
        """If backtests weighed its members: each one's rows, its fit, and its mean weights."""
        return []

    def listing(self, name: str) -> dict[str, Listed]:
        """What it adds to the list of `auto`'s members."""
        return {name: Listed(np.ones(self.data.count), self.summary()["spec"])}

    @abstractmethod
    def notes(self) -> Texts: ...

    @abstractmethod
    def summary(self) -> dict[str, NDArray[Any]]:
        """Columns of the mable."""

    def lb_dof(self) -> Floats:
        """The degrees of freedom that a test of each series' innovations has lost."""
        return np.nan_to_num(self.summary().get("lb_dof", np.zeros(len(self.failed))))

    def coefficients(self) -> Coefficients:
        return Coefficients.plain([], np.empty((self.data.count, 0)))

    @abstractmethod
    def _fitted(self) -> Floats: ...

    @abstractmethod
    def used_up(self) -> Mask:
        """The points whose fitted values are the actuals only because differencing starts there."""

    def errors(self) -> Floats:
        """The residuals that count, in scores and weights."""
        return np.where(self.used_up(), np.nan, self.data.values - self.fitted())

    def innovations(self) -> Floats:
        return self.data.values - self.fitted()

    @abstractmethod
    def smoothed(self) -> Floats: ...

    @abstractmethod
    def floor(self) -> Matrix:
        """A column with each series' least possible figure."""

    @abstractmethod
    def _forecast(self) -> Forecast:
        """It must not refer to this fit, which keeps it: a cycle would outlive the chunk."""

    @abstractmethod
    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix: ...

    @abstractmethod
    def _simulator(self) -> Callable[[int, Draw], Matrix]: ...


class WrappedFit(FittedModel):
    """A fit to series that were changed for it, whose figures are changed back."""

    def __init__(self, inner: FittedModel, prepared: Prepared, horizon: int) -> None:
        self.inner, self.prepared, self.horizon = inner, prepared, horizon
        self.stored, self.state, self.is_learner = inner.stored, inner.state, inner.is_learner
        self.failed, self.fell_back = inner.failed, inner.fell_back

    def notes(self) -> Texts:
        return self.inner.notes()

    def summary(self) -> dict[str, NDArray[Any]]:
        return self.inner.summary()

    def listing(self, name: str) -> dict[str, Listed]:
        return self.inner.listing(name)

    def coefficients(self) -> Coefficients:
        return self.inner.coefficients()

    def _fitted(self) -> Floats:
        return self._at_points(self.inner.fitted())

    def used_up(self) -> Mask:
        return self.inner.used_up()

    def smoothed(self) -> Floats:
        return self._at_points(self.inner.smoothed())

    def floor(self) -> Matrix:
        return self.inner.floor()

    @abstractmethod
    def _at_points(self, values: Floats) -> Floats: ...
