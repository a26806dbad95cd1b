"""Classical decomposition, by a centred moving average."""

from nightcast.numerics.jit import Floats, routine, stack_floats
from nightcast.numerics.linear import fill


@routine
def seasonal_indices(values: Floats, multiplicative: bool, indices: Floats) -> None:
    """One index per position in the cycle, from a complete series of two cycles or more."""
    period = indices.size
    half = period // 2
    counts = stack_floats(period)
    fill(indices, 0.0)
    for t in range(half, values.size - half):
        total = 0.0 if period % 2 else -0.5 * (values[t - half] + values[t + half])
        for s in range(t - half, t + half + 1):
            total += values[s]
        trend = total / period
        indices[t % period] += values[t] / trend if multiplicative else values[t] - trend
        counts[t % period] += 1.0
    mean = 0.0
    for j in range(period):
        indices[j] /= counts[j]
        mean += indices[j] / period
    for j in range(period):
        indices[j] = indices[j] / mean if multiplicative else indices[j] - mean
