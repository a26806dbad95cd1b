"""Estimated ETS models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import (
    NO_PERIOD,
    Coefficients,
    Fit,
    Texts,
    criteria,
    first_text,
    join_texts,
    text_where,
    texts_of,
)
from nightcast.models.batch import Future
from nightcast.models.ets import layout
from nightcast.models.ets.kernels import ROWS, filter_all, forecast_all
from nightcast.models.ets.likelihood import advance
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Matrix

SMOOTHING = slice(layout.ALPHA, layout.LEVEL)
WEIGHTS = ("alpha", "beta", "gamma", "phi")


@dataclass(frozen=True)
class EtsFit(Fit):
    fixed: Floats
    seasons: tuple[str, ...]  # the letters that the options allow

    @cached_property
    def _run(self) -> tuple[Floats, Matrix]:
        models = np.nan_to_num(self.state)
        models[:, layout.PHI] = np.nan_to_num(self.state[:, layout.PHI], nan=1.0)
        models[:, layout.LEVEL] = self.state[:, layout.LEVEL]
        fitted = np.full_like(self.batch.values, np.nan)
        filter_all(self.batch.values, self.batch.offsets, models, fitted)
        return fitted, models

    @property
    def final(self) -> Matrix:
        """The models with their states after the last observed value."""
        return self._run[1]

    @cached_property
    def _estimated(self) -> Floats:
        """How many smoothing parameters and initial states were estimated."""
        smoothing = (np.isfinite(self.state[:, SMOOTHING]) & np.isnan(self.fixed[SMOOTHING])).sum(1)
        states = np.isfinite(self.state[:, layout.LEVEL :]).sum(axis=1)
        return smoothing + states - (self.state[:, layout.SEASON] > 0)

    @cached_property
    def _spread(self) -> Floats:
        return self.batch.ragged.root_mean_square(self.innovations())

    @cached_property
    def sigma(self) -> Floats:
        observed = self.batch.observed
        return self._spread * np.sqrt(observed / (observed - self._estimated))

    def fitted(self) -> Floats:
        return self._run[0]

    def innovations(self) -> Floats:
        return (self.batch.values - self.fitted()) / self._error_scale()

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        mean, sd = np.empty((2, self.batch.count, horizon))
        rows = np.empty((ROWS, self.batch.ragged.longest + horizon))
        forecast_all(self.final, self.sigma, self.batch.unseen, rows, mean, sd)
        return mean, sd

    def summary(self) -> dict[str, NDArray[Any]]:
        batch = self.batch
        log_scales = np.where(np.isnan(batch.values), 0.0, np.log(np.abs(self._error_scale())))
        deviance = batch.observed * (np.log(batch.observed) + 2 * np.log(self._spread))
        deviance += 2 * batch.ragged.total(log_scales)
        return {
            "spec": texts_of(self.state[:, : layout.ALPHA], _label),
            "sigma": self.sigma,
            "log_lik": -deviance / 2,
            **criteria(deviance, self._estimated + 1.0, batch.observed.astype(np.float64)),
        }

    def coefficients(self) -> Coefficients:
        seasons = self.state[:, layout.SEASONS :][:, ::-1]
        terms = [*WEIGHTS, "l[0]", "b[0]"]
        terms += [f"s[{-j}]" for j in range(seasons.shape[1])]
        return Coefficients.plain(
            terms, np.hstack([self.state[:, layout.ALPHA : layout.SEASONS], seasons])
        )

    def refusals(self) -> Texts:
        unfitted = np.isnan(self.state[:, layout.ERROR])
        return first_text(
            text_where(
                unfitted & (self.batch.ragged.minimum(self.batch.values) <= 0),
                "No ETS form suits: too few points, or a multiplicative part on values that "
                "are not all positive.",
            ),
            text_where(unfitted, "Too few points for these ETS forms."),
        )

    def notes(self) -> Texts:
        period = self.batch.period
        seasonal = np.full(self.batch.count, self.seasons != ("N",) and period > 1)
        return first_text(
            text_where(
                seasonal & (self.state.shape[1] - layout.SEASONS < period),
                f"Season dropped: a period of {period} is too long for ETS. Use the stl kind.",
            ),
            text_where(
                seasonal & (self.batch.observed < 2 * period),
                f"Season dropped: too few points for a period of {period}.",
            ),
        )

    def departures(self) -> Texts:
        period, unused = self.batch.period, np.isnan(self.state[:, SMOOTHING])
        lacks_season = (self.state[:, layout.SEASON] == 0) & ("N" not in self.seasons)
        reason = f": {NO_PERIOD}" if period == 1 else ""
        return join_texts(
            text_where(lacks_season, f"It lacks the season that was asked for{reason}."),
            *(
                text_where(lacks & ~np.isnan(value), f"Its form has no {name}, which was given.")
                for name, lacks, value in zip(WEIGHTS, unused.T, self.fixed[SMOOTHING], strict=True)
            ),
        )

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        model = self.final[row]
        level, slope = model[layout.LEVEL], model[layout.SLOPE]
        seasons = list(model[layout.SEASONS :])
        multiplies = model[layout.SEASON] == layout.MULTIPLICATIVE
        paths = np.empty_like(shocks)
        for t, shock in enumerate(shocks.T):
            j = t % len(seasons)
            prediction = advance(None, False, level, slope, seasons[j], model, multiplies)[0]
            if model[layout.ERROR] == layout.MULTIPLICATIVE:
                shock = prediction * np.maximum(shock, -0.999)
            paths[:, t] = prediction + shock
            _, level, slope, seasons[j] = advance(
                paths[:, t], True, level, slope, seasons[j], model, multiplies
            )
        return paths[:, -len(mean) :]

    def _error_scale(self) -> Floats:
        relative = self.state[:, layout.ERROR] == layout.MULTIPLICATIVE
        return np.where(self.batch.ragged.repeat(relative), self.fitted(), 1.0)


def _label(*form: int) -> str:
    return f"ETS({','.join(layout.LETTERS[part] for part in form)})"
