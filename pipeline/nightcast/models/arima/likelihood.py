"""The Gaussian likelihood of a regression with ARMA errors, with its derivatives.

A point is the ARMA coefficients, then the constant's mean if there is one, then the regressors'.
"""

import math
from typing import NamedTuple

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import Differenced
from nightcast.models.arima.filters import (
    Factors,
    Polynomial,
    conditional_filter,
    kalman_filter,
    schur_filter,
    state_size,
    stationary_generators,
)
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    Ints,
    LaneBuffer,
    Matrix,
    all_below,
    nudge,
    routine,
    splat,
    stack_ints,
    stack_lanes,
)
from nightcast.numerics.optimise import (
    ABANDON,
    STEP,
    block_count,
    gauss_newton,
    is_no_lower,
    spread,
)
from nightcast.numerics.polynomials import reflect_roots, roots_beyond

# Of a descent: the objective to beat, and how many steps in a row have ended inside the margin
LOWEST, STRIKES = range(2)
MOST_STRIKES = 2
LARGEST_VARIANCE = 1e9  # nearer a unit root than this, rounding swamps the likelihood


class Orders(NamedTuple):
    p: int
    q: int
    seasonal_p: int
    seasonal_q: int
    constant: int


class Problem(NamedTuple):
    series: Differenced
    orders: Orders
    conditional: bool
    settled: float  # the prediction variance from which the filter's gain is taken as final
    margin: float  # a descent that keeps a root within this radius is abandoned; zero for none
    progress: Floats  # at LOWEST and STRIKES


@routine
def orders_of(model: Floats) -> Orders:
    return Orders(
        int(model[layout.P]),
        int(model[layout.Q]),
        int(model[layout.SEASONAL_P]),
        int(model[layout.SEASONAL_Q]),
        int(model[layout.CONSTANT]),
    )


@routine
def arma_count(orders: Orders) -> int:
    return orders.p + orders.q + orders.seasonal_p + orders.seasonal_q


@routine
def room_for_state(series: Differenced, orders: Orders) -> int:
    seasonal = max(orders.seasonal_p, orders.seasonal_q) * series.period
    return max(orders.p, orders.q) + seasonal + series.gaps.differencing.size + 3


@routine
def clear_of_unit_circle(point: Floats, orders: Orders, period: int, margin: float) -> bool:
    start = 0
    for factor in range(4):
        radius = margin if factor < 2 else margin ** float(period)
        if not roots_beyond(point[start : start + orders[factor]], _sign(factor), radius):
            return False
        start += orders[factor]
    return True


@routine
def is_stationary(point: Floats, orders: Orders) -> bool:
    seasonal = point[orders.p + orders.q :][: orders.seasonal_p]
    return roots_beyond(point[: orders.p], -1.0, 1.0) and roots_beyond(seasonal, -1.0, 1.0)


@routine
def reflect(point: Floats, orders: Orders, ar_too: bool) -> None:
    """Make the MA factors invertible, and on request the AR factors stationary."""
    start = 0
    for factor in range(4):
        if ar_too or factor % 2:
            reflect_roots(point[start : start + orders[factor]], _sign(factor))
        start += orders[factor]


@routine
def _sign(factor: int) -> float:
    return 1.0 if factor % 2 else -1.0


@routine
def invertible_objective(
    problem: Problem, point: Floats, gradient: Floats, curvature: Matrix
) -> float:
    if not problem.conditional:
        reflect(point, problem.orders, False)
    value, progress = objective(problem, point, gradient, curvature), problem.progress
    if value < progress[LOWEST]:
        is_clear = not problem.margin or clear_of_unit_circle(
            point, problem.orders, problem.series.period, problem.margin
        )
        progress[STRIKES] = 0 if is_clear or progress[LOWEST] == math.inf else progress[STRIKES] + 1
        progress[LOWEST] = value
    return ABANDON if progress[STRIKES] == MOST_STRIKES else value


@routine
def objective(problem: Problem, point: Floats, gradient: Floats, curvature: Matrix) -> float:
    series, orders = problem.series, problem.orders
    size, blocks = series.response.size, block_count(point.size)
    # Zeroing room costs as much as a pass over a short series, so each filter gets only its own.
    room = room_for_state(series, orders)
    if not series.gaps.present:
        room = 0 if problem.conditional else room - series.gaps.differencing.size
    u = stack_lanes(4 * room + arma_count(orders) + blocks)
    v, log_determinants, terms = u + room, u + 2 * room, u + (2 * room + blocks)
    lags, errors = stack_ints(2 * room), series.response
    for k in range(arma_count(orders), point.size):
        column = series.design[k - arma_count(orders) + 1 - orders.constant]
        _subtract(errors, point[k], column, series.errors[:size])
        errors = series.errors
    observed = series.observed
    for block in range(blocks):
        w = series.residuals + block * size
        ar, ma = start_block(series, orders, point, errors, block, terms, lags, w)
        if problem.conditional:
            observed = conditional_filter(w, size, ar, ma, series.gaps)
        elif not (stationary_generators(ar, ma, u, v) and all_below(u[0], LARGEST_VARIANCE)):
            return math.inf
        elif series.gaps.present:
            log_determinants[block] = kalman_filter(
                w, size, ar, ma, u, series.gaps, point, 0, problem.settled
            )
        else:
            log_determinants[block] = schur_filter(w, size, ar, ma, u, v, problem.settled)
        if block == 0 and problem.progress[LOWEST] < math.inf:
            lowest = problem.progress[LOWEST] * observed / series.observed
            if is_no_lower(w, size, observed, log_determinants[0], lowest):
                return math.inf
    if observed < 1:
        return math.inf
    value = gauss_newton(series.residuals, size, observed, log_determinants, gradient, curvature)
    if observed != series.observed:
        # Candidates condition on different numbers of points; weigh them all as the whole series.
        weight = series.observed / observed
        value *= weight
        for i in range(point.size):
            gradient[i] *= weight
            for j in range(point.size):
                curvature[i, j] *= weight
    return value


@routine
def _subtract(values: Floats, coefficient: float, column: Floats, out: Floats) -> None:
    for t in range(out.size):
        out[t] = values[t] - coefficient * column[t]


@routine
def start_block(
    series: Differenced,
    orders: Orders,
    point: Floats,
    errors: Floats,
    block: int,
    terms: LaneBuffer,
    lags: Ints,
    w: LaneBuffer,
) -> tuple[Polynomial, Polynomial]:
    """Multiply out a block's AR and MA polynomials, and set w to the AR one times the errors.

    `terms` has a zeroed room for each polynomial, half as long as `lags`, and then their factors.
    With no room, the polynomials have only their degrees and factors.
    """
    p, q, seasonal_p, seasonal_q, constant = orders
    size, period, room = series.response.size, series.period, lags.size // 2
    first = arma_count(orders)
    ar_factors = Factors(terms + 2 * room, p, seasonal_p, period)
    ma_factors = Factors(terms + (2 * room + p + seasonal_p), q, seasonal_q, period)
    for k in range(p + seasonal_p):
        ar_factors.terms[k] = -spread(point, k if k < p else k + q, block)
    for k in range(q + seasonal_q):
        ma_factors.terms[k] = spread(point, k + p if k < q else k + p + seasonal_p, block)
    ar = _multiply_out(ar_factors, terms, lags)
    ma = _multiply_out(ma_factors, terms + room, lags[room:])

    moved, stop = max(first, block * WIDTH - 1), min(point.size, (block + 1) * WIDTH - 1)
    # One pass takes the first moved regressor and two plain AR terms, which is most often all.
    column = series.design[moved - first + 1 - constant] if moved < stop else errors
    step = nudge(0.0, moved + 1 - block * WIDTH, STEP if moved < stop else 0.0)
    at_once = p <= 2 and stop - moved <= 1
    near = ar_factors.terms[0] if at_once and p > 0 else splat(0.0)
    far = ar_factors.terms[1] if at_once and p > 1 else splat(0.0)
    last = before = splat(0.0)
    for t in range(size):
        error = errors[t] - step * column[t]
        w[t], last, before = error + near * last + far * before, error, last
    for k in range(moved + 1, stop):
        column = series.design[k - first + 1 - constant]
        step = nudge(0.0, k + 1 - block * WIDTH, STEP)
        for t in range(size):
            w[t] -= step * column[t]
    _apply_factor(w, size, ar_factors.terms, 0 if at_once else p, 1)
    _apply_factor(w, size, ar_factors.terms + p, seasonal_p, period)
    for t in range(size, size + min(state_size(ar, ma, series.gaps) + 2, room)):
        w[t] = splat(0.0)
    return ar, ma


@routine
def _multiply_out(factors: Factors, terms: LaneBuffer, lags: Ints) -> Polynomial:
    used = highest = 0
    for k in range(factors.seasonal + 1 if lags.size else 0):
        outer = factors.terms[factors.plain + k - 1] if k else splat(1.0)
        for j in range(factors.plain + 1):
            lag = k * factors.period + j
            so_far = terms[lag] if 0 < lag <= highest else splat(0.0)
            terms[lag] = so_far + (outer * factors.terms[j - 1] if j else outer)
            if lag > highest:
                lags[used] = highest = lag
                used += 1
    degree = factors.plain + factors.seasonal * factors.period
    return Polynomial(terms, degree, lags[:used], factors)


@routine
def _apply_factor(w: LaneBuffer, size: int, terms: LaneBuffer, count: int, stride: int) -> None:
    """Multiply by 1 + terms[0] B^stride + ..., in place."""
    if count == 0:
        return
    settled = min(count * stride, size)
    if count == 1:
        first = terms[0]
        for t in range(size - 1, settled - 1, -1):
            w[t] += first * w[t - stride]
    elif count == 2:
        first, second = terms[0], terms[1]
        for t in range(size - 1, settled - 1, -1):
            w[t] = w[t] + first * w[t - stride] + second * w[t - 2 * stride]
    else:
        for t in range(size - 1, settled - 1, -1):
            total = w[t]
            for j in range(count):
                total += terms[j] * w[t - (j + 1) * stride]
            w[t] = total
    for t in range(settled - 1, stride - 1, -1):
        total, j, past = w[t], 0, t - stride
        while j < count and past >= 0:
            total += terms[j] * w[past]
            j += 1
            past -= stride
        w[t] = total
