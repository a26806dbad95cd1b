"""The `auto` kind: each series' own models, mixed with a model of the whole panel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Model, Texts, first_text, join_texts
from nightcast.models.learner import Trained
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import Calendar, PanelData
from nightcast.workflow.distributions.counts import as_negative_binomial, is_slow_count
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.distributions.sorts import Sort
from nightcast.workflow.ensembles.adjusted import adjustment_of
from nightcast.workflow.ensembles.adjustment import Adjustment
from nightcast.workflow.ensembles.ensemble import EnsembleFit
from nightcast.workflow.ensembles.partial import PartialFit
from nightcast.workflow.ensembles.per_series import ByRecipe, PerSeries, fits_exactly
from nightcast.workflow.ensembles.recipes import Recipe
from nightcast.workflow.ensembles.shares import Contest, choose_shares
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import Fitter, Trials
from nightcast.workflow.fitting.stored_fits import HEADER

FEWEST_POINTS = 1_000  # in the panel, for a model of it to be worth a trial


class Auto(ByRecipe):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    def following(self, recorded: Mapping[int, Recipe]) -> ByRecipe:
        """With a stored run's recipes, by period, in place of today's."""
        if any(recipe.learner for recipe in recorded.values()):
            return self.model_copy().with_recipes(recorded)
        return PerSeries(**dict(self)).with_recipes(recorded)

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        learner = self.handed_down(self._learner(calendar))
        terms = {"regressors": self.regressors, "holidays": self.holidays}
        return {"own": self._own(), learner.kind: learner.model_copy(update=terms)}

    def combine(self, fitter: Fitter, previous: Matrix | None) -> FittedModel:
        (_, own), (name, learner) = fitter.members(self).items()
        shares = fitter.pool.shares(self, fitter, self._choose_shares)["shares"]
        adjustment = adjustment_of(self, fitter)
        share = shares[adjustment.sorts]
        if fitter.pool.is_trial or (shares < 1).all():
            fits = {"own": fitter.fit(own)}
        else:
            rows, part = fitter.only(share < 1, (shares < 1).tolist())
            fits = {"own": PartialFit(part.fit(own), rows, fitter.data)}
        if shares.any():
            fits[name] = fitter.fit(learner)
            exact = fits_exactly(fits["own"]) & (adjustment.sorts != Sort.ended)
            served = ~fits["own"].failed & (share < 1)
            share[served & (fits[name].fell_back | exact)] = 0
        weights = np.column_stack([1 - share, share])[:, : len(fits)]
        speaker = fits.get(name, fits["own"])
        history = np.where(
            share[:, None] < 1, fits["own"].stored[:, :HEADER], speaker.stored[:, :HEADER]
        )
        stored = np.hstack([history, weights])
        return AutoFit(self, fitter.data, fits, stored, adjustment)

    def _learner(self, calendar: Calendar) -> Model:
        learner = self.recipe(calendar).learner
        assert learner is not None
        return learner

    def _own(self) -> PerSeries:
        return PerSeries(**dict(self), adjusts=True).with_recipes(self._recorded)

    def _choose_shares(self, trials: Trials) -> Trained:
        if trials.points < FEWEST_POINTS:
            return {"shares": np.zeros(len(Sort))}

        def contest(fitter: Fitter, actual: Matrix) -> Contest:
            fits = [fitter.fit(member) for member in fitter.members(self).values()]
            return Contest.of(fitter, fits, actual, adjustment_of(self, fitter).sorts)

        return {"shares": choose_shares(trials.each(contest), trials)}


class AutoFit(EnsembleFit):
    """Its members are the series' own ensemble, and the panel's model if any sort uses it."""

    def __init__(
        self,
        model: Auto,
        data: PanelData,
        members: dict[str, FittedModel],
        stored: Matrix,
        adjustment: Adjustment,
    ) -> None:
        super().__init__(model, data, members, stored)
        self.adjustment = adjustment

    def notes(self) -> Texts:
        own = (np.where(used, fit.notes(), np.array(None)) for used, fit in self._uses())
        on_life = np.where(self.weights[:, 0] > 0, self.adjustment.notes(), np.array(None))
        return join_texts(on_life, first_text(*own))

    def summary(self) -> dict[str, NDArray[Any]]:
        return dict(self._summary)

    @cached_property
    def _summary(self) -> dict[str, NDArray[Any]]:
        classes = np.array([sort.name for sort in Sort], dtype=object)[self.adjustment.sorts]
        return self._flat().summary() | {"series_class": classes}

    def coefficients(self) -> Coefficients:
        return self._flat().coefficients()

    def _parts(self, horizon: int) -> list[Forecast]:
        own, *others = super()._parts(horizon)
        sparse = (self.adjustment.sorts == Sort.intermittent) & self._counts
        return [as_negative_binomial(own, sparse), *others]

    def forecast(self, horizon: int) -> Forecast:
        return replace(super().forecast(horizon), whole=self._counts)

    @cached_property
    def _counts(self) -> Mask:
        return is_slow_count(self.adjustment.life.values, self.ragged)

    def _spread_ratio(self, parts: list[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """The panel's model is skewed, and a wider copy of it would lose that shape."""
        return np.ones_like(mean)

    def _uses(self) -> Any:
        return zip(self._used.T, self.members.values(), strict=True)

    def _flat(self) -> EnsembleFit:
        """The same weights, with the series' own members listed one by one."""
        (_, own), *others = self.members.items()
        inner = own.inner if isinstance(own, PartialFit) else own
        assert isinstance(inner, EnsembleFit)
        members, weights = inner.members, inner.weights
        if isinstance(own, PartialFit):
            members = {name: PartialFit(fit, own.rows, self.data) for name, fit in members.items()}
            weights = own.spread(weights, 0.0)
        stored = [self.stored[:, :HEADER], self.weights[:, :1] * weights, self.weights[:, 1:]]
        return EnsembleFit(self.model, self.data, members | dict(others), np.hstack(stored))
