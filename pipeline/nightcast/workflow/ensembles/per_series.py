"""The part of `auto` that is fitted to each series alone, with members and weights that suit it."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import PrivateAttr

from nightcast.models.base import Model
from nightcast.models.life_cycle import never_negative
from nightcast.models.registry import SNaive
from nightcast.models.regression import UsesRegressors
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import Calendar, PanelData
from nightcast.workflow.distributions.sorts import Sort, is_intermittent
from nightcast.workflow.ensembles import recipes
from nightcast.workflow.ensembles.adjusted import Adjusted, adjustment_of
from nightcast.workflow.ensembles.ensemble import Ensemble, Mixture, inverse_error_weights
from nightcast.workflow.ensembles.recipes import Member, Recipe, Trait
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import Fitter

ENOUGH_ERRORS = 12
WIDEST = 4.0  # times the middle member's interval
EXACT = 1e-9  # an error this small, relative to the data, is rounding


class ByRecipe(UsesRegressors, Mixture):
    _recorded: Mapping[int, Recipe] = PrivateAttr(default_factory=dict)

    def floor(self, data: PanelData) -> Matrix | None:
        return np.where(never_negative(data.values, Ragged(data.offsets)), 0.0, -np.inf)[:, None]

    def with_recipes(self, recorded: Mapping[int, Recipe]) -> Self:
        self._recorded = recorded
        return self

    def recipe(self, calendar: Calendar) -> Recipe:
        period = self.period or calendar.period
        return self._recorded.get(period) or recipes.current_recipe(period, calendar)


class PerSeries(ByRecipe, Ensemble):
    """Its members see adjusted series, except under the first recipe."""

    kind = "auto"
    has_rivals = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"
    adjusts: bool = False

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        return {name: self._part(member) for name, member in self.recipe(calendar).members.items()}

    def _part(self, member: Member) -> Model:
        model = self.handed_down(member.model)
        if not self.adjusts:
            return model
        sparse = Trait.intermittent in member.traits
        sorts = tuple(sort.value for sort in Sort if (sort == Sort.intermittent) == sparse)
        shared = {name: getattr(self, name) for name in ("regressors", "holidays", "period")}
        return Adjusted(member=model, sorts=sorts, **shared)

    def floor(self, data: PanelData) -> Matrix | None:
        if not self.adjusts:
            return np.where(Ragged(data.offsets).minimum(data.values) >= 0, 0.0, -np.inf)[:, None]
        return super().floor(data)

    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        recipe, models = self.recipe(fitter.data.calendar), list(members.values())
        errors = _recent_errors(fitter, models, recipe)
        suited = recipe.having(Trait.intermittent) == self._is_intermittent(fitter)[:, None]
        first = suited & (np.cumsum(suited, axis=1) == 1)
        sound = suited & ~_fell_back(fitter, models) & ~self._misses_season(fitter, recipe)
        exact = np.column_stack([fits_exactly(fitter.fit(model)) for model in models])
        if self.adjusts:
            sound &= ~(exact & _has_few_errors(fitter, models))
            sound &= ~_out_of_proportion(fitter, models, sound)
        untried = np.isnan(errors) & recipe.having(Trait.needs_trial)
        chosen = _first_with_any(
            first & self._is_constant(fitter)[:, None],  # all would agree
            sound & exact,
            sound & ~untried,
            sound,
            first,  # all fell back, and it speaks for them
        )
        return inverse_error_weights(np.where(chosen, errors, np.inf), recipe.power) * chosen

    def _is_intermittent(self, fitter: Fitter) -> Mask:
        if self.adjusts:
            return adjustment_of(self, fitter).sorts == Sort.intermittent
        period = self.period or fitter.data.calendar.period
        return is_intermittent(fitter.data.values, fitter.ragged, period)

    def _is_constant(self, fitter: Fitter) -> Mask:
        values, ragged = fitter.data.values, fitter.ragged
        constant = ragged.minimum(values) == ragged.maximum(values)
        return (
            constant
            if not self.adjusts
            else constant | (adjustment_of(self, fitter).life.ended > 0)
        )

    def _misses_season(self, fitter: Fitter, recipe: Recipe) -> Mask:
        needy = recipe.having(Trait.needs_season)
        if not needy.any():
            return needy
        return needy & fitter.fit(SNaive(period=self.period)).fell_back[:, None]


def _first_with_any(*choices: Mask) -> Mask:
    """For each series, the first of these sets of members that is not empty."""
    return np.select([choice.any(axis=1, keepdims=True) for choice in choices], choices, False)


def _recent_errors(fitter: Fitter, models: list[Model], recipe: Recipe) -> Matrix:
    """Sparse demand cannot tell its members apart, so theirs are taken as equal."""
    sparse, equal = recipe.having(Trait.intermittent), np.ones(fitter.data.count)
    error_of = fitter.recent_error if recipe.backtests else fitter.recent_residual
    return np.column_stack(
        [equal if sparse[k] else error_of(model) for k, model in enumerate(models)]
    )


def _fell_back(fitter: Fitter, models: list[Model]) -> Mask:
    return np.column_stack([fitter.fit(model).fell_back for model in models])


def _has_few_errors(fitter: Fitter, models: list[Model]) -> Mask:
    """Too few to prove a fit exact: three equal differences may be chance."""
    counts = np.column_stack(
        [fitter.ragged.tally(~np.isnan(fitter.fit(m).errors())) for m in models]
    )
    seen = fitter.ragged.tally(~np.isnan(fitter.data.values))[:, None]
    return counts < np.minimum(seen / 2, ENOUGH_ERRORS)


def _out_of_proportion(fitter: Fitter, models: list[Model], sound: Mask) -> Mask:
    """Far from the other members, as well as from the data."""
    forecasts = [fitter.fit(model).forecast(fitter.horizon) for model in models]
    size = fitter.ragged.maximum(np.abs(fitter.data.values))
    middle = (np.maximum(sound.sum(axis=1), 1) - 1)[None, :, None] // 2

    def with_median(figures: list[Matrix]) -> tuple[np.ndarray, Matrix]:
        ordered = np.sort(np.where(sound.T[:, :, None], figures, np.nan), axis=0)
        return np.array(figures), np.take_along_axis(ordered, middle, 0)[0]

    means, usual_mean = with_median([forecast.mean for forecast in forecasts])
    widths, usual_width = with_median(
        [np.subtract(*forecast.interval(95)[::-1]) for forecast in forecasts]
    )
    far = np.abs(means - usual_mean) > np.maximum(size[:, None], usual_width)
    wide = widths > np.maximum(2 * size[:, None], WIDEST * usual_width)
    return np.any(far | wide, axis=2).T


def fits_exactly(fit: FittedModel) -> Mask:
    values, ragged = fit.data.values, Ragged(fit.data.offsets)
    return ragged.root_mean_square(values - fit.fitted()) <= EXACT * ragged.maximum(np.abs(values))
