"""The `combination` kind: a weighted mean of the user's other models."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nightcast.models.base import Model, Names
from nightcast.numerics.jit import Matrix
from nightcast.series import Calendar
from nightcast.workflow.ensembles.ensemble import Ensemble, inverse_error_weights
from nightcast.workflow.fitting.fitter import Fitter


class Combination(Ensemble):
    """`members` names other models. `weights` is a rule, or a number for each member."""

    kind = "combination"

    members: Annotated[Names, Field(min_length=1)]
    weights: (
        Literal["equal", "inverse_variance", "backtest"] | tuple[Annotated[float, Field(ge=0)], ...]
    ) = "equal"

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise ValueError("members names a model twice. Name it once, and give it more weight.")
        given = self.weights
        if isinstance(given, tuple) and (len(given) != len(self.members) or not any(given)):
            raise ValueError(f"weights needs {len(self.members)} numbers, not all of them zero.")
        return self

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        return {name: self.handed_down(named[name]) for name in self.members}

    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        if isinstance(self.weights, tuple) or self.weights == "equal":
            given = [1.0] * len(members) if self.weights == "equal" else self.weights
            return np.tile(given, (fitter.data.count, 1))
        if self.weights == "backtest":
            errors = [fitter.recent_error(member) for member in members.values()]
        else:
            residuals = (fitter.fit(member).errors() for member in members.values())
            errors = [fitter.ragged.root_mean_square(each) for each in residuals]
        return inverse_error_weights(np.column_stack(errors), power=2)
