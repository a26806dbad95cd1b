"""How far each value is trusted, by a redescending weight on the gaps between order statistics.

A series' few largest values are climbed like a ladder, from the level that the rest bear out.
A rung within one reach of the last counts in full. One that is further is drawn in, and from three
reaches it is left out. The smallest values are judged in the same way.
"""

import math

from nightcast.numerics.jit import Floats, Ints, kernel, routine, stack_ints

TAME, WILD = 1.0, 3.0  # in reaches
# The reach is the series' range for a new value. It grows with age to so many times the record,
# since an old peak hardly moves the level and may be the only sight of a yearly season.
OLD_REACH = 3.0
SALES_TO_JUDGE = 12  # for each of the first few rungs
FEW_RUNGS, RUNG_SHARE, MOST_RUNGS = 3, 0.03, 32  # more values than these are the series' way
DRIFT = 0.1  # of a cycle, by which a peak may move from one to the next


@kernel
def judge_values(
    values: Floats, offsets: Ints, cycles: Floats, ageing: float, trust: Floats, usable: Floats
) -> None:
    """Lowers `trust` from one, and changes `usable` from the values, at each wild point.

    A peak may recur after any of the `cycles`. A value is old after `ageing` steps.
    """
    highest, lowest = stack_ints(MOST_RUNGS + 1), stack_ints(MOST_RUNGS + 1)
    for row in range(offsets.size - 1):
        first, stop = offsets[row], offsets[row + 1]
        series, sales, zeros = values[first:stop], 0, 0
        for t in range(series.size):
            sales, zeros = sales + (abs(series[t]) > 0), zeros + (series[t] == 0)
        rungs = min(FEW_RUNGS, (sales - 1) // SALES_TO_JUDGE)
        if rungs < 1:
            continue
        rungs = min(max(rungs, int(RUNG_SHARE * sales)), MOST_RUNGS)
        _rank(series, 1.0, highest[: rungs + 1])
        _rank(series, -1.0, lowest[: rungs + 1])
        for side in range(2):
            ladder, other = (highest, lowest) if side == 0 else (lowest, highest)
            _climb(
                series,
                1.0 - 2 * side,
                ladder[: rungs + 1],
                series[other[rungs]],
                cycles,
                ageing,
                zeros / sales,
                trust[first:stop],
                usable[first:stop],
            )


@routine
def _rank(series: Floats, sign: float, ladder: Ints) -> None:
    """The positions of the furthest values on one side, the furthest first. Zeros do not count."""
    known = 0
    for t in range(series.size):
        value = sign * series[t]
        if abs(value) > 0 and (known < ladder.size or value > sign * series[ladder[known - 1]]):
            known = min(known + 1, ladder.size)
            place = known - 1
            while place > 0 and value > sign * series[ladder[place - 1]]:
                ladder[place] = ladder[place - 1]
                place -= 1
            ladder[place] = t


@routine
def _climb(
    series: Floats,
    sign: float,
    ladder: Ints,
    far_end: float,
    cycles: Floats,
    ageing: float,
    sparseness: float,
    trust: Floats,
    usable: Floats,
) -> None:
    edge = _borne_out(series, sign, ladder, cycles)
    for rung in range(ladder.size - 2, -1, -1):
        t = ladder[rung]
        gap, extent = sign * series[t] - edge, edge - sign * far_end
        if gap <= 0:
            continue
        record = max(abs(edge), abs(far_end), extent)
        # Among many zeros the sizes of sales vary widely, so they get an old value's reach.
        age = min(max((series.size - 1 - t) / ageing, sparseness), 1.0)
        reach = (1 - age) * (extent if extent > 0 else record) + age * OLD_REACH * record
        excess = gap / reach / (rung + 1)  # values that have company may lie further out
        if excess >= WILD:
            trust[t], usable[t] = 0.0, math.nan
        elif excess > TAME:
            trust[t] = (WILD - excess) / (WILD - TAME) * TAME / excess
            edge += trust[t] * gap
            usable[t] = sign * edge
        else:
            edge = sign * series[t]


@routine
def _borne_out(series: Floats, sign: float, ladder: Ints, cycles: Floats) -> float:
    """The ladder's foot, or a higher level that the series has come back to and not left since.

    It comes back on its last two sales, or after a cycle whose next turn it has not missed.
    """
    lasting, seen, t = math.inf, 0, series.size - 1
    while seen < 2:
        if abs(series[t]) > 0:
            lasting, seen = min(lasting, sign * series[t]), seen + 1
        t -= 1
    level = max(sign * series[ladder[ladder.size - 1]], lasting)
    for lesser in range(1, ladder.size - 1):
        for greater in range(lesser):
            apart = abs(ladder[lesser] - ladder[greater])
            since = series.size - 1 - max(ladder[lesser], ladder[greater])
            is_alike = abs(series[ladder[greater]]) <= WILD * OLD_REACH * abs(
                series[ladder[lesser]]
            )
            for cycle in cycles:
                if is_alike and abs(apart - cycle) <= DRIFT * cycle and since < (1 + DRIFT) * cycle:
                    level = max(level, sign * series[ladder[lesser]])
    return level
