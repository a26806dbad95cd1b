"""What fitting any kind to a chunk yields, on the scale of the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Texts
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast

# From a series' past innovations, their sd and a number of steps, a row of shocks for each path
Draw = Callable[[Floats, float, int], Matrix]


class FittedModel(ABC):
    data: PanelData  # with whatever future regressors are known
    stored: Matrix  # all that a run keeps of it: a row per series
    failed: Mask
    fell_back: Mask
    is_pooled = False  # whether it rests on a model that was trained across the panel

    @abstractmethod
    def notes(self) -> Texts: ...

    @abstractmethod
    def summary(self) -> dict[str, NDArray[Any]]:
        """Columns of the mable."""

    def lb_dof(self) -> Floats:
        """The degrees of freedom that a test of each series' innovations has lost."""
        return np.nan_to_num(self.summary().get("lb_dof", np.zeros(len(self.failed))))

    @abstractmethod
    def coefficients(self) -> Coefficients: ...

    @abstractmethod
    def fitted(self) -> Floats: ...

    @abstractmethod
    def used_up(self) -> Mask:
        """The points whose fitted values are the actuals only because differencing starts there."""

    def errors(self) -> Floats:
        """The residuals that count, in scores and weights."""
        return np.where(self.used_up(), np.nan, self.data.values - self.fitted())

    @abstractmethod
    def innovations(self) -> Floats: ...

    @abstractmethod
    def smoothed(self) -> Floats: ...

    @abstractmethod
    def floor(self) -> Matrix:
        """A column with each series' least possible figure."""

    @abstractmethod
    def forecast(self, horizon: int) -> Forecast: ...

    @abstractmethod
    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        """The means, had the future regressors been those of `data`."""

    @abstractmethod
    def simulator(self, horizon: int) -> Callable[[int, Draw], Matrix]:
        """A function from a series' row to its future paths."""
