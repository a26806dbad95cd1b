"""The candidates that smooth a view exponentially: five levels and three trends."""

import math

from nightcast.models.pretrained.inputs.arithmetic import lane_max, lane_min
from nightcast.models.pretrained.inputs.layout import GROUPS, LEVELS, SCORED, TINY, TRENDS, Series
from nightcast.models.pretrained.inputs.studying.following import level_at, move_at
from nightcast.models.pretrained.inputs.studying.seasons import (
    CROWD_VIEW,
    IS_ROBUST,
    Views,
    by_view,
)
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    Ints,
    LaneBuffer,
    Matrix,
    lane_abs,
    nudge,
    routine,
    splat,
    stack_lanes,
)

STATES = LEVELS + TRENDS + 1  # the levels, the slopes, and where the longest trend starts
QUICK_REACH = 5.0  # the most steps' worth of its slope that the quickest trend adds
# fmt: off
# A column for each view, so that they differ even where there is no season.
STRETCH =      (1.0, 0.7, 1.0, 1.4, 0.8, 1.2, 0.6, 1.8)  # of the spans
STARTS_SMOOTH = (0.0, 0.0, 1.0, 0.0, 0.5, 1.0, 0.0, 0.5)  # else a trend starts at the last value
LIKE_MEDIAN = (0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 1.0)  # the slowest level discounts excursions
# fmt: on


@routine
def smooth(
    series: Series, trust: Floats, guides: Matrix, group: int, views: Views, states: LaneBuffer
) -> None:
    """The states of one group of views at each origin.

    A slope is the difference of two levels over that of their mean ages, which is exact for a line.
    The crowd's view smooths the series' share of its crowd, and then takes the crowd's level.
    """
    rates, masses = stack_lanes(LEVELS), stack_lanes(LEVELS)
    levels, ages = stack_lanes(LEVELS), stack_lanes(LEVELS)
    pace, stretch = series.pace, by_view(STRETCH, group)
    rates[0] = splat(1.0)
    for k, span in enumerate((pace**0.4, pace**0.8, 2 * pace, 16 * pace)):
        rates[k + 1] = 1.0 / (stretch * span)
    robust, starts_smooth = by_view(IS_ROBUST, group), by_view(STARTS_SMOOTH, group)
    like_median, usual, seen = by_view(LIKE_MEDIAN, group), splat(0.0), 0.0
    crowds = nudge(0.0, CROWD_VIEW - group * WIDTH, 1.0)
    follows = series.crowd > 0 and group == CROWD_VIEW // WIDTH
    for t in range(series.length):
        for k in range(LEVELS):
            ages[k] += 1.0
        if not math.isnan(series.values[t]):
            factor = views.factors[t]
            adjusted = (series.values[t] - views.shifts[t]) / factor
            if follows:
                adjusted *= 1.0 + crowds * (1 / move_at(series, guides, t) - 1)
            # A time whose factor is near zero, such as a night of solar power, tells little.
            weight = lane_min(4.0 * factor * factor, 1.0) * (1.0 + robust * (trust[t] - 1.0))
            distance, seen = lane_abs(adjusted - levels[LEVELS - 1]) * min(seen, 1.0), seen + 1
            usual += (distance - usual) * max(1 / seen, 1 / (16 * pace))
            for k in range(LEVELS):
                if k == LEVELS - 1:  # by weights that fall with the distance, as a median's do
                    weight *= (usual + TINY) / (usual + TINY + 3.0 * like_median * distance)
                masses[k] += weight * (1.0 - rates[k] * masses[k])
                gain = weight / masses[k]
                levels[k] += gain * (adjusted - levels[k])
                ages[k] -= gain * ages[k]
        state = states + (t * GROUPS + group) * STATES
        for k in range(LEVELS):
            state[k] = levels[k]
        for k, (young, old) in enumerate(((0, 1), (1, 3), (1, 4))):
            state[LEVELS + k] = (levels[young] - levels[old]) / lane_max(
                ages[old] - ages[young], 0.3
            )
        on_line = levels[2] + state[LEVELS + 2] * ages[2]
        state[STATES - 1] = levels[0] + starts_smooth * (on_line - levels[0])
        if follows:
            now = level_at(series, guides, t)
            for k in range(STATES):
                state[k] *= 1.0 + crowds * (now - 1)
            for k, lag in enumerate((2, 6)):
                then = level_at(series, guides, t - lag)
                state[LEVELS + k] += crowds * state[k] * (2 * (now - then) / (now + then) / lag)


@routine
def write_smoothers(
    series: Series,
    views: Views,
    states: LaneBuffer,
    step: int,
    targets: Ints,
    less: Floats,
    out: LaneBuffer,
) -> None:
    """The two quicker trends are damped."""
    quick = QUICK_REACH * (1 - math.exp(-step / QUICK_REACH))
    slow = 3 * series.pace * (1 - math.exp(-step / (3 * series.pace)))
    for row in range(targets.size):
        for group in range(GROUPS):
            state = states + ((targets[row] - step) * GROUPS + group) * STATES
            at = group * series.values.size + targets[row]
            shift, factor = views.shifts[at] - less[row], views.factors[at]
            levels = out + (row * (SCORED // WIDTH) + group)
            for k in range(LEVELS):
                levels[k * GROUPS] = shift + factor * state[k]
            trends = levels + LEVELS * GROUPS
            trends[0] = shift + factor * (state[0] + quick * state[LEVELS])
            trends[GROUPS] = shift + factor * (state[1] + slow * state[LEVELS + 1])
            trends[2 * GROUPS] = shift + factor * (
                state[STATES - 1] + float(step) * state[LEVELS + 2]
            )
