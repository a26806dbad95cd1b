"""Smoothing the sizes of demands, and apart from them their intervals or their probability."""

import math
from typing import NamedTuple

from nightcast.numerics.jit import (
    Floats,
    Ints,
    LaneBuffer,
    Lanes,
    Matrix,
    kernel,
    lane,
    routine,
    splat,
    stack_floats,
    stack_lanes,
    view_lanes,
)
from nightcast.numerics.linear import fill, magnitude
from nightcast.numerics.optimise import (
    FIRST_DAMPING,
    Stop,
    block_count,
    gauss_newton,
    minimise,
    spread,
)

METHODS = ("croston", "sba", "tsb")
CROSTON, SBA, TSB = range(3)
# A point. Under TSB the timing is a probability of demand, otherwise an interval.
SIZE, SIZE_WEIGHT, TIMING, TIMING_WEIGHT = range(4)
PARAMETERS = 4
FIRST_WEIGHT = 0.05


class Problem(NamedTuple):
    values: Floats
    method: int
    rates: LaneBuffer


@routine
def smooth(values: Floats, method: int, point: Floats, block: int, rates: LaneBuffer) -> Lanes:
    """The rate expected before each point (NaN until the first demand), and after the last."""
    size, size_weight = spread(point, SIZE, block), spread(point, SIZE_WEIGHT, block)
    timing, timing_weight = spread(point, TIMING, block), spread(point, TIMING_WEIGHT, block)
    correction = 1.0 - 0.5 * timing_weight if method == SBA else splat(1.0)
    rate, waited, started = splat(math.nan), 0.0, False
    for t in range(values.size):
        rates[t] = rate
        if math.isnan(values[t]):
            continue
        waited += 1.0
        demanded = values[t] > 0.0
        if started and method == TSB:
            timing += timing_weight * ((1.0 if demanded else 0.0) - timing)
        if started and demanded:
            size += size_weight * (values[t] - size)
            if method != TSB:
                timing += timing_weight * (waited - timing)
        if demanded:
            waited, started = 0.0, True
        if started:
            rate = size * timing if method == TSB else correction * size / timing
    return rate


@routine
def objective(problem: Problem, point: Floats, gradient: Floats, curvature: Matrix) -> float:
    values, blocks = problem.values, block_count(PARAMETERS)
    scored = 0
    for block in range(blocks):
        errors = problem.rates + block * values.size
        smooth(values, problem.method, point, block, errors)
        scored = 0
        for t in range(values.size):
            error = values[t] - errors[t]
            known = not math.isnan(lane(error, 0))
            errors[t] = error if known else splat(0.0)
            scored += 1 if known else 0
    return gauss_newton(
        problem.rates, values.size, scored, stack_lanes(blocks), gradient, curvature
    )


@kernel
def estimate_all(
    values: Floats,
    offsets: Ints,
    method: int,
    weight: float,
    work: Floats,
    rates: Floats,
    points: Matrix,
) -> None:
    """Minimise the squared one-step errors. A `weight` other than NaN fixes both weights."""
    lower, upper = stack_floats(PARAMETERS), stack_floats(PARAMETERS)
    for i in range(offsets.size - 1):
        series, point = values[offsets[i] : offsets[i + 1]], points[i]
        unit = magnitude(series)
        demands = seen = waited = longest = 0
        total = largest = 0.0
        negative = False
        for t in range(series.size):
            work[t] = series[t] / unit
            negative |= work[t] < 0.0
            waited += 0 if math.isnan(work[t]) else 1
            if work[t] > 0.0:
                total, largest = total + work[t], max(largest, work[t])
                demands, seen, longest = demands + 1, seen + waited, max(longest, waited)
                waited = 0
        if negative or demands < 2:
            fill(point, math.nan)
            continue
        point[SIZE], upper[SIZE] = total / demands, largest
        point[TIMING], lower[TIMING], upper[TIMING] = seen / demands, 1.0, longest
        if method == TSB:
            point[TIMING], lower[TIMING], upper[TIMING] = demands / seen, 0.0, 1.0
        for field in (SIZE_WEIGHT, TIMING_WEIGHT):
            point[field], lower[field], upper[field] = FIRST_WEIGHT, 0.0, 1.0
            if not math.isnan(weight):
                point[field] = lower[field] = upper[field] = weight
        problem = Problem(work[: series.size], method, view_lanes(rates))
        minimise(objective, problem, point, lower, upper, Stop(1e-4, math.inf, 100), FIRST_DAMPING)
        point[SIZE] *= unit


@kernel
def filter_all(
    values: Floats,
    offsets: Ints,
    method: int,
    points: Matrix,
    work: Floats,
    fitted: Floats,
    final: Floats,
) -> None:
    rates = view_lanes(work)
    for i in range(offsets.size - 1):
        series = values[offsets[i] : offsets[i + 1]]
        final[i] = lane(smooth(series, method, points[i], 0, rates), 0)
        for t in range(series.size):
            fitted[offsets[i] + t] = lane(rates[t], 0)
