"""Interval widths corrected by backtest errors, pooled over the panel horizon by horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcast.models.base import Model
from nightcast.numerics.jit import Matrix
from nightcast.workflow.distributions.forecast import Forecast, normal_score
from nightcast.workflow.fitting.fitter import Fitter

SMALL_PANEL = 30
LEVELS = np.array([50.0, 70.0, 80.0, 90.0, 95.0, 99.0])
SCORES = np.array([normal_score(level) for level in LEVELS])
# Where errors are few, widths lean on these factors, which count as so many forecasts. Models
# leave out the uncertainty of their own choice, so real errors are larger and heavier-tailed.
DEFAULT_FACTORS = np.array([1.05, 1.08, 1.1, 1.18, 1.25, 1.45])
DEFAULT_WEIGHT = 30
PATH_HALVINGS = 30  # find a path's place in its distribution to about eight digits
MOST_NEIGHBOURS = 12  # on each side of a horizon


@dataclass(frozen=True)
class Calibration:
    scores: Matrix  # step x level: the normal score that really held that share of errors

    @classmethod
    def pool(cls, backtests: Sequence[Matrix]) -> "Calibration":
        """From the normal scores of `backtest_scores`, for the whole sample."""
        scores, errors = [], np.concatenate(backtests)
        for h in range(1, errors.shape[1] + 1):
            # Nearby horizons are pooled: one alone is a few dates, and a panel shares its shocks.
            reach = min(h // 2, MOST_NEIGHBOURS)
            nearby = np.abs(errors[:, h - 1 - reach : h + reach])
            known = nearby[np.isfinite(nearby)]
            found = np.quantile(known, LEVELS / 100) if len(known) else SCORES
            forecasts = np.isfinite(nearby).any(axis=1).sum()
            trust = forecasts / (forecasts + DEFAULT_WEIGHT)
            scores.append(trust * found + (1 - trust) * DEFAULT_FACTORS * SCORES)
        return cls(np.array(scores))

    def describe(self) -> Any:
        return self.scores.tolist()

    @classmethod
    def restore(cls, description: Any) -> "Calibration":
        return cls(np.array(description))

    def up_to(self, horizon: int) -> "Calibration":
        return Calibration(self.scores[:horizon])

    def apply(self, forecast: Forecast) -> Forecast:
        def at(score: Any) -> Matrix:
            size = np.clip(abs(score), SCORES[0], SCORES[-1])
            nearness = [np.interp(size, SCORES, level) for level in np.eye(len(LEVELS))]
            return forecast.at(score / size * (self.scores * np.stack(nearness, -1)).sum(axis=-1))

        paths = forecast.paths
        if paths is not None:
            scores = forecast.score_of(paths, PATH_HALVINGS)
            paths = np.where(np.isnan(scores), paths, at(np.nan_to_num(scores)))
        normal = np.zeros_like(forecast.normal)
        return replace(
            forecast, sd=forecast.sd * self.sd_factors, at=at, normal=normal, paths=paths
        )

    @property
    def sd_factors(self) -> Any:
        return (self.scores / SCORES)[:, LEVELS == 80].ravel()


def small_panel_note(series: int) -> str | None:
    if series >= SMALL_PANEL:
        return None
    return (
        f"Fewer than {SMALL_PANEL} series to calibrate on, so the intervals lean on a default "
        "widening."
    )


def backtest_scores(model: Model, fitter: Fitter, actual: Matrix) -> Matrix:
    """Series x step: where in its forecast distribution each actual fell."""
    return fitter.fit(model).forecast(fitter.horizon).score_of(actual)
