"""Finding a wild point among a series' last, and a lasting change that it never made before."""

import math

from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix, kernel, routine

LATEST, FEWEST_BEFORE = 3, 12  # points that may be wild, and that it takes to tell
# A point counts in full up to one range beyond all the others, and not at all from three.
TAME, WILD = 1.0, 3.0
LONG = 36  # points, in which a yearly peak of monthly data has come more than once
CHANGE = math.log(4)  # of the level, from one window to the next


@kernel
def find_all(
    values: Floats,
    offsets: Ints,
    window: int,
    sums: Floats,
    positions: Ints,
    wild: IntMatrix,
    tamed: Matrix,
    changes: Ints,
) -> None:
    for row in range(offsets.size - 1):
        series = values[offsets[row] : offsets[row + 1]]
        count = zeros = negatives = 0
        for t in range(series.size):
            zeros, negatives = zeros + (series[t] == 0), negatives + (series[t] < 0)
            if abs(series[t]) > 0:
                positions[count], count = t, count + 1
        # Zeros are closures and endings, which have rules of their own. Among many, any sale jumps.
        if count > max(FEWEST_BEFORE, zeros):
            _wild_points(series, positions[:count], wild[row], tamed[row])
            if negatives == 0:
                changes[row] = _lasting_change(series, positions[:count], window, sums)


@routine
def _wild_points(series: Floats, positions: Ints, wild: Ints, tamed: Floats) -> None:
    """For each of the latest points: its position if it is wild, and what is to stand for it."""
    low, high = _range(series, positions[:-LATEST])
    for k in range(LATEST):
        candidate, bottom, top = positions[positions.size - LATEST + k], low, high
        # Wild points must not vouch for each other, unless the series has stayed out there.
        for t in positions[-LATEST:]:
            is_inside = low - TAME * (high - low) <= series[t] <= high + TAME * (high - low)
            if t != candidate and (is_inside or _has_lasted(series, positions, low, high)):
                bottom, top = min(bottom, series[t]), max(top, series[t])
        value = series[candidate]
        edge = min(max(value, bottom), top)
        excess = abs(value - edge) / (top - bottom) if top > bottom else 0.0
        if excess > TAME:
            kept = (WILD - excess) / (WILD - TAME) * TAME / excess
            wild[k], tamed[k] = (
                candidate,
                edge + kept * (value - edge) if excess < WILD else math.nan,
            )


@routine
def _range(series: Floats, positions: Ints) -> tuple[float, float]:
    """Without a lone wild point at either end, which would hide every later one."""
    low = next_low = math.inf
    high = next_high = -math.inf
    for t in positions:
        low, next_low = min(low, series[t]), min(next_low, max(low, series[t]))
        high, next_high = max(high, series[t]), max(next_high, min(high, series[t]))
    reach = WILD * (next_high - next_low)
    if positions.size < LONG or reach <= 0:
        return low, high
    return (
        next_low if next_low - low > reach else low,
        next_high if high - next_high > reach else high,
    )


@routine
def _has_lasted(series: Floats, positions: Ints, low: float, high: float) -> bool:
    last, before = series[positions[-1]], series[positions[-2]]
    return min(last, before) > high or max(last, before) < low


@routine
def _lasting_change(series: Floats, positions: Ints, window: int, sums: Floats) -> int:
    """The position after the last point of the old level, or 0."""
    count, sums[0] = positions.size, 0.0
    for k in range(count):
        sums[k + 1] = sums[k] + math.log(series[positions[k]])
    best, jump = 0, 0.0
    for k in range(max(2 * window, FEWEST_BEFORE), count - 1):
        found = _jump(sums, k, window, min(window, count - k))
        if abs(found) > abs(jump):
            best, jump = k, found
    if abs(jump) < CHANGE:
        return 0
    old = (sums[best] - sums[best - window]) / window
    # Among few points a wild one makes the jump alone, and a good day must not bear it out.
    least = (abs(jump) if count - best <= LATEST else CHANGE) / 2
    for k in range(best, count):
        if (sums[k + 1] - sums[k] - old) * math.copysign(1.0, jump) < least:
            return 0
    after = min(window, count - best)
    for k in range(window, best - after + 1):  # a season would have done it before
        if abs(_jump(sums, k, window, after)) > abs(jump) / 2:
            return 0
    return positions[best - 1] + 1


@routine
def _jump(sums: Floats, k: int, before: int, after: int) -> float:
    """In the mean logarithm, at the k-th point."""
    return (sums[k + after] - sums[k]) / after - (sums[k] - sums[k - before]) / before
