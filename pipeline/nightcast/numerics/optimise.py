"""Levenberg-Marquardt for Gaussian likelihoods whose variance is concentrated out.

A model evaluates its residuals in blocks of lanes. The first lane holds the point itself, and
lane j + 1 the point with parameter j moved by STEP, so that a pass yields a Jacobian too.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    LaneBuffer,
    Lanes,
    Matrix,
    lane,
    nudge,
    routine,
    splat,
    stack_floats,
    stack_lanes,
    stack_matrix,
)
from nightcast.numerics.linear import cholesky, cholesky_solve, copy

STEP = 2.0**-22
SMALLEST_SUM_OF_SQUARES = 1e-250
FIRST_DAMPING = 0.3
RETRY_DAMPING = 0.1  # the least after a step that failed
ABANDON = -math.inf  # in place of an objective, ends a descent that is of no use
HOPE = 4.0  # a fit may yet gain this many times what its next step promises


class Stop(NamedTuple):
    tolerance: float  # converged once a step promises less log likelihood than this
    rival: float  # give up once the objective has no prospect of falling below this
    evaluations: int


@routine
def block_count(parameters: int) -> int:
    return parameters // WIDTH + 1


@routine
def spread(point: Floats, position: int, block: int) -> Lanes:
    """One parameter across the lanes of a block."""
    return nudge(point[position], position + 1 - block * WIDTH, STEP)


@routine
def is_no_lower(
    residuals: LaneBuffer, size: int, observed: int, log_determinant: Lanes, objective: float
) -> bool:
    """Whether a point is sure not to beat an objective. Its first block is enough to tell."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for t in range(0, size - 3, 4):
        a, b, c, d = residuals[t], residuals[t + 1], residuals[t + 2], residuals[t + 3]
        s0, s1, s2, s3 = s0 + a * a, s1 + b * b, s2 + c * c, s3 + d * d
    for t in range(size - size % 4, size):
        s0 += residuals[t] * residuals[t]
    squares = lane(s0 + s1 + s2 + s3, 0) + SMALLEST_SUM_OF_SQUARES
    return 0.5 * (observed * math.log(squares / observed) + lane(log_determinant, 0)) > objective


@routine
def gauss_newton(
    residuals: LaneBuffer,
    size: int,
    observed: int,
    log_determinants: LaneBuffer,
    gradient: Floats,
    curvature: Matrix,
) -> float:
    """Minus the log likelihood, less its constant, with the gradient and Gauss-Newton Hessian.

    `residuals` holds `size` entries for each block in turn, and is overwritten.
    """
    count = gradient.size
    blocks = block_count(count)
    log_determinant = lane(log_determinants[0], 0)
    # Scaling by the determinant's geometric mean makes the objective a sum of squares.
    for block in range(blocks - 1, -1, -1):
        column = residuals + block * size
        scale = 1.0 + (log_determinants[block] - log_determinant) * (0.5 / observed)
        base_weight = nudge(1.0, -block * WIDTH, -1.0)
        for t in range(size):
            column[t] = column[t] * scale - base_weight * lane(residuals[t], 0)

    products = stack_lanes(8)
    squares = weight = 0.0
    for left in range(blocks):
        for right in range(left, blocks):
            _cross_products(residuals + left * size, residuals + right * size, size, products)
            if right == 0:
                squares = lane(products[0], 0) + SMALLEST_SUM_OF_SQUARES
                weight = observed / squares / STEP
            for a in range(min(WIDTH, count + 1 - left * WIDTH)):
                i = left * WIDTH + a - 1
                for b in range(min(WIDTH, count + 1 - right * WIDTH)):
                    j = right * WIDTH + b - 1
                    if i >= 0 and j >= 0:
                        curvature[i, j] = curvature[j, i] = lane(products[a], b) * (weight / STEP)
                    elif j >= 0:
                        gradient[j] = lane(products[a], b) * weight
    objective = 0.5 * (observed * math.log(squares / observed) + log_determinant)
    return objective if abs(objective) < math.inf else math.inf


@routine
def _cross_products(left: LaneBuffer, right: LaneBuffer, size: int, out: LaneBuffer) -> None:
    """Each lane of `left` with `right`. Eight sums at once hide the latency of each."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    # The second four are the upper lanes, or with only four lanes, the next step.
    upper, skip = WIDTH - 4, 8 // WIDTH - 1
    for t in range(0, size - skip, 1 + skip):
        a, b, c, d = left[t], right[t], left[t + skip], right[t + skip]
        s0, s1 = s0 + lane(a, 0) * b, s1 + lane(a, 1) * b
        s2, s3 = s2 + lane(a, 2) * b, s3 + lane(a, 3) * b
        s4, s5 = s4 + lane(c, upper) * d, s5 + lane(c, upper + 1) * d
        s6, s7 = s6 + lane(c, upper + 2) * d, s7 + lane(c, upper + 3) * d
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = s0, s1, s2, s3, s4, s5, s6, s7
    for k in range(4 * skip):
        out[k] += out[k + 4]
        if size % 2:
            out[k] += lane(left[size - 1], k) * right[size - 1]


@routine
def minimise(
    evaluate: Callable[[Any, Floats, Floats, Matrix], float],
    problem: Any,
    point: Floats,
    lower: Floats,
    upper: Floats,
    stop: Stop,
    damping: float,
) -> float:
    """Move `point` to a minimum within the bounds, and return the objective there.

    `evaluate` returns infinity outside the model's domain, and may move the point that it is
    given to an equivalent one. Gauss-Newton alone converges slowly when residuals are noise,
    so a secant estimate of the term that it drops is added (Dennis, Gay and Welsch, 1981).
    """
    count = point.size
    gradient, curvature = stack_floats(count), stack_matrix(count, count)
    next_gradient, next_curvature = stack_floats(count), stack_matrix(count, count)
    secant, scratch = stack_matrix(count, count), stack_matrix(count + 3, count)
    step, trial = stack_floats(count), stack_floats(count)
    objective = evaluate(problem, point, gradient, curvature)
    if count == 0 or objective == math.inf:
        return objective
    growth, evaluations, last_gain = 4.0, 1, math.inf
    while evaluations < stop.evaluations and damping < 1e8:
        promise = _damped_step(
            curvature, secant, gradient, damping, point, lower, upper, step, scratch
        )
        if promise < 0.0:
            if not _shrink(secant):
                damping = max(damping * 4.0, 1e-6)
            continue
        if promise < stop.tolerance and last_gain < 30.0 * stop.tolerance:
            break
        momentum = last_gain if evaluations > 1 else HOPE * promise
        if objective - HOPE * promise - momentum > stop.rival:
            break
        for i in range(count):
            trial[i] = min(max(point[i] + step[i], lower[i]), upper[i])
            step[i] = trial[i]
        reached = evaluate(problem, trial, next_gradient, next_curvature)
        if reached == ABANDON:
            return math.inf
        evaluations += 1
        if not reached < objective:
            if promise < stop.tolerance:
                break
            damping, growth = max(damping * growth, RETRY_DAMPING), growth * 2.0
            continue
        relocated = False
        for i in range(count):
            relocated |= trial[i] != step[i]
            step[i] = trial[i] - point[i]
        _update_secant(secant, next_curvature, step, gradient, next_gradient, relocated, scratch)
        last_gain = objective - reached
        damping *= max(0.2, 1.0 - (2.0 * last_gain / promise - 1.0) ** 3)
        objective, growth = reached, 4.0
        copy(trial, point)
        gradient, next_gradient = next_gradient, gradient
        curvature, next_curvature = next_curvature, curvature
    return objective


@routine
def _damped_step(
    curvature: Matrix,
    secant: Matrix,
    gradient: Floats,
    damping: float,
    point: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
    scratch: Matrix,
) -> float:
    """Solve for a step, pinning parameters that reach a bound. Returns the gain it promises."""
    count = point.size
    system, pinned, shift = scratch[:count], scratch[count], scratch[count + 1]
    for i in range(count):
        shift[i] = 0.0
        bound = lower[i] if gradient[i] > 0.0 else upper[i]
        pinned[i] = 1.0 if point[i] == bound else 0.0
    while True:
        for i in range(count):
            total = -gradient[i]
            for j in range(count):
                entry = curvature[i, j] + secant[i, j]
                total -= entry * shift[j]
                system[i, j] = 0.0 if pinned[i] + pinned[j] else entry
            step[i] = shift[i] if pinned[i] else total
            system[i, i] += 1.0 if pinned[i] else damping * (curvature[i, i] + 1.0)
        if not cholesky(system):
            return -1.0
        cholesky_solve(system, step)
        first, reach = -1, 1.0
        for i in range(count):
            room = (upper[i] if step[i] > 0.0 else lower[i]) - point[i]
            if not pinned[i] and abs(room) < reach * abs(step[i]):
                first, reach = i, room / step[i]
        if first < 0:
            break
        pinned[first], shift[first] = 1.0, reach * step[first] * (1.0 + 1e-12)
    promise = 0.0
    for i in range(count):
        slope = gradient[i]
        for j in range(count):
            slope += 0.5 * (curvature[i, j] + secant[i, j]) * step[j]
        promise -= slope * step[i]
    return promise if promise >= 0.0 else -1.0


@routine
def _shrink(secant: Matrix) -> bool:
    """Halve the secant term, or drop it once it is small. False if it was zero already."""
    size = 0.0
    for i in range(secant.shape[0]):
        size += abs(secant[i, i])
    for i in range(secant.shape[0]):
        for j in range(secant.shape[0]):
            secant[i, j] = 0.5 * secant[i, j] if 1.0 < size < 1e6 else 0.0
    return size > 0.0


@routine
def _update_secant(
    secant: Matrix,
    curvature: Matrix,
    step: Floats,
    gradient: Floats,
    next_gradient: Floats,
    forget: bool,
    scratch: Matrix,
) -> None:
    count = step.size
    change, unexplained, image = scratch[0], scratch[1], scratch[2]
    bend = wanted = present = 0.0
    for i in range(count):
        change[i] = left = next_gradient[i] - gradient[i]
        total = 0.0
        for j in range(count):
            left, total = left - curvature[i, j] * step[j], total + secant[i, j] * step[j]
        unexplained[i], image[i] = left, total
        bend += change[i] * step[i]
        wanted += unexplained[i] * step[i]
        present += image[i] * step[i]
    usable = bend > 1e-14 and not forget
    sizing = abs(wanted / present) if abs(wanted) < abs(present) else 1.0
    excess = (wanted - sizing * present) / bend
    for i in range(count):
        unexplained[i] = (unexplained[i] - sizing * image[i] - 0.5 * excess * change[i]) / bend
    for i in range(count):
        for j in range(count):
            correction = unexplained[i] * change[j] + change[i] * unexplained[j]
            secant[i, j] = sizing * secant[i, j] + correction if usable else 0.0
