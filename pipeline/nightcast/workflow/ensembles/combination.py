"""The `combination` kind: a weighted mean of the user's other models."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self, Unpack

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from nightcast.models import keywords
from nightcast.models.base import Model, Names, Texts, join_texts, text_where
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.blending.blend import Blend, Part
from nightcast.workflow.blending.series_weights import (
    backtest_errors,
    inverse_error_weights,
    recent_span,
    stored_rows,
    weights_in,
)
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.naming import handed_down
from nightcast.workflow.fitting.stored_fits import State
from nightcast.workflow.preparing.prepared import Prepared


@keywords.documented(keywords.Combination)
class Combination(Model):
    """`members` names other models. `weights` is a rule, or a number for each member."""

    kind = "combination"

    members: Annotated[Names, Field(min_length=1)]
    weights: (
        Literal["equal", "inverse_variance", "backtest"] | tuple[Annotated[float, Field(ge=0)], ...]
    ) = "equal"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Combination]) -> None: ...

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise ValueError("members names a model twice. Name it once, and give it more weight.")
        given = self.weights
        if isinstance(given, tuple) and (len(given) != len(self.members) or not any(given)):
            raise ValueError(f"weights needs {len(self.members)} numbers, not all of them zero.")
        return self

    @property
    def named_members(self) -> tuple[str, ...]:
        return self.members

    @property
    def tests_members(self) -> bool:
        return self.weights == "backtest"

    def parts(self, named: Mapping[str, Model], periods: tuple[float, ...]) -> dict[str, Model]:
        return {name: handed_down(self, named[name]) for name in self.members}

    def weigh(self, fits: Sequence[FittedModel], tested: Matrix | None) -> Matrix:
        """Series x member, up to a factor. `tested` has the errors of any backtests."""
        data = fits[0].data
        if tested is not None:
            return inverse_error_weights(tested)
        if self.weights == "inverse_variance" and all(fit.has_fitted_values for fit in fits):
            errors = [data.ragged.root_mean_square(fit.errors()) for fit in fits]
            return inverse_error_weights(np.column_stack(errors))
        given = self.weights if isinstance(self.weights, tuple) else [1.0] * len(fits)
        return np.tile(given, (data.count, 1))


def fit_combination(model: Combination, context: Context) -> FittedModel:
    name, members = (
        context.name_of(model),
        model.parts(context.named, context.data.calendar.periods),
    )
    fits = {each: context.fit(member) for each, member in members.items()}
    stored, state = context.start.standing(name), State()
    if stored is None:
        errors, state = _backtest_members(members, context) if model.tests_members else (None, {})
        stored = stored_rows(name, model.weigh(list(fits.values()), errors), context)
    parts = {each: Part.whole(fit) for each, fit in fits.items()}
    # The combination's errors and its scale must not count a value that a member set aside.
    guard = next((fit.guard for fit in fits.values() if fit.guard), None)
    seen = context if guard is None else context.with_data(guard.data)
    fit = CombinationFit(name, stored, parts, weights_in(stored), seen, state)
    fit.model = model
    return fit


def _backtest_members(members: Mapping[str, Model], context: Context) -> tuple[Matrix, State]:
    """Each member is tested over the span that suits its period."""

    def tested(model: Model) -> tuple[Matrix, State]:
        span = recent_span(model, context.data.calendar.period)
        return backtest_errors(context, span, lambda then: [then.fit(model)])

    errors, states = zip(*map(tested, members.values()), strict=True)
    return np.hstack(errors), {name: rows for state in states for name, rows in state.items()}


class CombinationFit(Blend):
    """For normal members it is exactly the normal with the combined variance."""

    model: Combination

    @property
    def _fits(self) -> list[FittedModel]:
        return [part.fit for part in self.parts.values()]

    @property
    def guard(self) -> Prepared | None:
        return next((fit.guard for fit in self._fits if fit.guard), None)

    @property
    def has_known_spread(self) -> bool:  # type: ignore[override]
        return all(fit.has_known_spread for fit in self._fits)

    def departures(self) -> Texts:
        texts = [
            text_where(
                used & x.fit.departures().astype(bool), f"Its member {name} is not as asked."
            )
            for used, (name, x) in zip(self._used, self.parts.items(), strict=True)
        ]
        if self.model.weights in ("inverse_variance", "backtest") and len(texts) > 1:
            is_equal = (self.weights.table == self.weights.table[0]).all(axis=(0, 2))
            means = np.array([fit.forecast.mean for fit in self._fits])
            is_equal &= (means != means[0]).any(axis=(0, 2))
            texts.append(text_where(is_equal, "Its weights are equal: some errors are unknown."))
        return np.where(self.failed | self.fell_back, np.array(None), join_texts(*texts))

    def is_substitute(self) -> Mask:
        pairs = zip(self._used, self._fits, strict=True)
        has_one = np.any([used & fit.is_substitute() for used, fit in pairs], axis=0)
        return (has_one & ~self.failed) | super().is_substitute()

    def runs_away(self) -> Mask:
        return np.any(self._used & [fit.runs_away() for fit in self._fits], axis=0)

    def lacks_its_function(self) -> Mask:
        return np.any([fit.lacks_its_function() for fit in self._fits], axis=0)

    def _spread_ratio(self, parts: Sequence[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """That of a weighted mean of errors which correlate as the residuals do."""
        shares = [
            np.where(weights != 0, weights * (part.sd / sd), 0.0)
            for weights, part in zip(self.weights.table, parts, strict=True)
        ]
        variance = sum(
            left * right * self._correlations[i, j][:, None]
            for i, left in enumerate(shares)
            for j, right in enumerate(shares)
        )
        return np.sqrt(np.maximum(variance, 0))

    @cached_property
    def _correlations(self) -> NDArray[np.float64]:
        """Member x member x series, of residuals on the rows where the members in use have one."""
        ragged, fits = self.data.ragged, self._fits
        residuals = np.array([self.data.values - fit.fitted() for fit in fits])
        residuals[:, np.isnan(self.fitted()) | self.used_up()] = np.nan
        for row in residuals:
            row -= ragged.repeat(ragged.mean(row))
            row /= ragged.repeat(ragged.root_mean_square(row))
        correlations = np.ones((len(residuals), len(residuals), ragged.count))
        for i, j in zip(*np.triu_indices(len(residuals), 1), strict=True):
            unknown = 0 if fits[i].has_fitted_values and fits[j].has_fitted_values else 1
            correlation = np.nan_to_num(ragged.mean(residuals[i] * residuals[j]), nan=unknown)
            correlations[i, j] = correlations[j, i] = correlation
        return correlations
