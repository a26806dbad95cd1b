"""A series made ready for the ARMA likelihood: filled, differenced and standardised."""

import math
from typing import NamedTuple

from nightcast.models.arima.filters import Gaps
from nightcast.numerics.gaps import interpolate, observed_span
from nightcast.numerics.jit import (
    Floats,
    LaneBuffer,
    Matrix,
    routine,
    stack_floats,
    stack_matrix,
    view_lanes,
)
from nightcast.numerics.linear import back_substitute, copy, dot, fill, gram_schmidt, magnitude
from nightcast.numerics.seasonal.stl import WORK_ROWS, sum_of_squares
from nightcast.numerics.unit_roots import ROUNDING, difference

RESPONSE, MISSING, DIFFERENCING, ERRORS, LEVELS, STRETCH, TESTS = range(7)
ROWS = TESTS + WORK_ROWS + 2
CONSTANT_COLUMN = 1e-9  # the spread below which a regressor scaled to about one is constant


class Workspace(NamedTuple):
    rows: Matrix  # ROWS rows, each longer than any series with its horizon and two periods
    design: Matrix  # a row for the constant and for each regressor
    basis: Matrix  # one row more
    residuals: Floats  # aligned
    covariance: Floats  # aligned


class Differenced(NamedTuple):
    response: Floats
    unit: float  # the response's unit, in the data's
    design: Matrix  # ones, then the regressors that are kept
    errors: Floats  # scratch
    observed: int
    period: int
    gaps: Gaps
    residuals: LaneBuffer


@routine
def standardise(
    values: Floats, d: int, seasonal_d: int, period: int, work: Workspace
) -> Differenced:
    """Prepare a series that starts with an observed value. Its design is left unset."""
    size = values.size
    response, missing = work.rows[RESPONSE, :size], work.rows[MISSING, :size]
    unit = magnitude(values)
    present = 0
    for t in range(size):
        response[t] = values[t] / unit
        missing[t] = 1.0 if math.isnan(values[t]) else 0.0
        present += 1 - int(missing[t])
    interpolate(response)
    response = response[: difference(response, d, seasonal_d, period)]
    # Steps to forecast must not move the scale, or results would round by the horizon.
    seen = response[: max(response.size - (size - observed_span(values)[1]), 1)]
    spread = math.sqrt(sum_of_squares(seen) / seen.size)
    if spread > ROUNDING:
        unit *= spread
        for t in range(response.size):
            response[t] /= spread

    polynomial = work.rows[DIFFERENCING, : d + seasonal_d * period + 1]
    fill(polynomial, 0.0)
    polynomial[0] = 1.0
    for k in range(d + seasonal_d):
        lag = 1 if k < d else period
        for j in range(polynomial.size - 1, lag - 1, -1):
            polynomial[j] -= polynomial[j - lag]
    return Differenced(
        response,
        unit,
        work.design,
        work.rows[ERRORS],
        present - (polynomial.size - 1),
        period,
        Gaps(present < size, missing, polynomial, view_lanes(work.covariance)),
        view_lanes(work.residuals),
    )


@routine
def set_design(
    series: Differenced, regressors: Matrix, first: int, d: int, seasonal_d: int, units: Floats
) -> bool:
    """Treat each regressor as the response was, from point `first` of `regressors` on.

    `units` gets the size of each, or zero for one that says nothing. Returns whether
    differencing made a regressor constant.
    """
    size = series.gaps.missing.size
    fill(series.design[0, : series.response.size], 1.0)
    flattened = False
    for k in range(regressors.shape[0]):
        column = series.design[k + 1, :size]
        unit = magnitude(regressors[k, first : first + size])
        for t in range(size):
            column[t] = math.nan if series.gaps.missing[t] else regressors[k, first + t] / unit
        interpolate(column)
        floor = size * CONSTANT_COLUMN**2
        varies = sum_of_squares(column) > floor
        column = column[: difference(column, d, seasonal_d, series.period)]
        flattened |= varies and not sum_of_squares(column) > floor
        squares = dot(column, column, column.size)
        spread = math.sqrt(squares / column.size) if varies and squares > floor else 0.0
        units[k] = unit * spread
        for t in range(column.size):
            column[t] = column[t] / spread if spread else 0.0
    return flattened


@routine
def least_squares(
    series: Differenced, constant: int, count: int, basis: Matrix, solution: Floats
) -> float:
    """Regress on `count` regressors, and the constant if it is 1; return the sum of squares.

    The solution is NaN for a column that earlier ones explain. The residuals are left in the
    row of `basis` that follows the columns.
    """
    size, columns = series.response.size, count + constant
    for k in range(columns):
        copy(series.design[k + 1 - constant, :size], basis[k])
    copy(series.response, basis[columns])
    triangle = stack_matrix(columns + 1, columns + 1)
    gram_schmidt(basis, columns, size, triangle)
    back_substitute(triangle, columns, columns, solution)
    for k in range(columns):
        if not triangle[k, k]:
            solution[k] = math.nan
    return dot(basis[columns], basis[columns], size)


@routine
def rank_of(series: Differenced, constant: int, count: int, basis: Matrix) -> int:
    """Of `count` regressors, and the constant if it is 1."""
    solution, rank = stack_floats(count + 1), 0
    least_squares(series, constant, count, basis, solution)
    for k in range(count + constant):
        rank += not math.isnan(solution[k])
    return rank


@routine
def drop_collinear(series: Differenced, constant: int, basis: Matrix, units: Floats) -> int:
    """Close up the design over regressors that say nothing new. Returns how many are kept."""
    solution = stack_floats(units.size + 1)
    if units.size:
        least_squares(series, constant, units.size, basis, solution)
    kept = 0
    for k in range(units.size):
        if math.isnan(solution[k + constant]):
            units[k] = 0.0
        else:
            kept += 1
            copy(series.design[k + 1, : series.response.size], series.design[kept])
    return kept
