"""Autocorrelations, and the portmanteau tests made from them."""

from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.kernels import autocorrelations_all
from nightcast.numerics.ragged import Ragged
from nightcast.numerics.tails import chi_squared_tail


class Portmanteau(NamedTuple):
    lb_lag: Ints
    lb_stat: Floats
    lb_pvalue: Floats
    bp_stat: Floats
    bp_pvalue: Floats


def autocorrelations(values: Floats, ragged: Ragged, lags: int) -> Matrix:
    """A row per series, from lag 1. A missing value adds nothing to any sum."""
    out = np.full((ragged.count, lags), np.nan)
    autocorrelations_all(values, ragged.offsets, np.empty(ragged.longest), out)
    return out


def partial_autocorrelations(acf: Matrix) -> Matrix:
    """By the Durbin-Levinson recursion."""
    partial, ar = np.empty_like(acf), np.zeros_like(acf)
    variance = np.ones(len(acf))
    for k in range(acf.shape[1]):
        explained = (ar[:, :k] * acf[:, :k][:, ::-1]).sum(axis=1)
        reflection = (acf[:, k] - explained) / variance
        ar[:, :k] -= reflection[:, None] * ar[:, :k][:, ::-1]
        ar[:, k] = partial[:, k] = reflection
        variance *= 1 - reflection**2
    return partial


def portmanteau(
    values: Floats, ragged: Ragged, period: int, dof: Floats, lag: int | None = None
) -> Portmanteau:
    """Ljung-Box and Box-Pierce tests.

    The textbook's lag is 10, or two periods, and at most a fifth of the series. It is raised
    where that would leave fewer than three degrees of freedom.
    """
    count = ragged.tally(~np.isnan(values))
    usual = np.minimum(2 * period if period > 1 else 10, count // 5)
    lags = np.full_like(count, lag) if lag else np.maximum(usual, dof.astype(np.int64) + 3)
    lags = np.minimum(lags, np.maximum(count - 1, 1))
    squares = autocorrelations(values, ragged, int(lags.max())) ** 2
    remaining = count[:, None] - np.arange(1.0, squares.shape[1] + 1)
    last = np.arange(ragged.count), lags - 1
    ljung_box = count * (count + 2.0) * np.cumsum(squares / remaining, axis=1)[last]
    box_pierce = count * np.cumsum(squares, axis=1)[last]
    freedom = np.where(lags > dof, lags - dof, np.nan)
    return Portmanteau(
        lags,
        ljung_box,
        chi_squared_tail(ljung_box, freedom),
        box_pierce,
        chi_squared_tail(box_pierce, freedom),
    )


def lasting_scores(shocks: Matrix, share: float) -> Matrix:
    """Normal scores by path and step, where a share of each standard shock stays in the level."""
    errors = shocks + share * (np.cumsum(shocks, axis=1) - shocks)
    return errors / np.sqrt(1 + share**2 * np.arange(shocks.shape[1]))
