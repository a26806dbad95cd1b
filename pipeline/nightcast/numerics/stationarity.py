"""Unit-root tests on many series."""

import math

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.kernels import SCRATCH_ROWS, stationarity_all
from nightcast.numerics.ragged import Ragged
from nightcast.numerics.tails import normal_tail

KPSS_TABLE = {0.347: 0.10, 0.463: 0.05, 0.574: 0.025, 0.739: 0.01}

# MacKinnon (1994), for a regression with a constant: the p-value's normal score is a polynomial
# in the statistic, highest power first, on each side of a knot.
ADF_RANGE = (-18.83, 2.74)
ADF_KNOT = -1.61
ADF_LOW = (0.038269, 1.4412, 2.1659)
ADF_HIGH = (-0.010368, -0.12745, 0.93202, 1.7339)


def stationarity(values: Floats, ragged: Ragged, period: int) -> Matrix:
    """A row per series: KPSS, STRENGTH, DIFFERENCES and SEASONAL_DIFFERENCES of `kernels`."""
    out = np.empty((ragged.count, 4))
    work = np.empty((SCRATCH_ROWS, 2 * ragged.longest + 2))
    stationarity_all(values, ragged.offsets, period, work, out)
    return out


def kpss_p_value(statistic: Floats) -> Floats:
    return np.interp(statistic, list(KPSS_TABLE), list(KPSS_TABLE.values()))


def dickey_fuller(series: Floats) -> float:
    """The augmented statistic, with a constant, and lags chosen by AIC up to Schwert's bound."""
    series = series[~np.isnan(series)]
    most = min(math.ceil(12 * (len(series) / 100) ** 0.25), len(series) // 2 - 2)
    if most < 0 or series.min() == series.max():
        return math.nan
    series = series / np.abs(series).max()
    # One QR gives every nested regression's sum of squares.
    design = _lagged_design(series, most)
    tail = np.asarray(np.linalg.qr(design, mode="r"))[:, -1]
    squares = np.array([np.sum(tail[columns:] ** 2) for columns in range(2, most + 3)])
    lags = int(np.argmin(len(design) * np.log(squares) + 2 * np.arange(most + 1)))

    design = _lagged_design(series, lags)
    level_last = [0, *range(2, lags + 2), 1, lags + 2]
    triangle = np.asarray(np.linalg.qr(design[:, level_last], mode="r"))
    freedom = len(design) - lags - 2
    if freedom < 1 or min(abs(triangle[-1, -1]), abs(triangle[-2, -2])) < 1e-12:
        return math.nan
    sigma = abs(triangle[-1, -1]) / math.sqrt(freedom)
    return float(triangle[-2, -1] * np.sign(triangle[-2, -2]) / sigma)


def dickey_fuller_p_value(statistic: Floats) -> Floats:
    inside = np.clip(statistic, *ADF_RANGE)
    return normal_tail(
        -np.where(inside <= ADF_KNOT, np.polyval(ADF_LOW, inside), np.polyval(ADF_HIGH, inside))
    )


def _lagged_design(series: Floats, lags: int) -> Matrix:
    """Columns: one, the lagged level, the lagged changes, and last the change itself."""
    changes = np.diff(series)
    lagged = [changes[lags - j : len(changes) - j] for j in range(1, lags + 1)]
    return np.column_stack([np.ones(len(changes) - lags), series[lags:-1], *lagged, changes[lags:]])
