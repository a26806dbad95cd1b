"""Linear regression by least squares."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from nightcast.models import keywords
from nightcast.models.base import Coefficients, Fit, Texts, criteria, text_where
from nightcast.models.batch import Batch, Future, future_regression
from nightcast.models.regression import Regression, dropped_notes
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.kernels import regress_all


class Solution(NamedTuple):
    coefficients: Matrix  # the intercept first
    variances: Matrix  # these two are in units of the error variance
    leverages: Matrix


def least_squares(batch: Batch, future: Future | None = None) -> Solution:
    count = len(batch.regressors)
    future = np.empty((batch.count, count, 0)) if future is None else future
    horizon = future.shape[2]
    solution = Solution(*(np.empty((batch.count, k)) for k in (count + 1, count + 1, horizon)))
    regress_all(
        batch.complete_rows(),
        batch.offsets,
        batch.regressors,
        np.ascontiguousarray(future).reshape(batch.count * count, horizon),
        np.empty((count + 2, batch.ragged.longest)),
        *solution,
    )
    return solution


@keywords.documented(keywords.TSLM)
class TSLM(Regression):
    """A linear model of the series on an intercept and its terms."""

    kind = "tslm"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.TSLM]) -> None: ...

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return least_squares(batch).coefficients

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        return LinearFit(batch, state)


@dataclass(frozen=True)
class LinearFit(Fit):
    @cached_property
    def _used(self) -> Ints:
        return self.batch.ragged.tally(~np.isnan(self.innovations()))

    @cached_property
    def _rank(self) -> Floats:
        return np.isfinite(self.state).sum(axis=1).astype(np.float64)

    @cached_property
    def _spread(self) -> Floats:
        return self.batch.ragged.root_mean_square(self.innovations())

    @cached_property
    def sigma(self) -> Floats:
        return self._spread * np.sqrt(self._used / (self._used - self._rank))

    def fitted(self) -> Floats:
        return self.batch.ragged.repeat(self.state[:, 0]) + self.batch.regression(self.state[:, 1:])

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        leverages = least_squares(self.batch, future).leverages
        mean = self.state[:, :1] + future_regression(future, self.state[:, 1:])
        return mean, self.sigma[:, None] * np.sqrt(1 + leverages)

    def summary(self) -> dict[str, NDArray[Any]]:
        deviance = 2 * np.log(self._spread) * self._used
        return {
            "spec": np.full(self.batch.count, "TSLM", dtype=object),
            "sigma": self.sigma,
            "log_lik": -0.5 * (deviance + self._used * (1 + np.log(2 * np.pi))),
            **criteria(deviance, self._rank + 1, self._used.astype(np.float64)),
        }

    def coefficients(self) -> Coefficients:
        errors = self.sigma[:, None] * np.sqrt(least_squares(self.batch).variances)
        terms = ["intercept", *self.batch.regressor_names]
        return Coefficients(terms, self.state, errors, self._used - self._rank)

    def refusals(self) -> Texts:
        return text_where(self._used <= self._rank, "Too few points for this many terms.")

    def notes(self) -> Texts:
        return dropped_notes(self.batch.regressor_names, self.state[:, 1:])
