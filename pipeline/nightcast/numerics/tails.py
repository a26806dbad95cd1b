"""Tail probabilities for the tables' p-values.

scipy has them, but importing scipy.special takes a quarter of a small job's time.
"""

import math

import numpy as np

from nightcast.numerics.jit import Floats, kernel, routine

NORMAL, CHI_SQUARED, STUDENT = range(3)


def normal_tail(scores: np.ndarray) -> np.ndarray:
    """P(Z > score)."""
    return _tails(NORMAL, scores, 1.0)


def chi_squared_tail(statistics: Floats, freedom: np.ndarray) -> Floats:
    """P(X > statistic), for whole degrees of freedom."""
    return _tails(CHI_SQUARED, statistics, freedom)


def student_tails(statistics: Floats, freedom: Floats) -> Floats:
    """P(|T| > |statistic|)."""
    return _tails(STUDENT, statistics, freedom)


def f_tail(statistics: Floats, above: Floats, below: Floats) -> Floats:
    """P(F > statistic), for these degrees of freedom."""
    out = below / (below + above * statistics)
    incomplete_betas_all(below / 2, above / 2, out)
    return out


def _tails(distribution: int, values: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    out = np.array(values, dtype=np.float64, order="C")
    tails_all(distribution, np.full(out.shape, freedom, dtype=np.float64).ravel(), out.ravel())
    return out


@kernel
def tails_all(distribution: int, freedom: Floats, values: Floats) -> None:
    for i in range(values.size):
        if math.isnan(values[i]) or not freedom[i] > 0.0:
            values[i] = math.nan
        elif distribution == NORMAL:
            values[i] = 0.5 * math.erfc(values[i] / math.sqrt(2.0))
        elif distribution == CHI_SQUARED:
            values[i] = _upper_gamma(0.5 * freedom[i], 0.5 * values[i])
        else:
            x = freedom[i] / (freedom[i] + values[i] ** 2)
            values[i] = _incomplete_beta(0.5 * freedom[i], 0.5, x)


@kernel
def incomplete_betas_all(a: Floats, b: Floats, values: Floats) -> None:
    for i in range(values.size):
        is_defined = a[i] > 0.0 and b[i] > 0.0 and 0.0 <= values[i] <= 1.0
        values[i] = _incomplete_beta(a[i], b[i], values[i]) if is_defined else math.nan


@routine
def _upper_gamma(shape: float, x: float) -> float:
    """Regularised, for a whole or half shape: a finite Poisson sum."""
    if not x > 0.0:
        return 1.0
    power = shape - math.floor(shape)
    total = math.erfc(math.sqrt(x)) if power else 0.0
    while power < shape:
        total += math.exp(power * math.log(x) - x - math.lgamma(power + 1.0))
        power += 1.0
    return min(total, 1.0)


@routine
def _incomplete_beta(a: float, b: float, x: float) -> float:
    """Regularised, by its continued fraction (Abramowitz and Stegun, 26.5.8)."""
    mirrored = x > (a + 1.0) / (a + b + 2.0)
    if mirrored:
        a, b, x = b, a, 1.0 - x
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    value = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / a
    above, below = 1.0, 0.0  # Lentz's running ratios
    for k in range(1, 10_000):
        m = k // 2
        top = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        term = top * x / ((a + k - 1.0) * (a + k))
        above, below = 1.0 + term / above, 1.0 / (1.0 + term * below)
        value /= above * below
        if k % 2 and abs(above * below - 1.0) < 1e-15:
            break
    return 1.0 - value if mirrored else value
