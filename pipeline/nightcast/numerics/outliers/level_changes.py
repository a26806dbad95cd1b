"""Finding a lasting change of level that a series never made before, such as a new unit."""

import math

from nightcast.numerics.jit import Floats, Ints, kernel, routine

FEWEST_BEFORE = 12  # sales that it takes to tell a change
FEW_AFTER = 3  # so few sales since a change must each bear it out in full
CHANGE = math.log(4)  # of the level, from one window to the next


@kernel
def find_level_changes(
    values: Floats, offsets: Ints, window: int, sums: Floats, positions: Ints, changes: Ints
) -> None:
    """`changes` gets each series' first position at its new level, and keeps 0 if it has none."""
    for row in range(offsets.size - 1):
        series = values[offsets[row] : offsets[row + 1]]
        count = zeros = negatives = 0
        for t in range(series.size):
            zeros, negatives = zeros + (series[t] == 0), negatives + (series[t] < 0)
            if abs(series[t]) > 0:
                positions[count], count = t, count + 1
        # Zeros are closures and endings, which are judged elsewhere. Among many, any sale jumps.
        if count > max(FEWEST_BEFORE, zeros) and negatives == 0:
            changes[row] = _lasting_change(series, positions[:count], window, sums)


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
    least = (abs(jump) if count - best <= FEW_AFTER else CHANGE) / 2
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
