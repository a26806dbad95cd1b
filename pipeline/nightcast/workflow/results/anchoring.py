"""Holding a new answer to a stored run's figures, when the models have changed since."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.workflow.distributions.forecast import SCORE_GRID, Forecast

ROUNDING = 1e-6  # processors differ by less


def agrees(forecast: Forecast, stored: Forecast, scores: Floats) -> bool:
    now, then = (np.array([x.mean, x.sd, *x.at(scores[:, None, None])]) for x in (forecast, stored))
    close = np.abs(now - then) <= ROUNDING * (np.abs(then) + np.nan_to_num(stored.sd))
    return bool((close | (np.isnan(now) & np.isnan(then))).all())


def anchored(
    asked: Forecast, base: Forecast, stored: Forecast, knots: Floats, must_add_up: bool
) -> Forecast:
    """The stored forecast, moved as far as `asked` lies from `base`, its like under the run's plan.

    `knots` are the normal scores that were stored. Between them it keeps today's shape.
    Steps past the run's horizon are moved by the mean gap between `stored` and `base`. Outside a
    hierarchy the gap shrinks with the forecast, so that a shop that is to be shut sells nothing.
    """
    horizon = asked.mean.shape[1]
    known = min(horizon, stored.mean.shape[1])
    share = np.where(base.mean > 0, np.clip(asked.mean / base.mean, 0, 1), 1.0)
    share = np.ones_like(share) if must_add_up else share

    def moved(new: np.ndarray, old: np.ndarray, kept: np.ndarray) -> Matrix:
        gaps = np.nan_to_num(kept[..., :known] - old[..., :known])
        beyond = np.repeat(gaps.mean(axis=-1, keepdims=True), horizon - known, axis=-1)
        figures = new + share * np.concatenate([gaps, beyond], axis=-1)
        is_same = new[..., :known] == old[..., :known]
        figures[..., :known] = np.where(is_same, kept[..., :known], figures[..., :known])
        return figures

    mean = moved(asked.mean, base.mean, stored.mean)
    sd = np.maximum(moved(asked.sd, base.sd, stored.sd), 0)
    kept, scores = (
        stored.at(knots[:, None, None]),
        np.union1d(knots, SCORE_GRID[::2])[:, None, None],
    )
    gaps = kept[..., :known] - base.at(knots[:, None, None])[..., :known]
    if len(knots) > 1:
        gaps = Forecast.through(gaps[0], gaps[0], knots, gaps).at(scores.clip(knots[0], knots[-1]))
    is_knot, old = np.isin(scores.ravel(), knots), base.at(scores)
    filled = old[..., :known] + gaps
    filled[is_knot] = kept[..., :known]
    # No quantile between two stored ones may pass them.
    places = np.searchsorted(knots, scores.ravel())
    ends = np.pad(kept[..., :known], ((1, 1), (0, 0), (0, 0)), constant_values=np.nan)
    filled = np.fmin(np.fmax(filled, ends[places]), ends[places + 1]) + 0 * filled
    quantiles = moved(asked.at(scores), old, filled)
    # A lone value has a median and no bounds.
    in_order = np.where(np.isnan(quantiles).any(axis=0), quantiles, np.sort(quantiles, axis=0))
    forecast = replace(Forecast.through(mean, sd, scores.ravel(), in_order), whole=stored.whole)
    if asked.base_mean is not None and base.base_mean is not None and stored.base_mean is not None:
        base_mean = moved(asked.base_mean, base.base_mean, stored.base_mean)
        forecast = replace(forecast, base_mean=base_mean)
    if asked.paths is None:
        return forecast
    shift = mean - asked.mean
    if stored.whole is not None and not must_add_up:
        shift = np.where(stored.whole[:, None], np.rint(shift), shift)
    return replace(forecast, paths=asked.paths + shift)
