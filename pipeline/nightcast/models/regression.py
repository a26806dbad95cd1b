"""The options of the kinds that take regressors. The workflow builds the columns."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from nightcast.models.base import Estimator, Model, Names, Texts, texts_of
from nightcast.numerics.jit import Matrix
from nightcast.options import MAX_PERIOD, Inputs, as_tuple

MAX_REGRESSORS = 250

Lags = Annotated[
    tuple[Annotated[StrictInt, Field(ge=1, le=MAX_PERIOD)], ...], BeforeValidator(as_tuple)
]
Harmonics = Annotated[StrictInt, Field(ge=1, le=MAX_REGRESSORS // 2)]
Cycle = Annotated[float, Field(ge=2, le=1e6)]


class UsesRegressors(Model):
    """A kind that reads columns of the input, and a calendar of holidays."""

    regressors: Names = ()
    holidays: str | None = None

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.regressors, holidays=self.holidays)


class KnowsPlaces(UsesRegressors):
    holidays_by: str | None = None  # a key or attribute; where it is empty, `holidays` serves

    @property
    def inputs(self) -> Inputs:
        return super().inputs._replace(holidays_by=self.holidays_by)


class WithPastRegressors(UsesRegressors):
    past_regressors: Names = ()

    @model_validator(mode="after")
    def _known_one_way(self) -> Self:
        for name in set(self.regressors) & set(self.past_regressors):
            raise ValueError(
                f"{name!r} is in both regressors and past_regressors. Keep it in regressors if "
                "its future is known, and otherwise in past_regressors."
            )
        return self

    @property
    def inputs(self) -> Inputs:
        return super().inputs._replace(past=self.past_regressors)


class FindsEffects(WithPastRegressors, KnowsPlaces):
    """The options of a kind that can take effects out of its series, by `models.effects`."""


class Regression(UsesRegressors, Estimator):
    lags: dict[str, Lags] = Field(default_factory=dict)
    trend: StrictBool = False
    season: StrictBool = False
    holiday_effects: Literal["shared", "each"] = "shared"
    fourier: Harmonics | dict[Cycle, Harmonics] | None = None

    @model_validator(mode="after")
    def _harmonics_fit_their_period(self) -> Self:
        for period, order in self.fourier.items() if isinstance(self.fourier, dict) else ():
            if 2 * order > period:
                raise ValueError(
                    f"fourier: a period of {period:g} holds at most {int(period // 2)} "
                    f"harmonics, not {order}. Lower it."
                )
        return self

    @property
    def has_terms(self) -> bool:
        return any([self.inputs.columns, self.trend, self.season, self.fourier, self.holidays])

    @property
    def follows_the_period(self) -> bool:
        """Whether it has seasonal terms that name no period of their own."""
        return self.season or isinstance(self.fourier, int)

    @property
    def longest_lag(self) -> int:
        return max((lag for lags in self.lags.values() for lag in lags), default=0)

    @property
    def inputs(self) -> Inputs:
        lags = tuple((name, lag) for name, lags in self.lags.items() for lag in lags)
        return super().inputs._replace(lags=lags)

    @property
    def regression(self) -> "Regression":
        return self


def dropped_notes(names: tuple[str, ...], coefficients: Matrix) -> Texts:
    def describe(*dropped: int) -> str | None:
        listed = ", ".join(name for name, gone in zip(names, dropped, strict=True) if gone)
        return f"Dropped as constant or collinear: {listed}." if listed else None

    return texts_of(np.isnan(coefficients), describe)
