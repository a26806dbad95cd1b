"""Choosing how often to difference."""

import math

from nightcast.models.arima.differenced import (
    LEVELS,
    STRETCH,
    TESTS,
    Workspace,
    least_squares,
    set_design,
    standardise,
)
from nightcast.numerics.gaps import stretch_to_test
from nightcast.numerics.jit import Floats, Matrix, routine, stack_floats
from nightcast.numerics.linear import copy, magnitude
from nightcast.numerics.seasonal.stl import seasonal_strength
from nightcast.numerics.unit_roots import STRONG_SEASON, difference, differences_needed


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
