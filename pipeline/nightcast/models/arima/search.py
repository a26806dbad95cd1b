"""Fitting one candidate, and Hyndman and Khandakar's search among many."""

import math
from typing import NamedTuple

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import Differenced
from nightcast.models.arima.filters import SETTLED
from nightcast.models.arima.likelihood import (
    LOWEST,
    Problem,
    arma_count,
    clear_of_unit_circle,
    invertible_objective,
    is_stationary,
    orders_of,
    reflect,
)
from nightcast.numerics.criteria import penalty
from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix, routine, stack_floats
from nightcast.numerics.linear import copy, fill
from nightcast.numerics.optimise import FIRST_DAMPING, Stop, minimise

MOST_STEPWISE_FITS = 94
# (p, q, P, Q, constant) of the models that a stepwise search begins with
OPENINGS = ((2, 2, 1, 1, 1), (0, 0, 0, 0, 1), (1, 0, 1, 0, 1), (0, 1, 0, 1, 1))
TRIED = -1  # in place of a distance, for a candidate that is not open to the search
DOUBLE = 2  # the distance of a move in two orders at once
TIE = 0.05  # a score this near the best is as good, so its neighbours are tried before stopping

# How far behind the best score a candidate's prospects may fall before it is given up. Where AR
# and MA roots can cancel, the likelihood has plateaus that hide a late gain.
SLACK = 1.0
MIXED_SLACK = 4.0
START_SLACK = 25.0  # for its conditional score, which is only near the exact one
DOUBLE_SLACK = 2.0  # for the score that is expected of a double move, before any fit
LONG_SEASON = 12  # steps: its lags are then clear of the plain ones

ROOT_MARGIN = 1.01  # a candidate with a root inside this radius is rejected
HOPELESS_MARGIN = 1.002  # and is not fitted to the end if one stays inside this
SHORT = 150  # points

START_TOLERANCE = 1e-2
SEARCH_TOLERANCE = 1e-3
FINAL_TOLERANCE = 1e-8
ROUGHLY_SETTLED = 1.0 + 1e-5  # which moves a likelihood by less than a search's tolerance


class Rules(NamedTuple):
    period: int
    allowed_d: int  # a bit for each order
    allowed_seasonal_d: int
    criterion: int
    stepwise: int
    conditional: int


class Candidates(NamedTuple):
    """One series' search. A row of `tried` is a model in `layout`, with its point from ARMA on."""

    series: Differenced
    rules: Rules
    regression: Matrix  # least-squares starts, without the constant and with it
    kept: int  # regressors
    tried: Matrix


@routine
def restart(candidates: Candidates, model: Floats) -> None:
    """Set the regression part to least squares, and keep the ARMA part."""
    orders = orders_of(model)
    copy(candidates.regression[orders.constant], model[layout.ARMA + arma_count(orders) :])


@routine
def descend(
    candidates: Candidates, model: Floats, conditional: bool, stop: Stop, margin: float
) -> None:
    """Maximise the likelihood from the model's point, and score it. The rival is a score."""
    series, orders = candidates.series, orders_of(model)
    point = model[layout.ARMA :][: arma_count(orders) + orders.constant + candidates.kept]
    lower, upper = stack_floats(point.size), stack_floats(point.size)
    fill(lower, -math.inf)
    fill(upper, math.inf)
    offset = series.observed * (1.0 + math.log(2.0 * math.pi) + 2.0 * math.log(series.unit))
    offset += penalty(candidates.rules.criterion, point.size, series.observed)
    stop = Stop(stop.tolerance, 0.5 * (stop.rival - offset), stop.evaluations)
    settled = ROUGHLY_SETTLED if stop.tolerance >= SEARCH_TOLERANCE else SETTLED
    progress = stack_floats(2)
    progress[LOWEST] = math.inf
    problem = Problem(series, orders, conditional, settled, margin, progress)
    # The longer the series, the nearer its conditional estimates are to the exact ones.
    damping = FIRST_DAMPING * (1.0 if conditional else min(1.0, (SHORT / series.observed) ** 2))
    reached = minimise(invertible_objective, problem, point, lower, upper, stop, damping)
    model[layout.SCORE] = 2.0 * reached + offset


@routine
def fit(candidates: Candidates, model: Floats, rival: float, searching: bool) -> None:
    """Fit from the conditional least-squares estimates.

    A search rejects a candidate whose conditional estimates are not stationary, as fable does.
    """
    orders, conditional = orders_of(model), candidates.rules.conditional != 0
    fill(model[layout.ARMA :], 0.0)
    restart(candidates, model)
    if arma_count(orders) and not conditional:
        descend(candidates, model, True, Stop(START_TOLERANCE, rival + START_SLACK, 30), 0.0)
        if searching and not is_stationary(model[layout.ARMA :], orders):
            model[layout.SCORE] = math.inf
            return
        reflect(model[layout.ARMA :], orders, True)
        restart(candidates, model)
    mixed = min(orders.p, orders.q) + min(orders.seasonal_p, orders.seasonal_q) > 0
    margin = HOPELESS_MARGIN if searching and not conditional else 0.0
    rival += MIXED_SLACK if mixed else SLACK
    descend(candidates, model, conditional, Stop(SEARCH_TOLERANCE, rival, 60), margin)


@routine
def fit_thoroughly(candidates: Candidates, model: Floats) -> None:
    """Fit a model that the user chose from several starts, and keep the best."""
    orders, conditional = orders_of(model), candidates.rules.conditional != 0
    trial = stack_floats(model.size)
    copy(model, trial)
    fit(candidates, model, math.inf, False)
    point = trial[layout.ARMA :]
    for attempt in range(3 if arma_count(orders) and not conditional else 0):
        fill(point, 0.0)
        restart(candidates, trial)
        # Near-cancelling AR and MA roots give rival optima, at either end of the spectrum.
        lean, start = (0.0, 0.7, -0.7)[attempt], 0
        for factor in range(4):
            if orders[factor]:
                point[start] = -lean if factor % 2 else lean
            start += orders[factor]
        descend(candidates, trial, conditional, Stop(SEARCH_TOLERANCE, math.inf, 100), 0.0)
        if trial[layout.SCORE] < model[layout.SCORE] - 0.01:
            copy(trial, model)


@routine
def acceptable(candidates: Candidates, model: Floats) -> bool:
    return clear_of_unit_circle(
        model[layout.ARMA :], orders_of(model), candidates.series.period, ROOT_MARGIN
    )


@routine
def search(candidates: Candidates, grid: IntMatrix, distances: Ints) -> int:
    """Try the grid's open candidates, or walk among them. Returns how many were tried.

    `distances` comes in as zero for an open candidate and TRIED for any other.
    """
    tried, stepwise = candidates.tried, candidates.rules.stepwise
    target = stack_floats(layout.GRID_FIELDS)
    count = best = centre = opening = 0
    best_score = math.inf
    moved = True
    while not (stepwise and count == MOST_STEPWISE_FITS):
        reach = DOUBLE if best_score < math.inf and stepwise else 1 << 30
        if stepwise and opening < len(OPENINGS):
            for field in range(layout.GRID_FIELDS):
                target[field] = OPENINGS[opening][field]
            opening += 1
            row = _nearest_open_or_tried(grid, distances, target, tried, count)
            if row < 0:
                continue
        else:
            if moved and stepwise:
                centre = best
                _measure(grid, distances, tried[centre, layout.P :])
            moved = False
            row = _next(candidates, grid, distances, reach, count, centre, best_score)
            for tied in range(count if stepwise else 0):
                if row < 0 and tied != best and tried[tied, layout.SCORE] < best_score + TIE:
                    centre = tied
                    _measure(grid, distances, tried[centre, layout.P :])
                    row = _next(candidates, grid, distances, reach, count, centre, best_score)
            if row < 0:
                break
        distances[row] = TRIED
        model = tried[count]
        for field in range(layout.GRID_FIELDS):
            model[layout.P + field] = grid[row, field]
        fit(candidates, model, best_score, True)
        if not acceptable(candidates, model):
            model[layout.SCORE] = math.inf
        if model[layout.SCORE] < best_score:
            best, best_score, moved = count, model[layout.SCORE], True
        count += 1
    return count


@routine
def _measure(grid: IntMatrix, distances: Ints, target: Floats) -> None:
    p, q, seasonal_p, seasonal_q = int(target[0]), int(target[1]), int(target[2]), int(target[3])
    constant = int(target[4])
    for row in range(distances.size):
        a, b, c = grid[row, 0] - p, grid[row, 1] - q, grid[row, 2] - seasonal_p
        d, e = grid[row, 3] - seasonal_q, grid[row, 4] - constant
        total = a * a + b * b + c * c + d * d + e * e
        distances[row] = TRIED if distances[row] == TRIED else total


@routine
def _nearest(distances: Ints, reach: int) -> int:
    """The first of the nearest open candidates within reach, or -1."""
    nearest = -1
    for row in range(distances.size):
        if 0 <= distances[row] <= reach:
            nearest, reach = row, distances[row] - 1
    return nearest


@routine
def _next(
    candidates: Candidates,
    grid: IntMatrix,
    distances: Ints,
    reach: int,
    count: int,
    centre: int,
    best_score: float,
) -> int:
    """As `_nearest` to the tried model `centre`, passing over double moves that cannot win."""
    while True:
        row = _nearest(distances, reach)
        if row < 0 or reach != DOUBLE or distances[row] != DOUBLE:
            return row
        if not _expected_score(candidates, grid[row], count, centre) > best_score + DOUBLE_SLACK:
            return row
        distances[row] = reach + 1  # a later centre measures it anew


@routine
def _expected_score(candidates: Candidates, orders: Ints, count: int, centre: int) -> float:
    """Of two moves together: what each did alone, added. NaN where that is no guide.

    The AR and MA terms of one factor work together, and so may any two without a long season.
    """
    tried, series = candidates.tried, candidates.series
    here, expected, known = tried[centre], tried[centre, layout.SCORE], 0
    seasonal_moves = (orders[2] != here[layout.SEASONAL_P]) + (orders[3] != here[layout.SEASONAL_Q])
    plain_moves = (orders[0] != here[layout.P]) + (orders[1] != here[layout.Q])
    if series.period < LONG_SEASON or max(plain_moves, seasonal_moves) == 2:
        return math.nan
    for row in range(count):
        moves = strays = 0
        for field in range(layout.GRID_FIELDS):
            order = tried[row, layout.P + field]
            moves += order != here[layout.P + field]
            strays += order != here[layout.P + field] and order != orders[field]
        if moves == 1 and strays == 0:
            change = tried[row, layout.SCORE] - here[layout.SCORE]
            # A rejected move has no score. In a short series it could not have gained much.
            if change < math.inf or series.observed <= SHORT:
                expected, known = expected + (change if change < math.inf else 0.0), known + 1
    return expected if known == 2 else math.nan


@routine
def _nearest_open_or_tried(
    grid: IntMatrix, distances: Ints, target: Floats, tried: Matrix, count: int
) -> int:
    """The candidate nearest the target, or -1 if that has been tried."""
    _measure(grid, distances, target)
    row = _nearest(distances, 1 << 30)
    for earlier in range(count if row >= 0 else 0):
        total = 0.0
        for field in range(layout.GRID_FIELDS):
            total += (tried[earlier, layout.P + field] - target[field]) ** 2
        if total <= distances[row]:
            return -1
    return row
