"""The options of an ETS model, and the forms that they allow."""

from itertools import product
from typing import TYPE_CHECKING, Annotated, Literal, Self, Unpack

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nightcast.models import keywords
from nightcast.models.base import Estimator
from nightcast.models.batch import Batch
from nightcast.models.ets import layout
from nightcast.models.ets.fit import EtsFit
from nightcast.models.ets.kernels import ROWS, estimate_all
from nightcast.numerics.criteria import CRITERIA
from nightcast.numerics.jit import WIDTH, Floats, IntMatrix, Matrix, aligned_floats
from nightcast.options import as_tuple

MAX_SEASONAL_PERIOD = 24

Listed = BeforeValidator(as_tuple)
Some = Field(min_length=1)
Weight = Annotated[float, Field(gt=0, le=1)]


@keywords.documented(keywords.ETS)
class ETS(Estimator):
    """Exponential smoothing. A letter fixes a component, and a list gives the candidates."""

    kind = "ets"

    error: Annotated[tuple[Literal["A", "M"], ...], Some, Listed] = ("A", "M")
    trend: Annotated[tuple[Literal["N", "A", "Ad"], ...], Some, Listed] = ("N", "A", "Ad")
    season: Annotated[tuple[Literal["N", "A", "M"], ...], Some, Listed] = ("N", "A", "M")
    alpha: Weight | None = None
    beta: Weight | None = None
    gamma: Weight | None = None
    phi: Weight | None = None
    criterion: Literal["aicc", "aic", "bic"] = "aicc"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.ETS]) -> None: ...

    @model_validator(mode="after")
    def _within_usual_region(self) -> Self:
        lowest, highest = self.beta or 0, 1 - (self.gamma or 0)
        if not lowest <= (self.alpha or lowest) <= highest:
            raise ValueError("The smoothing parameters need beta <= alpha <= 1 - gamma.")
        return self

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        period = self._period(batch)
        shape = batch.count, layout.SEASONS + period
        state = np.full(shape, np.nan) if previous is None else previous.copy()
        longest = batch.ragged.longest
        estimate_all(
            batch.values,
            batch.offsets,
            self._forms(),
            period,
            CRITERIA.index(self.criterion),
            self._fixed(),
            np.empty((ROWS, longest)),
            aligned_floats((shape[1] + WIDTH) * longest),
            state,
        )
        return state

    def apply(self, batch: Batch, state: Matrix) -> EtsFit:
        return EtsFit(batch, state, self._fixed(), self.season)

    def _period(self, batch: Batch) -> int:
        return batch.period if batch.period <= MAX_SEASONAL_PERIOD and self.season != ("N",) else 1

    def _fixed(self) -> Floats:
        return np.array(
            [None] * layout.ALPHA + [self.alpha, self.beta, self.gamma, self.phi], float
        )

    def _has_given_weights(self, trend: str, season: str) -> bool:
        parts = ((self.beta, trend != "N"), (self.gamma, season != "N"), (self.phi, trend == "Ad"))
        return all(is_there for weight, is_there in parts if weight is not None)

    def _forms(self) -> IntMatrix:
        forms = [(e, t, s) for s, t, e in product(self.season, self.trend, self.error)]
        # A weight that was given asks for the part that it smooths.
        forms = [form for form in forms if self._has_given_weights(*form[1:])] or forms
        # Additive errors with a multiplicative season are unstable: only when nothing else is left.
        forms = [form for form in forms if (form[0], form[2]) != ("A", "M")] or forms
        return np.array([[layout.LETTERS.index(letter) for letter in form] for form in forms])
