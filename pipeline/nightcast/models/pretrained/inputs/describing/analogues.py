"""Forecasts from the past's most similar moments (nearest neighbours, with kernel weights)."""

import math
from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.inputs.layout import TINY, Series
from nightcast.models.pretrained.inputs.studying.regression import PROPORTIONAL, SLOW
from nightcast.models.pretrained.inputs.studying.repeats import SHORT
from nightcast.models.pretrained.inputs.studying.study import Study
from nightcast.numerics.jit import Floats, Ints, Matrix, routine, stack_floats
from nightcast.numerics.linear import fill

SEARCHED, KEPT, COMPARED = 160, 20, 12  # origins, the nearest of them, and the points at each
MOST_VISITS = 48
BINS, CURVE_MEMORY = 14, 150.0  # the memory is in paces


class Analogues(NamedTuple):
    """Earlier origins in this origin's slot, the nearest first."""

    origins: Ints  # -1 after the last
    distances: Floats
    # The series by its regressors' effect: each bin's weight, mean and mean distance from that
    curve: Matrix
    effects: Floats  # the lowest, and the bins in a unit of it


class Estimate(NamedTuple):
    value: float
    spread: float
    support: float


def blank_analogues() -> Analogues:
    return Analogues(np.empty(KEPT, np.int64), np.empty(KEPT), np.empty((3, BINS)), np.empty(2))


@routine
def find_analogues(series: Series, study: Study, analogues: Analogues) -> None:
    filled, origin = study.repeats.filled, series.length - 1
    cycle, long = study.repeats.cycles[SHORT], series.cycles.long
    origins, distances = analogues.origins, analogues.distances
    for k in range(KEPT):
        origins[k], distances[k] = -1, math.inf
    for earlier in range(origin - cycle, max(origin - SEARCHED * cycle, 0), -cycle):
        distance = TINY
        for k in range(COMPARED):
            back = min(k + int(k * k * (series.pace - 8) / 100), earlier)
            distance += abs(filled[origin - back] - filled[earlier - back]) / (2 + k)
        distance *= 1 + 0.3 * (origin - earlier) / (SEARCHED * cycle)
        distance *= 1.5 if long and (origin - earlier) % long else 1.0
        place = KEPT
        while place > 0 and distance < distances[place - 1]:
            place -= 1
            if place + 1 < KEPT:
                origins[place + 1], distances[place + 1] = origins[place], distances[place]
        if place < KEPT:
            origins[place], distances[place] = earlier, distance


@routine
def what_followed(
    series: Series, study: Study, analogues: Analogues, step: int, anchor: float, default: float
) -> Estimate:
    """The values `step` after the analogues, moved by `anchor` times the difference of origins."""
    filled, origin = study.repeats.filled, series.length - 1
    values, weights, count, nearest = stack_floats(KEPT), stack_floats(KEPT), 0, 0.0
    for k in range(KEPT):
        earlier = analogues.origins[k]
        if earlier >= 0 and earlier + step <= origin:
            nearest = nearest if count else analogues.distances[k]
            values[count] = filled[earlier + step] + anchor * (filled[origin] - filled[earlier])
            weights[count] = (nearest / analogues.distances[k]) ** 3
            count += 1
    return _weighted(values[:count], weights, default)


@routine
def at_like_regressors(series: Series, study: Study, step: int, default: float) -> Estimate:
    """The visits to the target's slot, by how recent and how like its regressors' effect they are.

    This finds what a regression cannot, such as sales of exactly zero whenever a shop is shut.
    """
    cycle, target = study.repeats.cycles[SHORT], series.length - 1 + step
    cycle = cycle if series.length >= 8 * cycle and (cycle <= 12 or series.cycles.long) else 1
    effects, long = study.effects.sizes[PROPORTIONAL], series.cycles.long
    values, weights, count = stack_floats(MOST_VISITS), stack_floats(MOST_VISITS), 0
    latest = target - (step + cycle - 1) // cycle * cycle
    for visit in range(latest, max(latest - MOST_VISITS * cycle, -1), -cycle):
        if not math.isnan(series.values[visit]):
            distance = (1 + (12 * (effects[visit] - effects[target])) ** 2) * (1 + count / 12)
            values[count] = series.values[visit]
            weights[count] = (0.3 if long and (target - visit) % long else 1.0) / distance**2
            count += 1
    return _weighted(values[:count], weights, default)


@routine
def find_curve(series: Series, study: Study, analogues: Analogues) -> None:
    """A regressogram. It bends where the regression cannot, as at a machine's full power."""
    effects, curve, scale = study.effects.sizes[SLOW], analogues.curve, analogues.effects
    for row in range(3):
        fill(curve[row], 0.0)
    memory = CURVE_MEMORY * series.pace
    first, low, high = max(series.length - int(3 * memory), 0), math.inf, -math.inf
    for t in range(first, series.length):
        low, high = min(low, effects[t]), max(high, effects[t])
    scale[0], scale[1] = low, (BINS - 1) / (high - low) if high > low + TINY else 0.0
    for row in range(1, 3 if scale[1] else 0):
        weight = 1.0
        for t in range(series.length - 1, first - 1, -1):
            weight *= 1 - 1 / memory
            if not math.isnan(series.values[t]):
                k, along = _bin_of(effects[t], scale)
                value = series.values[t]
                if row == 1:
                    curve[0, k] += weight * (1 - along)
                    curve[0, k + 1] += weight * along
                else:
                    value = abs(value - _on_curve(curve, 1, k, along))
                curve[row, k] += weight * (1 - along) * value
                curve[row, k + 1] += weight * along * value
        for k in range(BINS):
            curve[row, k] /= curve[0, k] + TINY


@routine
def by_curve(study: Study, analogues: Analogues, time: int, default: float) -> Estimate:
    curve = analogues.curve
    k, along = _bin_of(study.effects.sizes[SLOW, time], analogues.effects)
    support = (1 - along) * curve[0, k] + along * curve[0, k + 1]
    if support < 1e-3:
        return Estimate(default, 0.0, 0.0)
    return Estimate(_on_curve(curve, 1, k, along), _on_curve(curve, 2, k, along), support)


@routine
def _bin_of(effect: float, scale: Floats) -> tuple[int, float]:
    place = min(max((effect - scale[0]) * scale[1], 0.0), BINS - 1.0)
    k = min(int(place), BINS - 2)
    return k, place - k


@routine
def _on_curve(curve: Matrix, row: int, k: int, along: float) -> float:
    """Between two bins, of which a nearly empty one counts for less."""
    lower, upper = (1 - along) * min(curve[0, k], 1.0), along * min(curve[0, k + 1], 1.0)
    return (lower * curve[row, k] + upper * curve[row, k + 1]) / (lower + upper + TINY)


@routine
def _weighted(values: Floats, weights: Floats, default: float) -> Estimate:
    if values.size == 0:
        return Estimate(default, 0.0, 0.0)
    total = mass = spread = 0.0
    for k in range(values.size):
        total, mass = total + weights[k] * values[k], mass + weights[k]
    mean = total / mass
    for k in range(values.size):
        spread += weights[k] * abs(values[k] - mean)
    return Estimate(mean, spread / mass, mass)
