"""A series made ready for the ARMA likelihood: filled, differenced and standardised."""

import math
from typing import NamedTuple

from nightcast.models.arima.filters import Gaps
from nightcast.numerics.gaps import interpolate, stretch_to_test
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
from nightcast.numerics.stl import WORK_ROWS, seasonal_strength, sum_of_squares
from nightcast.numerics.unit_roots import ROUNDING, STRONG_SEASON, difference, differences_needed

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
    spread = math.sqrt(sum_of_squares(response) / response.size)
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


@routine
def choose_differences(
    values: Floats,
    regressors: Matrix,
    first: int,
    period: int,
    allowed: int,
    seasonal_allowed: int,
    total_limit: int,
    work: Workspace,
) -> tuple[int, int]:
    """D by seasonal strength, then d by KPSS, each among the bits that are set for it."""
    units, solution = stack_floats(regressors.shape[0]), stack_floats(regressors.shape[0] + 1)
    levels = work.rows[LEVELS, : values.size]
    series = standardise(values, 0, 0, period, work)
    tested = series.response
    if units.size:
        set_design(series, regressors, first, 0, 0, units)
        least_squares(series, 1, units.size, work.basis, solution)
        tested = work.basis[units.size + 1]
    unit = max(magnitude(series.response), 1.0)
    for t in range(values.size):
        levels[t] = math.nan if series.gaps.missing[t] else tested[t] / unit
    stretch = work.rows[STRETCH, : stretch_to_test(levels, work.rows[STRETCH])]

    seasonal_d, order = _lowest_bit(seasonal_allowed), 0
    remaining = work.rows[LEVELS, : stretch.size]
    copy(stretch, remaining)
    while seasonal_allowed >> (order + 1):
        if (
            order >= seasonal_d
            and (seasonal_allowed >> (order + 1)) & 1
            and seasonal_strength(remaining, period, work.rows[TESTS:]) >= STRONG_SEASON
            and _every_season_seen(values, period)
            and not _flattens(values, regressors, first, 0, order + 1, period, work)
        ):
            seasonal_d = order + 1
        remaining = remaining[: difference(remaining, 0, 1, period)]
        order += 1

    lowest = _lowest_bit(allowed)
    order = lowest + 1
    while allowed >> order:
        if order + seasonal_d > total_limit or _flattens(
            values, regressors, first, order, seasonal_d, period, work
        ):
            allowed &= (1 << order) - 1
        order += 1
    stretch = stretch[: difference(stretch, 0, seasonal_d, period)]
    return differences_needed(stretch, allowed), seasonal_d


@routine
def _flattens(
    values: Floats,
    regressors: Matrix,
    first: int,
    d: int,
    seasonal_d: int,
    period: int,
    work: Workspace,
) -> bool:
    if regressors.shape[0] == 0:
        return False
    series = standardise(values, d, seasonal_d, period, work)
    return set_design(series, regressors, first, d, seasonal_d, stack_floats(regressors.shape[0]))


@routine
def _every_season_seen(values: Floats, period: int) -> bool:
    """A seasonal difference could say nothing of a season that is always missing."""
    for position in range(period):
        t = position
        while t < values.size and math.isnan(values[t]):
            t += period
        if t >= values.size:
            return False
    return True


@routine
def _lowest_bit(bits: int) -> int:
    position = 0
    while not (bits >> position) & 1:
        position += 1
    return position
