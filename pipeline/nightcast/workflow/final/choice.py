"""Choosing each series' final model by the backtests, without chasing noise."""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints, Matrix
from nightcast.workflow.final.roster import SERIES

CLEAR_LEAD = 2.0  # standard errors, over the series, by which a model must beat the incumbent
CLEAR_RATIO = 0.5  # to the leader's error, for one series at one origin. More origins need less


def choose(
    accuracy: pl.DataFrame,
    has_forecast: np.ndarray,
    models: list[str],
    incumbent: str | None,
    origins: int,
    as_one: bool,
) -> tuple[Ints, str]:
    """The place of each series' model, and the panel's leader. `has_forecast` is series x model.

    A hierarchy is chosen for `as_one`, or it would not add up.
    """

    def scores(kind: str, measure: str) -> Matrix:
        table = np.full(has_forecast.shape, np.nan)
        for k, name in enumerate(models):
            rows = accuracy.filter(model=name, type=kind)
            table[rows[SERIES].to_numpy(), k] = rows[measure].to_numpy()
        return table

    leader = _leader(
        scores("test", "rmsse"), models.index(incumbent) if incumbent in models else None
    )
    tested, trained = scores("test", "rmse"), scores("training", "rmse")
    # One stretch of time can flatter a model, so the errors over the whole history must agree.
    is_better = tested < tested[:, [leader]] * CLEAR_RATIO ** (1 / np.sqrt(origins))
    is_better &= (trained <= trained[:, [leader]]) & has_forecast
    best = np.where(is_better, tested, np.inf).argmin(axis=1)
    usual = np.where(has_forecast[:, leader], leader, has_forecast.argmax(axis=1))
    choices = np.where(is_better.any(axis=1), best, usual)
    return np.full_like(choices, leader) if as_one else choices, models[leader]


def _leader(errors: Matrix, incumbent: int | None) -> int:
    """By each series' errors as shares of their mean, so that no wild series decides."""
    shares = errors / errors.mean(axis=1, keepdims=True)
    shares = shares[np.isfinite(shares).all(axis=1)]
    if not len(shares):
        return incumbent or 0
    best = int(shares.mean(axis=0).argmin())
    if incumbent is None or len(shares) == 1:
        return best if incumbent is None else incumbent
    gains = shares[:, incumbent] - shares[:, best]
    doubt = gains.std(ddof=1) / np.sqrt(len(gains))
    return best if gains.mean() > CLEAR_LEAD * doubt else incumbent
