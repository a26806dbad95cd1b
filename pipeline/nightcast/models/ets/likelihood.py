"""The smoothing recursion and its likelihood.

A point holds alpha; beta, gamma and phi if the form has them; then the initial level, slope and
all seasonal states but the last. Beta and gamma are fractions of the room that alpha leaves
them, which makes the usual region a box.
"""

import math
from typing import Any, NamedTuple

from nightcast.models.ets import layout
from nightcast.numerics.jit import (
    Floats,
    LaneBuffer,
    Matrix,
    all_below,
    lane,
    lane_abs,
    lane_log,
    routine,
    splat,
    stack_floats,
    stack_lanes,
)
from nightcast.numerics.optimise import block_count, gauss_newton, spread
from nightcast.numerics.polynomials import roots_beyond

SMALLEST = 1e-4  # of a smoothing parameter
ADMISSIBLE_RADIUS = 1.0 - 1e-6


class Problem(NamedTuple):
    values: Floats  # scaled to about one
    observed: int
    error: int
    trend: int
    season: int
    period: int  # 1 without a season
    fixed: Floats  # the user's parameters in their `layout` places, otherwise NaN
    residuals: LaneBuffer


@routine
def advance(
    value: Any, seen: bool, level: Any, slope: Any, season: Any, model: Any, multiplies: bool
) -> tuple[Any, Any, Any, Any]:
    """The prediction of `value`, then the states after it: on floats, lanes or arrays."""
    slope = slope * model[layout.PHI]
    level = level + slope
    prediction = level * season if multiplies else level + season
    if not seen:
        return prediction, level, slope, season
    surprise = seasonal_surprise = value - prediction
    if multiplies:
        relative = surprise / prediction
        surprise, seasonal_surprise = relative * level, relative * season
    return (
        prediction,
        level + model[layout.ALPHA] * surprise,
        slope + model[layout.BETA] * surprise,
        season + model[layout.GAMMA] * seasonal_surprise,
    )


@routine
def unpack(problem: Problem, point: Floats, block: int, model: LaneBuffer) -> None:
    """A block's lanes of the model in `layout`, with zero for what the form lacks."""
    for field in range(layout.ALPHA, layout.SEASONS + 1):
        model[field] = splat(0.0)
    model[layout.ALPHA] = alpha = spread(point, 0, block)
    at = 1
    for field, present in ((layout.BETA, problem.trend), (layout.GAMMA, problem.season)):
        if present:
            room = alpha if field == layout.BETA else 1.0 - alpha
            model[field] = SMALLEST + spread(point, at, block) * (room - SMALLEST)
            if not math.isnan(problem.fixed[field]):
                model[field] = splat(problem.fixed[field])
            at += 1
    model[layout.PHI] = splat(1.0)
    if problem.trend == layout.DAMPED:
        model[layout.PHI] = spread(point, at, block)
        at += 1
    for field in range(layout.LEVEL, layout.SLOPE + 1 if problem.trend else layout.SLOPE):
        model[field] = spread(point, at, block)
        at += 1
    last = splat(float(problem.period) if problem.season == layout.MULTIPLICATIVE else 0.0)
    for j in range(problem.period - 1):
        model[layout.SEASONS + j] = spread(point, at + j, block)
        last -= model[layout.SEASONS + j]
    model[layout.SEASONS + problem.period - 1] = last


@routine
def objective(problem: Problem, point: Floats, gradient: Floats, curvature: Matrix) -> float:
    values, period = problem.values, problem.period
    multiplies = problem.season == layout.MULTIPLICATIVE
    relative = problem.error == layout.MULTIPLICATIVE
    blocks = block_count(point.size)
    model, log_determinants = stack_lanes(layout.SEASONS + period), stack_lanes(blocks)
    seasons = model + layout.SEASONS
    for block in range(blocks):
        unpack(problem, point, block, model)
        if multiplies and not all_below(-seasons[period - 1], 0.0):
            return math.inf
        if block == 0 and problem.trend and problem.season and not _admissible(model, period):
            return math.inf
        residuals = problem.residuals + block * values.size
        level, slope, product = model[layout.LEVEL], model[layout.SLOPE], splat(1.0)
        j = 0
        for t in range(values.size):
            value, seen = values[t], not math.isnan(values[t])
            prediction, level, slope, seasons[j] = advance(
                value, seen, level, slope, seasons[j], model, multiplies
            )
            j = j + 1 if j + 1 < period else 0
            if not seen:
                residuals[t] = splat(0.0)
            elif relative:
                residuals[t] = (value - prediction) / prediction
                product *= prediction
            else:
                residuals[t] = value - prediction
            if relative and (t % 32 == 31 or t == values.size - 1):
                log_determinants[block] += 2.0 * lane_log(lane_abs(product))
                product = splat(1.0)
    return gauss_newton(
        problem.residuals, values.size, problem.observed, log_determinants, gradient, curvature
    )


@routine
def _admissible(model: LaneBuffer, period: int) -> bool:
    """Whether distant observations fade from the forecasts (Hyndman, Akram and Archibald, 2008)."""
    alpha, beta = lane(model[layout.ALPHA], 0), lane(model[layout.BETA], 0)
    gamma, phi = lane(model[layout.GAMMA], 0), lane(model[layout.PHI], 0)
    polynomial = stack_floats(period + 1)
    for j in range(1, period):
        polynomial[j] = alpha + beta - alpha * phi
    polynomial[0] = alpha + beta - phi
    polynomial[period - 1] += gamma - 1.0
    polynomial[period] = phi * (1.0 - alpha - gamma)
    return roots_beyond(polynomial, 1.0, ADMISSIBLE_RADIUS)
