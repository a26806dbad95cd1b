"""The KPSS test, and the differences that a series needs."""

import math

from nightcast.numerics.jit import Floats, routine
from nightcast.numerics.seasonal.stl import sum_of_squares

KPSS_CRITICAL = 0.463  # at 5%
STRONG_SEASON = 0.64
ROUNDING = 1e-13  # the spread, in a series scaled to about one, that is only rounding error


@routine
def kpss(values: Floats) -> float:
    """The level statistic of a series scaled to about one; NaN if it does not vary."""
    size = values.size
    if size < 2 or not sum_of_squares(values) > size * ROUNDING**2:
        return math.nan
    mean = 0.0
    for value in values:
        mean += value / size
    running = numerator = long_run = 0.0
    for value in values:
        running += value - mean
        numerator += running * running
    lags = int(4.0 * (size / 100.0) ** 0.25)
    for lag in range(lags + 1):
        product = 0.0
        for t in range(lag, size):
            product += (values[t] - mean) * (values[t - lag] - mean)
        long_run += product * (2.0 * (1.0 - lag / (lags + 1.0)) if lag else 1.0)
    return numerator / (size * long_run)


@routine
def difference(values: Floats, d: int, seasonal_d: int, period: int) -> int:
    """Difference in place, and return how many values are left."""
    size = values.size
    for k in range(seasonal_d + d):
        lag = period if k < seasonal_d else 1
        size = max(size - lag, 0)
        for t in range(size):
            values[t] = values[t + lag] - values[t]
    return size


@routine
def differences_needed(values: Floats, allowed: int) -> int:
    """The largest allowed order whose predecessor KPSS rejects, or else the smallest.

    Bit k of `allowed` permits order k. The series is overwritten.
    """
    chosen, order = -1, 0
    rejected = False
    while allowed >> order:
        if (allowed >> order) & 1 and (rejected or chosen < 0):
            chosen = order
        if allowed >> (order + 1):
            rejected = kpss(values) > KPSS_CRITICAL
            values = values[: difference(values, 1, 0, 1)]
        order += 1
    return chosen
