"""The options of Croston's method, and its estimated models."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nightcast.models import keywords
from nightcast.models.base import Coefficients, Estimator, Fit, Texts, text_where
from nightcast.models.batch import Batch, Future
from nightcast.models.croston.kernels import (
    METHODS,
    PARAMETERS,
    SIZE_WEIGHT,
    TIMING_WEIGHT,
    TSB,
    estimate_all,
    filter_all,
)
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import WIDTH, Floats, Matrix, aligned_floats


@keywords.documented(keywords.Croston)
class Croston(Estimator):
    """The mean demand per step, from separately smoothed sizes and timings."""

    kind = "croston"
    never_negative = True

    method: Literal["croston", "sba", "tsb"] = "croston"
    alpha: Annotated[float, Field(ge=0, le=1)] | None = None

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Croston]) -> None: ...

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        state, longest = np.empty((batch.count, PARAMETERS)), batch.ragged.longest
        weight = np.nan if self.alpha is None else self.alpha
        rates = aligned_floats((PARAMETERS + WIDTH) * longest)
        method = METHODS.index(self.method)
        estimate_all(batch.values, batch.offsets, method, weight, np.empty(longest), rates, state)
        return state

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return CrostonFit(batch, state, METHODS.index(self.method))


@dataclass(frozen=True)
class CrostonFit(Fit):
    method: int

    @cached_property
    def _run(self) -> tuple[Floats, Floats]:
        batch = self.batch
        fitted, final = np.empty_like(batch.values), np.empty(batch.count)
        work = aligned_floats(WIDTH * batch.ragged.longest)
        filter_all(batch.values, batch.offsets, self.method, self.state, work, fitted, final)
        return fitted, final

    @cached_property
    def sigma(self) -> Floats:
        return self.batch.ragged.root_mean_square(self.innovations())

    @cached_property
    def _persistence(self) -> Floats:
        """The method has no model behind it: its errors are taken as simple smoothing's."""
        share = self.batch.ragged.tally(self.batch.values > 0) / self.batch.observed
        return share * (self.state[:, SIZE_WEIGHT] + self.state[:, TIMING_WEIGHT]) / 2

    def fitted(self) -> Floats:
        return self._run[0]

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        growth = 1 + (self.batch.steps(horizon) - 1) * self._persistence[:, None] ** 2
        mean = np.repeat(self._run[1][:, None], horizon, axis=1)
        return mean, self.sigma[:, None] * np.sqrt(growth)

    def summary(self) -> dict[str, NDArray[Any]]:
        label = ("CROSTON", "CROSTON(SBA)", "CROSTON(TSB)")[self.method]
        return {"spec": np.full(self.batch.count, label, dtype=object), "sigma": self.sigma}

    def coefficients(self) -> Coefficients:
        timing = "probability" if self.method == TSB else "interval"
        terms = ["demand_init", "demand_par", f"{timing}_init", f"{timing}_par"]
        return Coefficients.plain(terms, self.state)

    def refusals(self) -> Texts:
        return text_where(
            np.isnan(self.state[:, 0]),
            "Croston's method needs two values above zero, and none below.",
        )

    def shock_filter(self, row: int) -> tuple[Floats, Floats]:
        return np.array([1.0, self._persistence[row] - 1]), np.array([1.0, -1.0])
