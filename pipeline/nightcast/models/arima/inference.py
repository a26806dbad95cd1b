"""What one estimated model says of a series: innovations, forecasts and standard errors."""

import math

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import LEVELS, Workspace, set_design, standardise
from nightcast.models.arima.filters import (
    SETTLED,
    conditional_filter,
    kalman_filter,
    smooth_gaps,
    state_size,
    stationary_generators,
)
from nightcast.models.arima.likelihood import (
    LOWEST,
    Problem,
    arma_count,
    objective,
    orders_of,
    room_for_state,
    start_block,
)
from nightcast.numerics.gaps import interpolate
from nightcast.numerics.jit import (
    Floats,
    Matrix,
    lane,
    routine,
    stack_floats,
    stack_ints,
    stack_lanes,
    stack_matrix,
)
from nightcast.numerics.linear import cholesky, cholesky_solve, copy, fill

SIGMA, LOG_LIK, OBSERVED = range(3)
UNMOVED = -1  # a block whose lanes all hold the point itself
HESSIAN_STEP = 1e-4


@routine
def filter_series(
    errors: Floats,
    model: Floats,
    regression: Floats,
    period: int,
    conditional: bool,
    smoothing: bool,
    work: Workspace,
    record: Floats,
    fitted: Floats,
    sd: Floats,
    summary: Floats,
) -> None:
    """Filter a series less its regressors. Steps to forecast are missing values at its end.

    `fitted` gets the series less its innovations, and predictions where it is missing, or the
    smoothed values on request. `sd` gets the predictions' standard deviations, in sigmas.
    """
    orders = orders_of(model)
    series = standardise(errors, int(model[layout.D]), int(model[layout.SEASONAL_D]), period, work)
    size, gaps, w, unit = series.response.size, series.gaps, series.residuals, series.unit
    lead_in, room = errors.size - size, room_for_state(series, orders)
    mean = regression[0] / unit if orders.constant else 0.0
    for t in range(size):
        series.errors[t] = series.response[t] - mean
    point = model[layout.ARMA : layout.ARMA + arma_count(orders)]
    terms, lags = stack_lanes(2 * room + point.size), stack_ints(2 * room)
    ar, ma = start_block(series, orders, point, series.errors, UNMOVED, terms, lags, w)
    u = stack_lanes(2 * room)
    if not stationary_generators(ar, ma, u, u + room):
        return
    recorded = state_size(ar, ma, gaps) + 1 if smoothing else 2
    log_determinant = lane(kalman_filter(w, size, ar, ma, u, gaps, record, recorded, SETTLED), 0)
    used = series.observed
    if conditional:
        start_block(series, orders, point, series.errors, UNMOVED, terms, lags, w)
        used, log_determinant = conditional_filter(w, size, ar, ma, gaps), 0.0

    squares = 0.0
    for t in range(size):
        squares += lane(w[t], 0) ** 2
    if squares < size * 1e-26:  # rounding error: the fit is exact
        squares = 0.0
    coefficients = point.size
    for value in regression:
        coefficients += 0 if math.isnan(value) else 1
    sigma = unit * math.sqrt(squares / (series.observed - coefficients))
    log_variance = math.log(2.0 * math.pi * squares / used) + 2.0 * math.log(unit)
    summary[SIGMA], summary[OBSERVED] = sigma, series.observed
    summary[LOG_LIK] = -0.5 * (series.observed * (1.0 + log_variance) + log_determinant)

    corrections = work.rows[LEVELS, : errors.size]
    fill(corrections, 0.0)
    if smoothing:
        smooth_gaps(record, size, ar, ma, gaps, corrections)
    for t in range(0 if smoothing else size):
        missing = gaps.missing[lead_in + t]
        corrections[lead_in + t] = -record[2 * t] if missing else -lane(w[t], 0)
        sd[lead_in + t] = math.sqrt(record[2 * t + 1])
    copy(errors, fitted)
    interpolate(fitted)
    for t in range(errors.size):
        fitted[t] += unit * corrections[t]


@routine
def standard_errors(
    values: Floats,
    regressors: Matrix,
    first: int,
    model: Floats,
    period: int,
    conditional: bool,
    work: Workspace,
    out: Floats,
) -> None:
    """From the Hessian of the likelihood, into the places of the model's coefficients."""
    orders = orders_of(model)
    d, seasonal_d = int(model[layout.D]), int(model[layout.SEASONAL_D])
    series = standardise(values, d, seasonal_d, period, work)
    units = stack_floats(regressors.shape[0])
    set_design(series, regressors, first, d, seasonal_d, units)

    places, scales = stack_ints(model.size), stack_floats(model.size)
    count = kept = 0
    for place in range(layout.ARMA, model.size):
        if not math.isnan(model[place]):
            k = place - (model.size - units.size)
            places[count] = place
            scales[count] = 1.0 if k < -1 else series.unit
            if k >= 0:
                scales[count] /= units[k]
                kept += 1
                copy(series.design[k + 1, : series.response.size], series.design[kept])
            count += 1
    point, gradient, moved = stack_floats(count), stack_floats(count), stack_floats(count)
    approximate, hessian = stack_matrix(count, count), stack_matrix(count, count)
    scratch = stack_matrix(count, count)
    for i in range(count):
        point[i] = model[places[i]] / scales[i]
    progress = stack_floats(2)
    progress[LOWEST] = math.inf
    problem = Problem(series, orders, conditional, SETTLED, 0.0, progress)
    if objective(problem, point, gradient, approximate) == math.inf:
        return
    for i in range(count):
        # Step towards zero, and so away from the edge of stationarity.
        step = -HESSIAN_STEP if point[i] > 0.0 else HESSIAN_STEP
        point[i] += step
        valid = objective(problem, point, moved, scratch) < math.inf
        point[i] -= step
        for j in range(count):
            slope = (moved[j] - gradient[j]) / step if valid else math.nan
            hessian[i, j] += 0.5 * slope
            hessian[j, i] += 0.5 * slope
    if not cholesky(hessian):
        hessian = approximate
        if not cholesky(hessian):
            return
    for i in range(count):
        fill(moved, 0.0)
        moved[i] = 1.0
        cholesky_solve(hessian, moved)
        out[places[i]] = math.sqrt(moved[i]) * scales[i]
