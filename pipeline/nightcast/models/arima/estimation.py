"""From one series to its best models."""

import math

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import (
    Workspace,
    drop_collinear,
    least_squares,
    rank_of,
    set_design,
    standardise,
)
from nightcast.models.arima.likelihood import arma_count, orders_of, reflect
from nightcast.models.arima.search import (
    FINAL_TOLERANCE,
    SEARCH_TOLERANCE,
    TRIED,
    Candidates,
    Rules,
    acceptable,
    descend,
    fit_thoroughly,
    restart,
    search,
)
from nightcast.numerics.jit import (
    Floats,
    IntMatrix,
    Ints,
    Matrix,
    routine,
    stack_floats,
    stack_matrix,
)
from nightcast.numerics.linear import copy, fill, magnitude
from nightcast.numerics.optimise import Stop
from nightcast.numerics.unit_roots import ROUNDING

MOST_TRENDS = 2  # the constant and the differences together, unless the user insists
FEW_POINTS = 12  # with fewer, a criterion may call a level noise around zero: the mean stays in


@routine
def estimate_series(
    values: Floats,
    regressors: Matrix,
    first: int,
    grid: IntMatrix,
    d: int,
    seasonal_d: int,
    rules: Rules,
    work: Workspace,
    tried: Matrix,
    distances: Ints,
    models: Matrix,
) -> int:
    """Fill `models`, best first, and return a PROBLEM code.

    If they hold fitted models already, those are re-estimated and there is no search.
    """
    updating = models[0, layout.PROBLEM] == layout.FITTED
    fewest, most = 1, 0  # constants that the grid offers
    for row in range(grid.shape[0]):
        fewest, most = min(fewest, grid[row, 4]), max(most, grid[row, 4])
    if values.size < d + seasonal_d * rules.period + 3:
        return layout.TOO_SHORT
    if d + seasonal_d >= MOST_TRENDS:
        most = fewest
    elif d + seasonal_d == 0 and values.size < FEW_POINTS:
        fewest = most

    series = standardise(values, d, seasonal_d, rules.period, work)
    units = stack_floats(regressors.shape[0])
    set_design(series, regressors, first, d, seasonal_d, units)
    if d + seasonal_d > 0 and fewest < most and units.size > 0 and not _holds_constant(models):
        # A differenced trend is a constant. The user named the trend, so the constant gives way.
        without = rank_of(series, 0, units.size, work.basis)
        most = int(rank_of(series, 1, units.size, work.basis) > without)
    kept = drop_collinear(series, most, work.basis, units)
    regression = stack_matrix(2, kept + 1)
    noise_floor = series.response.size * (ROUNDING * magnitude(values) / series.unit) ** 2
    exact_with = -1
    for constant in range(most, fewest - 1, -1):
        if least_squares(series, constant, kept, work.basis, regression[constant]) <= noise_floor:
            exact_with = constant
    candidates = Candidates(series, rules, regression, kept, tried)

    count = 0
    if updating:
        while count < models.shape[0] and models[count, layout.PROBLEM] == layout.FITTED:
            copy(models[count], tried[count])
            restart(candidates, tried[count])
            count += 1
    elif exact_with < 0:
        count = _choose(candidates, grid, distances, values.size, fewest, most)
        if count == 0:
            return layout.TOO_SHORT
    if exact_with >= 0:
        # No noise is left for an ARMA part to explain.
        count = 1
        fill(tried[0], 0.0)
        tried[0, layout.CONSTANT] = exact_with
        restart(candidates, tried[0])

    for slot in range(models.shape[0]):
        models[slot, layout.PROBLEM] = layout.UNUSED
        if slot < count:
            _swap_in_best(tried, slot, count)
            if exact_with < 0 and tried[slot, layout.SCORE] < math.inf:
                _polish(candidates, tried[slot], updating, slot == 0)
            _write_model(candidates, tried[slot], d, seasonal_d, units, models[slot])
    return layout.FITTED if models[0, layout.SCORE] < math.inf else layout.NO_LIKELIHOOD


@routine
def _holds_constant(models: Matrix) -> bool:
    found = False
    for slot in range(models.shape[0]):
        found |= models[slot, layout.CONSTANT] == 1
    return found


@routine
def _choose(
    candidates: Candidates, grid: IntMatrix, distances: Ints, size: int, fewest: int, most: int
) -> int:
    series, tried = candidates.series, candidates.tried
    longest, longest_seasonal = size // 3, size // (3 * series.period)
    only = opened = 0
    for row in range(grid.shape[0]):
        coefficients = candidates.kept
        for field in range(layout.GRID_FIELDS):
            coefficients += grid[row, field]
        affordable = (
            max(grid[row, 0], grid[row, 1]) <= longest
            and max(grid[row, 2], grid[row, 3]) <= longest_seasonal
            and fewest <= grid[row, 4] <= most
            and coefficients + 2 < series.observed
        )
        distances[row] = 0 if affordable else TRIED
        if affordable:
            only, opened = row, opened + 1
    if opened == 0:
        return 0
    if opened > 1:
        count = search(candidates, grid, distances)
        for row in range(count):
            if tried[row, layout.SCORE] < math.inf:
                return count
    # The user left one choice, or none that passes the root check: the fullest model stands.
    for field in range(layout.GRID_FIELDS):
        tried[0, layout.P + field] = grid[only, field]
    fit_thoroughly(candidates, tried[0])
    return 1


@routine
def _swap_in_best(tried: Matrix, slot: int, count: int) -> None:
    best = slot
    for row in range(slot + 1, count):
        if tried[row, layout.SCORE] < tried[best, layout.SCORE]:
            best = row
    for field in range(tried.shape[1]):
        tried[slot, field], tried[best, field] = tried[best, field], tried[slot, field]


@routine
def _polish(candidates: Candidates, model: Floats, updating: bool, is_best: bool) -> None:
    """Converge tightly, unless that would carry a searched model onto the unit circle."""
    conditional = candidates.rules.conditional != 0
    polished = stack_floats(model.size)
    copy(model, polished)
    tolerance = SEARCH_TOLERANCE if updating and not is_best else FINAL_TOLERANCE
    descend(candidates, polished, conditional, Stop(tolerance, math.inf, 200), 0.0)
    if conditional:
        reflect(polished[layout.ARMA :], orders_of(model), True)
    if updating or acceptable(candidates, polished) or not acceptable(candidates, model):
        copy(polished, model)


@routine
def _write_model(
    candidates: Candidates, fit: Floats, d: int, seasonal_d: int, units: Floats, model: Floats
) -> None:
    orders = orders_of(fit)
    at = layout.ARMA + arma_count(orders)
    fill(model, math.nan)
    copy(fit[:at], model)
    model[layout.PROBLEM], model[layout.D], model[layout.SEASONAL_D] = layout.FITTED, d, seasonal_d
    regression = model[model.size - units.size - 1 :]
    for k in range(units.size + 1):
        unit = units[k - 1] if k else float(orders.constant)
        if unit:
            regression[k] = fit[at] * candidates.series.unit / unit
            at += 1
