"""From one series to its best ETS model."""

import math

from nightcast.models.ets import layout
from nightcast.models.ets.likelihood import SMALLEST, Problem, objective, unpack
from nightcast.numerics.criteria import penalty
from nightcast.numerics.gaps import interpolate
from nightcast.numerics.jit import (
    Floats,
    IntMatrix,
    Matrix,
    lane,
    routine,
    stack_floats,
    stack_lanes,
    stack_matrix,
    view_lanes,
)
from nightcast.numerics.linear import copy, fill, magnitude
from nightcast.numerics.optimise import FIRST_DAMPING, Stop, minimise
from nightcast.numerics.seasonal.classical import seasonal_indices

DAMPING_RANGE = (0.8, 0.98)
TOLERANCE = 1e-4
SLACK = 1.0  # how far behind the best form another may fall before it is given up


@routine
def estimate_series(
    values: Floats,
    forms: IntMatrix,
    period: int,
    criterion: int,
    fixed: Floats,
    rows: Matrix,
    residuals: Floats,
    model: Floats,
) -> None:
    """Fit each form that suits the series. If `model` has a form already, fit only that."""
    unit = magnitude(values)
    scaled, filled = rows[0, : values.size], rows[1, : values.size]
    observed, positive = 0, True
    for t in range(values.size):
        scaled[t] = filled[t] = values[t] / unit
        observed += 0 if math.isnan(values[t]) else 1
        positive &= not values[t] <= 0.0
    interpolate(filled)
    seasonal = period > 1 and observed >= 2 * period
    indices = stack_matrix(3, period)  # a row for each kind of season
    if seasonal:
        seasonal_indices(filled, False, indices[layout.ADDITIVE])
        seasonal_indices(filled, True, indices[layout.MULTIPLICATIVE])

    previous = stack_floats(layout.ALPHA)
    copy(model, previous)
    fill(model, math.nan)
    if observed == 0:  # there is no value to start the level from
        return
    box = stack_matrix(3, layout.SEASONS + period)
    best = math.inf
    for row in range(forms.shape[0]):
        error, trend = forms[row, layout.ERROR], forms[row, layout.TREND]
        season = forms[row, layout.SEASON] if seasonal else layout.NONE
        if not (seasonal or _first_without_season(forms, row)):
            continue
        if not positive and layout.MULTIPLICATIVE in (error, season):
            continue
        if previous[0] >= 0 and (previous[0], previous[1], previous[2]) != (error, trend, season):
            continue
        cycle = period if season else 1
        problem = Problem(
            scaled, observed, error, trend, season, cycle, fixed, view_lanes(residuals)
        )
        size, free = _start(problem, filled, indices[season], box)
        if free + 2 >= observed:
            continue
        point, charge = box[0, :size], 0.5 * penalty(criterion, free, observed)
        stop = Stop(TOLERANCE, best - charge + SLACK, 100)
        score = minimise(objective, problem, point, box[1], box[2], stop, FIRST_DAMPING) + charge
        if score < best:
            best = score
            _write_model(problem, point, unit, model)


@routine
def _first_without_season(forms: IntMatrix, row: int) -> bool:
    """Whether no earlier form becomes the same as this one when seasons are dropped."""
    for earlier in range(row):
        if forms[earlier, 0] == forms[row, 0] and forms[earlier, 1] == forms[row, 1]:
            return False
    return True


@routine
def _start(problem: Problem, filled: Floats, indices: Floats, box: Matrix) -> tuple[int, int]:
    """Set the rows of `box` to the starting point and its bounds; count all, and the free."""
    fixed, trend, season = problem.fixed, problem.trend, problem.season
    fill(box[1], -math.inf)
    fill(box[2], math.inf)
    lowest = fixed[layout.BETA] if trend and fixed[layout.BETA] > SMALLEST else SMALLEST
    spent = fixed[layout.GAMMA] if season and fixed[layout.GAMMA] > SMALLEST else SMALLEST
    at = held = 0
    for field in range(layout.ALPHA, layout.LEVEL):
        start, low, high, present = 0.3, lowest, 1.0 - spent, True
        if field == layout.BETA:
            start, low, high, present = 0.1, 0.0, 1.0, trend != layout.NONE
        elif field == layout.GAMMA:
            start, low, high, present = 0.05, 0.0, 1.0, season != layout.NONE
        elif field == layout.PHI:
            start, (low, high), present = 0.97, DAMPING_RANGE, trend == layout.DAMPED
        if present:
            if not math.isnan(fixed[field]):
                low = high = fixed[field]
                held += 1
            box[0, at], box[1, at], box[2, at] = min(max(start, low), high), low, high
            at += 1

    # The level and slope start from a line through the first seasonally adjusted points.
    count = min(filled.size, max(10, 2 * indices.size))
    middle = 0.5 * (count + 1)
    mean = moment = 0.0
    for t in range(count):
        index = indices[t % indices.size]
        adjusted = filled[t] / index if season == layout.MULTIPLICATIVE else filled[t] - index
        mean += adjusted / count
        moment += adjusted * (t + 1 - middle)
    slope = 12.0 * moment / (count * (count * count - 1.0)) if trend else 0.0
    if problem.error == layout.MULTIPLICATIVE and mean - slope * middle <= 0.0:
        mean, slope = filled[0], 0.0
    box[0, at], box[0, at + 1] = mean - slope * middle, slope
    at += 2 if trend else 1
    for j in range(problem.period - 1):
        box[0, at] = indices[j]
        if season == layout.MULTIPLICATIVE:
            box[1, at] = 0.0
        at += 1
    return at, at - held


@routine
def _write_model(problem: Problem, point: Floats, unit: float, model: Floats) -> None:
    lanes = stack_lanes(layout.SEASONS + problem.period)
    unpack(problem, point, 0, lanes)
    fill(model, math.nan)
    for field in range(layout.ALPHA, layout.SEASONS + (problem.period if problem.season else 0)):
        in_units = field >= layout.LEVEL and (
            field < layout.SEASONS or problem.season == layout.ADDITIVE
        )
        model[field] = lane(lanes[field], 0) * (unit if in_units else 1.0)
    model[layout.ERROR], model[layout.TREND] = problem.error, problem.trend
    model[layout.SEASON] = problem.season
    if not problem.trend:
        model[layout.BETA] = model[layout.SLOPE] = math.nan
    if not problem.season:
        model[layout.GAMMA] = math.nan
    if problem.trend != layout.DAMPED:
        model[layout.PHI] = math.nan
