"""The `auto` kind: a combination whose members and weights suit each series."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import PrivateAttr

from nightcast.models.base import Model
from nightcast.models.registry import SNaive
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import Calendar
from nightcast.workflow.ensembles import recipes
from nightcast.workflow.ensembles.ensemble import Ensemble, inverse_error_weights
from nightcast.workflow.ensembles.recipes import Recipe, Trait
from nightcast.workflow.fitting.fitter import Fitter

INTERMITTENT_ZEROS = 0.25  # a demand every 1.33 steps: Syntetos and Boylan's boundary
SEASONAL_CORRELATION = 0.5  # above it, zeros are the season's doing
EXACT = 1e-9  # an error this small, relative to the data, is rounding


class Auto(Ensemble):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"
    keeps_sign = True
    is_mixture = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    _recorded: Mapping[int, Recipe] = PrivateAttr(default_factory=dict)

    def following(self, recorded: Mapping[int, Recipe]) -> Self:
        """With a stored run's recipes, by period, in place of today's."""
        twin = self.model_copy()
        twin._recorded = recorded
        return twin

    def recipe(self, calendar: Calendar) -> Recipe:
        period = self.period or calendar.period
        return self._recorded.get(period) or recipes.current_recipe(period, calendar)

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        members = self.recipe(calendar).members
        return {name: self.handed_down(member.model) for name, member in members.items()}

    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        recipe, models = self.recipe(fitter.data.calendar), list(members.values())
        period = self.period or fitter.data.calendar.period
        errors = _recent_errors(fitter, models, recipe)
        suited = recipe.having(Trait.intermittent) == _is_intermittent(fitter, period)[:, None]
        first = suited & (np.cumsum(suited, axis=1) == 1)
        sound = suited & ~_fell_back(fitter, models) & ~self._misses_season(fitter, recipe)
        untried = np.isnan(errors) & recipe.having(Trait.needs_trial)
        chosen = _first_with_any(
            first & _is_constant(fitter)[:, None],  # all would agree
            sound & _fits_exactly(fitter, models),
            sound & ~untried,
            sound,
            first,  # all fell back, and it speaks for them
        )
        return inverse_error_weights(np.where(chosen, errors, np.inf), recipe.power) * chosen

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
    return np.column_stack(
        [equal if sparse[k] else fitter.recent_error(model) for k, model in enumerate(models)]
    )


def _fell_back(fitter: Fitter, models: list[Model]) -> Mask:
    return np.column_stack([fitter.fit(model).fell_back for model in models])


def _fits_exactly(fitter: Fitter, models: list[Model]) -> Mask:
    values, ragged = fitter.data.values, fitter.ragged
    errors = [ragged.root_mean_square(values - fitter.fit(model).fitted()) for model in models]
    return np.column_stack(errors) <= EXACT * ragged.maximum(np.abs(values))[:, None]


def _is_constant(fitter: Fitter) -> Mask:
    return fitter.ragged.minimum(fitter.data.values) == fitter.ragged.maximum(fitter.data.values)


def _is_intermittent(fitter: Fitter, period: int) -> Mask:
    values, ragged = fitter.data.values, fitter.ragged
    zeros = ragged.tally(values == 0) / ragged.tally(~np.isnan(values))
    # A series that has moved on from its zeros, or follows a season, is well served by the others.
    correlations = autocorrelations(values, ragged, period)[:, [0, -1]]
    patterned = (correlations > SEASONAL_CORRELATION).any(axis=1)
    return (zeros >= INTERMITTENT_ZEROS) & (ragged.minimum(values) == 0) & ~patterned
