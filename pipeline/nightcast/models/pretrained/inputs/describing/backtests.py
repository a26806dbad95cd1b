"""The candidates' errors at earlier origins of the same series, for one step ahead."""

import math
from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.inputs.arithmetic import lane_sum
from nightcast.models.pretrained.inputs.layout import SCORED, TINY, Series
from nightcast.models.pretrained.inputs.studying.regression import PROPORTIONAL
from nightcast.models.pretrained.inputs.studying.repeats import FOUND, SHORT
from nightcast.models.pretrained.inputs.studying.slots import anniversary
from nightcast.models.pretrained.inputs.studying.study import Study, write_candidates
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    Ints,
    aligned_floats,
    lane_abs,
    lane_sqrt,
    routine,
    splat,
    view_lanes,
)

MOST_ALIGNED, MOST_BACKTESTS = 22, 46
SEARCHED = 360  # visits among which each target with like regressors is sought
VECTORS = SCORED // WIDTH


class Backtests(NamedTuple):
    """First the aligned ones, with this target's slot, date or regressors; then the recent."""

    targets: Ints
    actuals: Floats
    weights: Floats
    errors: Floats  # backtest x candidate: forecast less actual
    residuals: Floats  # by backtest: the error of the blend
    # By candidate.
    forecasts: Floats
    aligned_errors: Floats  # mean absolute
    recent_errors: Floats
    shares: Floats  # in the blend
    pulls: Floats  # the correlation of its departure from the blend with what the blend missed


class Counts(NamedTuple):
    step: int  # that was tested: shorter than the one asked for, if the series is short
    aligned: int
    total: int


def blank_backtests() -> Backtests:
    return Backtests(
        np.empty(MOST_BACKTESTS, np.int64),
        np.empty(MOST_BACKTESTS),
        np.empty(MOST_BACKTESTS),
        aligned_floats(MOST_BACKTESTS * SCORED),
        np.empty(MOST_BACKTESTS),
        *(aligned_floats(SCORED) for _ in range(5)),
    )


@routine
def backtest(series: Series, study: Study, step: int, tests: Backtests) -> Counts:
    """Also forecast the step, and blend the candidates by their errors."""
    tests.targets[0], tests.actuals[0] = series.length - 1 + step, 0.0
    write_candidates(series, study, step, tests.targets[:1], tests.actuals, tests.forecasts)

    counts = _choose_targets(series, study, step, tests)
    targets = tests.targets[: counts.total]
    for k in range(counts.total):
        tests.actuals[k] = series.values[targets[k]]
        if targets[k] == series.length - 1:  # a wild last value must not set the unit
            tests.weights[k] *= min(10 * study.repeats.trust[targets[k]], 1.0)
    write_candidates(series, study, counts.step, targets, tests.actuals, tests.errors)
    _mean_errors(tests, 0, counts.aligned, tests.aligned_errors)
    _mean_errors(tests, counts.aligned, counts.total, tests.recent_errors)
    _blend(tests, counts)
    _pulls(tests, counts.total)
    return counts


@routine
def _choose_targets(series: Series, study: Study, step: int, tests: Backtests) -> Counts:
    cycles = study.repeats.cycles
    origin, cycle, long = series.length - 1, cycles[SHORT], series.cycles.long
    tested = max(min(step, 2 * series.length // 5), 1)
    # An origin needs a history.
    earliest = tested + min(max(cycle, cycles[FOUND]), (origin - tested) // 3)
    stride = cycle if cycle > 1 else 2 + tested // 3
    count = 0
    target = origin + step - (step + stride - 1) // stride * stride
    while target >= max(earliest, 1) and count < MOST_ALIGNED:
        is_in_long_slot = long > 0 and (origin + step - target) % long == 0
        if not math.isnan(series.values[target]) and (count < 16 or not long or is_in_long_slot):
            tests.targets[count] = target
            tests.weights[count] = (3.0 if is_in_long_slot else 1.0) / (1 + count / 8)
            count += 1
        target -= stride
    count = _add_like_targets(series, study, origin + step, tested, tests, count)
    aligned, target = count, origin
    # Gaps widen, since the errors of a far step at neighbouring origins are nearly the same.
    widening = min(0.05 + series.pace / 100 + tested / 60, (origin - earliest) / 300)
    while target >= max(earliest, 1) and count < MOST_BACKTESTS:
        if math.isnan(series.values[target]):
            target -= 1
        else:
            tests.targets[count], tests.weights[count] = target, 1 / (1 + (count - aligned) / 6)
            target -= 1 + int((count - aligned) * widening)
            count += 1
    return Counts(tested, aligned, count)


@routine
def _add_like_targets(
    series: Series, study: Study, target: int, earliest: int, tests: Backtests, count: int
) -> int:
    """The same date in earlier years, and the times when the regressors had the nearest effect.

    On a holiday or a promotion, only these show which candidates can be trusted.
    """
    if series.cycles.day > 0.7:
        for years, by_weekday in ((1, False), (1, True), (2, False), (2, True), (3, False)):
            then = anniversary(series, target, years, by_weekday)
            count = _add(series, then, earliest, tests, count)
    if study.effects.spent[PROPORTIONAL] == 0:
        return count
    effects, stride = (
        study.effects.sizes[PROPORTIONAL],
        series.cycles.short if series.cycles.long else 1,
    )
    latest = target - (target - series.length + stride) // stride * stride
    reach = min((latest - earliest) // stride // 3, SEARCHED) * stride
    for part in range(3):
        best, least = -1, math.inf
        for then in range(latest - part * reach, latest - (part + 1) * reach, -stride):
            distance = abs(effects[then] - effects[target])
            if distance < least and not math.isnan(series.values[then]):
                best, least = then, distance - 1e-6  # a tie is not left to rounding
        count = _add(series, best, earliest, tests, count)
    return count


@routine
def _add(series: Series, target: int, earliest: int, tests: Backtests, count: int) -> int:
    if not earliest <= target < series.length or math.isnan(series.values[target]):
        return count
    tests.targets[count], tests.weights[count] = target, 0.6
    return count + 1


@routine
def _mean_errors(tests: Backtests, first: int, stop: int, out: Floats) -> None:
    errors, means, mass = view_lanes(tests.errors), view_lanes(out), TINY
    for k in range(first, stop):
        mass += tests.weights[k]
    for v in range(VECTORS):
        total = splat(0.0)
        for k in range(first, stop):
            total += tests.weights[k] * lane_abs(errors[k * VECTORS + v])
        means[v] = total * (1 / mass)


@routine
def _blend(tests: Backtests, counts: Counts) -> None:
    """Shares fall with the eighth power of the error."""
    shares, aligned_share = tests.shares, counts.aligned / (2 * counts.aligned + 6)
    least, total = math.inf, 0.0
    for c in range(SCORED):
        recent = tests.recent_errors[c]
        tests.aligned_errors[c] = tests.aligned_errors[c] if counts.aligned else recent
        shares[c] = recent + aligned_share * (tests.aligned_errors[c] - recent) + TINY
        least = min(least, shares[c])
    for c in range(SCORED):
        shares[c] = (least / shares[c]) ** 8
        total += shares[c]
    for c in range(SCORED):
        shares[c] /= total
    for k in range(counts.total):
        tests.residuals[k] = blend_of(shares, tests.errors[k * SCORED :])


@routine
def blend_of(shares: Floats, figures: Floats) -> float:
    weights, values, total = view_lanes(shares), view_lanes(figures), splat(0.0)
    for v in range(VECTORS):
        total += weights[v] * values[v]
    return lane_sum(total)


@routine
def _pulls(tests: Backtests, count: int) -> None:
    errors, pulls, missed = view_lanes(tests.errors), view_lanes(tests.pulls), 100 * TINY**2
    for k in range(count):
        missed += tests.weights[k] * tests.residuals[k] ** 2
    for v in range(VECTORS):
        agreement, energy = splat(0.0), splat(1e-4 * missed)
        for k in range(count):
            departure = errors[k * VECTORS + v] - tests.residuals[k]
            weighted = tests.weights[k] * departure
            agreement -= weighted * tests.residuals[k]
            energy += weighted * departure
        pulls[v] = agreement / lane_sqrt(energy * missed)
