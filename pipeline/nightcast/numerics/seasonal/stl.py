"""Seasonal-trend decomposition by loess (Cleveland et al., 1990), without robustness passes."""

import math

from nightcast.numerics.jit import Floats, Matrix, routine, stack_floats
from nightcast.numerics.linear import fill

SEASONAL_WINDOW = 11
WORK_ROWS = 3  # each at least as long as the series and two periods
INNER_PASSES = 2
LONGEST_KEPT_WINDOW = 4_000  # its weights go on the stack


@routine
def stl(
    values: Floats, period: int, window: int, season: Floats, trend: Floats, work: Matrix
) -> None:
    """Split a complete series of more than two periods, with a locally constant season."""
    size = values.size
    trend_window = math.ceil(1.5 * period / (1.0 - 1.5 / window)) | 1
    cycles, rough, smooth = work[0], work[1], work[2]
    fill(trend, 0.0)
    for _ in range(INNER_PASSES):
        for position in range(period):
            count = (size - position + period - 1) // period
            for k in range(count):
                rough[k] = values[position + k * period] - trend[position + k * period]
            subseries = rough[:count]
            _loess(subseries, window, 0, smooth)
            for k in range(count):
                cycles[position + (k + 1) * period] = smooth[k]
            cycles[position] = _local_fit(subseries, window, 0, -1)
            cycles[position + (count + 1) * period] = _local_fit(subseries, window, 0, count)
        _moving_average(cycles, size + period + 1, period, rough)
        _moving_average(rough, size + 2, period, smooth)
        _moving_average(smooth, size, 3, rough)
        _loess(rough[:size], max(period | 1, 3), 1, smooth)
        for t in range(size):
            season[t] = cycles[t + period] - smooth[t]
            rough[t] = values[t] - season[t]
        _loess(rough[:size], trend_window, 1, trend)


@routine
def smooth_trend(values: Floats, trend: Floats) -> None:
    """The trend of a series that has no season: loess over a fifth of it."""
    _loess(values, max(values.size // 5, 7) | 1, 1, trend)


@routine
def seasonal_strength(values: Floats, period: int, work: Matrix) -> float:
    """1 - var(remainder) / var(remainder + season). Needs WORK_ROWS + 2 rows of work."""
    size = values.size
    if period < 2 or size <= 2 * period:
        return 0.0
    season, trend = work[WORK_ROWS, :size], work[WORK_ROWS + 1, :size]
    stl(values, period, SEASONAL_WINDOW, season, trend, work)
    for t in range(size):
        trend[t] = values[t] - trend[t]
        season[t] = trend[t] - season[t]
    detrended = sum_of_squares(trend)
    if not detrended > 1e-20 * sum_of_squares(values):  # a line leaves only rounding error
        return 0.0
    return max(0.0, 1.0 - sum_of_squares(season) / detrended)


@routine
def sum_of_squares(values: Floats) -> float:
    """About the mean."""
    mean = total = 0.0
    for value in values:
        mean += value - values[0]
    mean /= values.size
    for value in values:
        total += (value - values[0] - mean) ** 2
    return total


@routine
def _moving_average(values: Floats, count: int, width: int, out: Floats) -> None:
    total = 0.0
    for t in range(width - 1):
        total += values[t]
    for t in range(count):
        total += values[t + width - 1]
        out[t] = total / width
        total -= values[t]


@routine
def _loess(values: Floats, window: int, degree: int, out: Floats) -> None:
    """Fit at every tenth of a window, and join the fits by straight lines."""
    jump = (window + 9) // 10
    previous, half = 0, window // 2
    # Away from the ends every window has the same weights, and a line's middle is their mean.
    weights = stack_floats(half if window < min(values.size, LONGEST_KEPT_WINDOW) else 0)
    total = -1.0
    for k in range(weights.size):
        weights[k] = _tricube(k / half)
        total += 2.0 * weights[k]
    out[0] = _local_fit(values, window, degree, 0)
    while previous < values.size - 1:
        at = min(previous + jump, values.size - 1)
        if weights.size and half <= at < values.size - half:
            level = values[at]
            for k in range(1, half):
                level += weights[k] * (values[at - k] + values[at + k])
            out[at] = level / total
        else:
            out[at] = _local_fit(values, window, degree, at)
        slope = (out[at] - out[previous]) / (at - previous)
        for t in range(previous + 1, at):
            out[t] = out[previous] + slope * (t - previous)
        previous = at


@routine
def _local_fit(values: Floats, window: int, degree: int, at: int) -> float:
    """The tricube-weighted mean or line through the nearest `window` points."""
    size = values.size
    left = max(0, min(at - window // 2, size - window))
    right = min(size, left + window)
    reach = max(at - left, right - 1 - at) + max(window - size, 0) // 2
    per_step = 1.0 / reach
    total = sum_x = sum_xx = sum_y = sum_xy = 0.0
    for t in range(left, right):
        x = float(t - at)
        weight = _tricube(abs(x) * per_step)
        total += weight
        sum_x += weight * x
        sum_xx += weight * x * x
        sum_y += weight * values[t]
        sum_xy += weight * x * values[t]
    centre, level = sum_x / total, sum_y / total
    spread = sum_xx / total - centre * centre
    if degree == 0 or not spread > (0.001 * (size - 1)) ** 2:
        return level
    return level - centre * (sum_xy / total - centre * level) / spread


@routine
def _tricube(distance: float) -> float:
    if distance > 0.999:
        return 0.0
    return 1.0 if distance <= 0.001 else (1.0 - distance**3) ** 3
