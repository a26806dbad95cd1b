"""What the network is told about one step of a series.

Every figure is measured from the blend of the candidates, in units of the blend's usual error.
"""

import math

from nightcast.models.pretrained.inputs.arithmetic import append, squash
from nightcast.models.pretrained.inputs.describing.analogues import (
    Analogues,
    at_like_regressors,
    by_curve,
    what_followed,
)
from nightcast.models.pretrained.inputs.describing.backtests import (
    Backtests,
    Counts,
    backtest,
    blend_of,
)
from nightcast.models.pretrained.inputs.describing.orders import chance_of_order
from nightcast.models.pretrained.inputs.describing.series_inputs import Scales
from nightcast.models.pretrained.inputs.layout import SCORED, TINY, Series
from nightcast.models.pretrained.inputs.studying.regression import FAST, PROPORTIONAL, SLOW
from nightcast.models.pretrained.inputs.studying.repeats import LONG, SHORT, STEP
from nightcast.models.pretrained.inputs.studying.seasons import (
    MULTIPLICATIVE_VIEW,
    PROPORTIONAL_VIEW,
)
from nightcast.models.pretrained.inputs.studying.slots import anniversary
from nightcast.models.pretrained.inputs.studying.study import Study, view_at
from nightcast.numerics.jit import Floats, routine

FARTHEST = 1000.0  # units from the blend that a candidate may lie
SHOWN = 5  # the latest errors of the blend, of each kind of backtest


@routine
def describe_step(
    series: Series,
    study: Study,
    scales: Scales,
    analogues: Analogues,
    step: int,
    tests: Backtests,
    inputs: Floats,
    candidates: Floats,
) -> tuple[float, float]:
    """Returns the blend, and the unit."""
    counts = backtest(series, study, step, tests)
    centre = blend_of(tests.shares, tests.forecasts)
    centre = max(centre, 0.0) if series.floor else centre
    error = (
        blend_of(tests.shares, tests.aligned_errors) + blend_of(tests.shares, tests.recent_errors)
    ) / 2
    error += scales.roughness * (0.05 + 1 / (1 + counts.total) ** 2) + TINY
    unit = error * math.sqrt(step / counts.step)

    lowest = -centre / unit if series.floor else -FARTHEST
    followed = what_followed(series, study, analogues, step, 0.0, centre)
    moved = what_followed(series, study, analogues, step, 1.0, centre)
    like = at_like_regressors(series, study, step, centre)
    origin = series.length - 1
    curved = by_curve(study, analogues, origin + step, centre)
    order = scales.orders.size if series.floor else centre
    for c in range(SCORED):
        candidates[c] = tests.forecasts[c]
    append(
        (followed.value, moved.value, like.value, curved.value, order, scales.low),
        candidates,
        SCORED,
    )
    for c in range(candidates.size):
        candidates[c] = min(max((candidates[c] - centre) / unit, lowest, -FARTHEST), FARTHEST)

    for c in range(SCORED):
        inputs[c] = squash(2 * candidates[c])
    for c in range(SCORED):
        inputs[SCORED + c] = _compared(tests.aligned_errors[c], error)
    for c in range(SCORED):
        inputs[2 * SCORED + c] = _compared(tests.recent_errors[c], error)
    for c in range(SCORED):
        inputs[3 * SCORED + c] = 3 * tests.pulls[c]
    at = 4 * SCORED
    for c in range(SCORED, candidates.size):
        inputs[at], at = squash(2 * candidates[c]), at + 1
    for estimate in (followed, moved, like, curved):
        inputs[at] = _compared(estimate.spread, unit)
        inputs[at + 1] = math.log(estimate.support + 0.02) / 2
        at += 2
    at = _position(series, study, scales, step, counts, centre, unit, inputs, at)
    at = _residuals(tests, 0, counts.aligned, centre, error, inputs, at)
    at = _residuals(tests, counts.aligned, counts.total, centre, error, inputs, at)
    at = _effects(series, study, step, unit, inputs, at)
    at = _anniversaries(series, study, step, unit, inputs, at)
    last, has_gaps = study.repeats.filled[origin], series.floor and scales.orders.gap > 1.2
    chance = chance_of_order(scales.orders, step) if has_gaps else 1 / scales.orders.gap
    figures = (
        squash(2 * (last - by_curve(study, analogues, origin, last).value) / unit),
        2 - 2 * chance,
        math.log(chance * scales.orders.gap + 0.05),
        math.log(chance + 1e-3) / 2,
        min(math.log(abs(centre) / unit + 0.01), 6.0) / 2 if series.floor else 3.0,
    )
    append(figures, inputs, at)
    return centre, unit


@routine
def _compared(size: float, unit: float) -> float:
    """Like the logarithm of their ratio, but bounded and cheap."""
    return 4 * (size - unit) / (size + unit)


@routine
def _position(
    series: Series,
    study: Study,
    scales: Scales,
    step: int,
    counts: Counts,
    centre: float,
    unit: float,
    out: Floats,
    at: int,
) -> int:
    """How far ahead the step lies, and where the blend lies in the series' range."""
    short = series.cycles.short
    figures = (
        min(math.log(step), 7.0) / 2 - 1,
        2 / step,
        min(math.log(step / series.pace), 4.0) / 2,
        min(math.log(step / series.length), 2.0) / 2 + 1,
        min(math.log(step / counts.step), 4.0),
        math.cos(2 * math.pi * step / short),
        counts.aligned / 12,
        counts.total / 22,
        max(math.log(unit / scales.change), -5.0),
        min(scales.grain / unit, 4.0),
        min(squash(centre / unit), 4.0) if series.floor else 4.0,
        squash((scales.high - centre) / unit),
        min(max(squash(2 * (study.repeats.filled[series.length - 1] - centre) / unit), -5.0), 5.0),
    )
    return append(figures, out, at)


@routine
def _residuals(
    tests: Backtests,
    first: int,
    stop: int,
    centre: float,
    unit: float,
    out: Floats,
    at: int,
) -> int:
    """What the blend missed in some of the backtests, and what their actual values were like."""
    mass = TINY
    bias = size = squares = above = lowest = highest = zeros = level = 0.0
    for k in range(first, stop):
        weight, missed = tests.weights[k], -tests.residuals[k] / unit
        actual = tests.actuals[k]
        mass, bias, size = mass + weight, bias + weight * missed, size + weight * abs(missed)
        squares += weight * missed**2
        above += weight * missed / (abs(missed) + 0.1)
        lowest, highest = min(lowest, missed), max(highest, missed)
        zeros, level = zeros + weight * (actual < TINY), level + weight * actual
    for k in range(SHOWN):
        out[at + k] = squash(-tests.residuals[first + k] / unit) if first + k < stop else 0.0
    figures = (
        squash(2 * bias / mass),
        _compared(size / mass, 1.0),
        _compared(math.sqrt(squares / mass), 1.0),
        2 * above / mass,
        squash(lowest),
        squash(highest),
        2 * zeros / mass,
        _compared(abs(centre) + 0.1 * unit, level / mass + 0.1 * unit),
    )
    return append(figures, out, at + SHOWN)


@routine
def _effects(series: Series, study: Study, step: int, unit: float, out: Floats, at: int) -> int:
    """How the regressors and the seasons set the target apart from the origin."""
    origin, sizes = series.length - 1, study.effects.sizes
    target = origin + step
    figures = (
        squash((sizes[SLOW, target] - sizes[SLOW, origin]) / unit),
        squash((sizes[FAST, target] - sizes[FAST, origin]) / unit),
        squash(sizes[SLOW, target] / unit),
        squash(3 * sizes[PROPORTIONAL, target]),
        squash(3 * sizes[PROPORTIONAL, origin]),
        squash(study.effects.novelty[target]),
        math.log(view_at(series, study, MULTIPLICATIVE_VIEW, target)[1]),
        math.log(view_at(series, study, MULTIPLICATIVE_VIEW, origin)[1]),
        math.log(view_at(series, study, PROPORTIONAL_VIEW, target)[1]),
    )
    return append(figures, out, at)


@routine
def _anniversaries(
    series: Series, study: Study, step: int, unit: float, out: Floats, at: int
) -> int:
    """How the target's date, and its weekday beside that, stood out in each of the last years."""
    day, repeats = series.cycles.day, study.repeats
    usual = LONG if series.cycles.long else SHORT if day > 0.5 else STEP
    for years in range(1, 4):
        for by_weekday in (False, True):
            then = anniversary(series, series.length - 1 + step, years, by_weekday) if day else -1
            before = then - repeats.cycles[usual]
            is_known = before >= 0 and then < series.length
            excess = repeats.filled[then] - repeats.medians[usual, before] if is_known else 0.0
            out[at], at = squash(excess / unit), at + 1
    return at
