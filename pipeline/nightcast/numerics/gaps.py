"""Working around missing values."""

import math

from nightcast.numerics.jit import Floats, routine


@routine
def interpolate(values: Floats) -> None:
    """Fill missing values along straight lines, and level at the two ends."""
    previous = -1
    for t in range(values.size):
        if math.isnan(values[t]):
            continue
        slope = (values[t] - values[previous]) / (t - previous) if previous >= 0 else 0.0
        for s in range(previous + 1, t):
            values[s] = values[t] - slope * (t - s)
        previous = t
    if previous >= 0:
        for s in range(previous + 1, values.size):
            values[s] = values[previous]


@routine
def observed_span(values: Floats) -> tuple[int, int]:
    """The slice from the first observed value to the last."""
    start, stop = 0, values.size
    while stop > 0 and math.isnan(values[stop - 1]):
        stop -= 1
    while start < stop and math.isnan(values[start]):
        start += 1
    return start, stop


@routine
def stretch_to_test(values: Floats, out: Floats) -> int:
    """Copy out the values that a test of stationarity or seasonality sees, and count them.

    That is the longest run without a gap. Where gaps are so scattered that it would discard
    most of the series, they are interpolated instead.
    """
    best_start = best_stop = run_start = observed = 0
    for t in range(values.size):
        if math.isnan(values[t]):
            run_start = t + 1
        else:
            observed += 1
            if t + 1 - run_start > best_stop - best_start:
                best_start, best_stop = run_start, t + 1
    start, stop = observed_span(values)
    if 2 * (best_stop - best_start) >= observed or 4 * observed < 3 * (stop - start):
        start, stop = best_start, best_stop
    stretch = out[: stop - start]
    for t in range(stretch.size):
        stretch[t] = values[start + t]
    interpolate(stretch)
    return stretch.size
