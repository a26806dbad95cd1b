"""Small routines that the others share."""

import math

from nightcast.numerics.jit import WIDTH, Floats, Lanes, lane, lane_abs, routine


@routine
def squash(value: float) -> float:
    """Nearly the value itself near zero, and its fourth root far away."""
    root = math.sqrt(1.0 + abs(value))
    return value / (root * math.sqrt(root))


@routine
def append(figures: tuple[float, ...], out: Floats, at: int) -> int:
    for k in range(len(figures)):
        out[at + k] = figures[k]
    return at + len(figures)


@routine
def lane_max(left: Lanes, right: float) -> Lanes:
    return 0.5 * (left + right + lane_abs(left - right))


@routine
def lane_min(left: Lanes, right: float) -> Lanes:
    return 0.5 * (left + right - lane_abs(left - right))


@routine
def lane_sum(lanes: Lanes) -> float:
    total = 0.0
    for position in range(WIDTH):
        total += lane(lanes, position)
    return total


@routine
def median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@routine
def median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    return median_of_three(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)), e)
