"""The views of a series: value = shift + factor * level, with a shift and a factor for each time.

A view starts from the regressors' effects or the crowd's factors, and takes out one season after
another. A point's seasonal effect comes from the other cycles only, so that what is left is an
honest error, and a season is shrunk by as much as it fails to predict the cycle that was left out.
"""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.arithmetic import lane_max, lane_min
from nightcast.models.pretrained.inputs.layout import FACTORS, TINY, Series
from nightcast.models.pretrained.inputs.studying.following import bounded_factor, loaded
from nightcast.models.pretrained.inputs.studying.regression import (
    FAST,
    LOG_OFFSET,
    PROPORTIONAL,
    SLOW,
    Effects,
)
from nightcast.models.pretrained.inputs.studying.slots import (
    DAY_OF_MONTH,
    LONG,
    RECENT_SHORT,
    SHORT,
    SMOOTH_YEAR,
    write_slots,
)
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    Ints,
    LaneBuffer,
    Lanes,
    Matrix,
    lane_abs,
    nudge,
    routine,
    splat,
)

# fmt: off
# A column for each view. The first is the series as it stands.
MULTIPLIES =   (0.0, 0.0,  0.0,  1.0,  1.0, 0.0,  0.0, 1.0)
IS_ROBUST =    (0.0, 0.0,  1.0,  0.0,  1.0, 0.0,  0.0, 0.0)
MEMORY =       (1.0, 2.5, 20.0, 30.0,  5.0, 9.0,  6.0, 9.0)  # in cycles
HAS_SHORT =    (0.0, 1.0,  1.0,  1.0,  1.0, 1.0,  1.0, 1.0)
HAS_LONG =     (0.0, 0.0,  1.0,  1.0,  1.0, 1.0,  1.0, 1.0)
HAS_CALENDAR = (0.0, 0.0,  1.0,  1.0,  0.0, 1.0,  0.0, 1.0)
HINDSIGHT =    (1.0, 0.1,  1.0,  1.0,  0.1, 1.0,  0.1, 1.0)  # the weight of later cycles
LEAST_KEPT =   (0.0, 0.9,  0.0,  0.7,  0.0, 0.0,  0.0, 0.0)  # for a season seen too seldom to test
# fmt: on
SLOW_VIEW, FAST_VIEW, PROPORTIONAL_VIEW = 5, 6, 7  # these start from a regression
MULTIPLICATIVE_VIEW = 3
# This one takes all the crowd's factors and its level. The proportional view takes as much of the
# factors as the series bears out.
CROWD_VIEW = 4

SMALLEST_FACTOR, LARGEST_FACTOR = 0.01, 100.0
WORK_ARRAYS, SPARE_SLOTS = 10, 1024


class Views(NamedTuple):
    """A vector of views for each time."""

    shifts: LaneBuffer
    factors: LaneBuffer


@routine
def by_view(settings: tuple[float, ...], group: int) -> Lanes:
    lanes = splat(0.0)
    for position in range(WIDTH):
        lanes += nudge(0.0, position, settings[group * WIDTH + position])
    return lanes


@routine
def start_views(
    series: Series, effects: Effects, guides: Matrix, loadings: Floats, group: int, views: Views
) -> None:
    first, sizes = group * WIDTH, effects.sizes
    slow, fast = nudge(0.0, SLOW_VIEW - first, 1.0), nudge(0.0, FAST_VIEW - first, 1.0)
    proportional = nudge(0.0, PROPORTIONAL_VIEW - first, 1.0)
    crowds, is_fitted = nudge(0.0, CROWD_VIEW - first, 1.0), effects.spent[PROPORTIONAL] > 0
    offset = proportional * (LOG_OFFSET * series.mean if is_fitted else 0.0)
    has_factors = first + WIDTH > CROWD_VIEW and (is_fitted or series.crowd > 0)
    for t in range(series.values.size):
        views.shifts[t] = slow * sizes[SLOW, t] + fast * sizes[FAST, t] - offset
        views.factors[t] = splat(1.0)
        if has_factors:
            own, whole = sizes[PROPORTIONAL, t], 0.0
            if series.crowd:
                own += loaded(guides, series.first + t, loadings)
                for k in range(FACTORS):
                    whole += guides[k, series.first + t]
                views.factors[t] += crowds * (bounded_factor(whole) - 1.0)
            views.factors[t] += proportional * (bounded_factor(own) - 1.0)


@routine
def take_out(
    series: Series,
    season: int,
    trust: Floats,
    group: int,
    views: Views,
    slots: Ints,
    work: LaneBuffer,
) -> Lanes:
    """Add one season to the views that have it. Returns the share of it that the data bear out."""
    count, window, blur = write_slots(series, season, slots)
    if count <= 1:
        return splat(0.0)
    length, total = series.length, series.values.size
    size = length + 1
    deviations, exposures, weights = work, work + size, work + 2 * size
    above, below, profile = work + 3 * size, work + 4 * size, work + 5 * size
    multiplies = by_view(MULTIPLIES, group)
    robust = by_view(IS_ROBUST, group) if season <= SMOOTH_YEAR else splat(0.0)

    _moving_level(series, views, window, above, below, profile)
    for t in range(length):
        is_seen = not math.isnan(series.values[t])
        expected = views.factors[t] * profile[t]
        weights[t] = 1.0 + robust * (trust[t] - 1.0) if is_seen else splat(0.0)
        deviations[t] = (series.values[t] if is_seen else 0.0) - views.shifts[t] - expected
        exposures[t] = 1.0 + multiplies * (lane_max(expected, 0.0) - 1.0)
    _blur(deviations, weights, length, blur, above, profile)
    _blur(exposures, weights, length, blur, below, profile)
    memory, hindsight = by_view(MEMORY, group), by_view(HINDSIGHT, group)
    if season == DAY_OF_MONTH or (season <= SHORT and 0 < series.cycles.long < length):
        memory *= 1.0 + 5.0 * by_view(HAS_LONG, group)
    hindsight = splat(0.1) if season == RECENT_SHORT else hindsight
    _other_cycles(series, slots, count, 1.0 - 1.0 / memory, hindsight, above, below, profile)
    if season > SMOOTH_YEAR:
        _keep_the_large(series, deviations, exposures, weights, length / count, profile)

    agreement, energy = splat(0.0), splat(TINY**2)
    for t in range(length):
        predicted = profile[t] * exposures[t]
        agreement += weights[t] * predicted * deviations[t]
        energy += weights[t] * predicted * predicted
    having = HAS_SHORT if season <= SHORT else HAS_LONG if season <= RECENT_SHORT else HAS_CALENDAR
    earned = lane_max(lane_min(agreement / energy, 1.0), 0.0)
    is_main = season in (SHORT, LONG, SMOOTH_YEAR)
    least = by_view(LEAST_KEPT, group) if is_main else splat(0.0)
    kept = by_view(having, group) * (least + lane_max(earned - least, 0.0))
    for t in range(total):
        effect = kept * profile[t]
        views.shifts[t] += (1.0 - multiplies) * effect
        factor = views.factors[t] * (1.0 + multiplies * effect)
        views.factors[t] = lane_max(lane_min(factor, LARGEST_FACTOR), SMALLEST_FACTOR)
    return earned


@routine
def _keep_the_large(
    series: Series,
    deviations: LaneBuffer,
    exposures: LaneBuffer,
    weights: LaneBuffer,
    visits: float,
    profile: LaneBuffer,
) -> None:
    """Few dates are special, so an effect that is small beside its noise is shrunk away."""
    deviation, exposure = splat(TINY), splat(TINY)
    for t in range(series.length):
        deviation += weights[t] * lane_abs(deviations[t])
        exposure += weights[t] * exposures[t]
    usual = deviation / exposure
    noise = usual * usual * (6 / max(visits, 1.0))  # the square of two standard errors
    for t in range(series.values.size):
        square = profile[t] * profile[t]
        profile[t] *= square / (square + noise)


@routine
def _moving_level(
    series: Series, views: Views, window: int, sums: LaneBuffer, mass: LaneBuffer, out: LaneBuffer
) -> None:
    """A centred moving average of the level, which continues in a line at both ends."""
    length = series.length
    sums[0], mass[0] = splat(0.0), splat(0.0)
    for t in range(length):
        is_seen = not math.isnan(series.values[t])
        sums[t + 1] = sums[t] + (series.values[t] - views.shifts[t]) if is_seen else sums[t]
        mass[t + 1] = mass[t] + views.factors[t] if is_seen else mass[t]
    far, near = window // 2, (window - 1) // 2
    last = length - 1 - far
    for t in range(far, last + 1):
        above = (sums[t + near + 1] - sums[t - far]) + (sums[t + far + 1] - sums[t - near])
        below = (mass[t + near + 1] - mass[t - far]) + (mass[t + far + 1] - mass[t - near])
        out[t] = above / (below + TINY)
    reach = min(window, last - far)
    opening, closing = out[far + reach] - out[far], out[last] - out[last - reach]
    for t in range(1, far + 1):
        out[far - t] = out[far] - opening * (t / window)
        out[last + t] = out[last] + closing * (t / window)


@routine
def _blur(
    values: LaneBuffer,
    weights: LaneBuffer,
    length: int,
    blur: int,
    out: LaneBuffer,
    sums: LaneBuffer,
) -> None:
    """Weighted sums over `blur` steps to either side."""
    if blur == 0:
        for t in range(length):
            out[t] = weights[t] * values[t]
        return
    sums[0] = splat(0.0)
    for t in range(length):
        sums[t + 1] = sums[t] + weights[t] * values[t]
    for t in range(length):
        out[t] = sums[min(t + blur + 1, length)] - sums[max(t - blur, 0)]


@routine
def _other_cycles(
    series: Series,
    slots: Ints,
    count: int,
    decay: Lanes,
    hindsight: Lanes,
    above: LaneBuffer,
    below: LaneBuffer,
    profile: LaneBuffer,
) -> None:
    """At each time, the ratio of two fading sums over the other visits to its slot."""
    length, total = series.length, series.values.size
    earlier = profile + total
    tops, bottoms = earlier + length, earlier + length + count
    for slot in range(2 * count):
        tops[slot] = splat(0.0)
    for t in range(length):
        slot = slots[t]
        profile[t], earlier[t] = tops[slot], bottoms[slot]
        tops[slot], bottoms[slot] = decay * tops[slot] + above[t], decay * bottoms[slot] + below[t]
    prior = 1e-6 * series.mean  # a slot that was never seen has no effect
    for t in range(length, total):
        profile[t] = tops[slots[t]] / (bottoms[slots[t]] + prior)
    for slot in range(2 * count):
        tops[slot] = splat(0.0)
    for t in range(length - 1, -1, -1):
        slot = slots[t]
        top, bottom = profile[t] + hindsight * tops[slot], earlier[t] + hindsight * bottoms[slot]
        profile[t] = top / (bottom + prior)
        tops[slot], bottoms[slot] = decay * tops[slot] + above[t], decay * bottoms[slot] + below[t]
