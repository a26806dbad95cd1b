"""The candidates that repeat earlier values, at five cycles: a step, the short and the long season,
the year, and one that is found in the series itself.
"""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.arithmetic import median_of_five, median_of_three
from nightcast.models.pretrained.inputs.layout import SCORED, SMOOTHERS, TINY, Series
from nightcast.numerics.jit import Floats, Ints, Matrix, routine, stack_floats

STEP, SHORT, LONG, YEAR, FOUND = range(5)
CYCLES = 5
LONGEST_FOUND, COMPARED = 400, 256  # the lags that are tried, and the points at each


class Repeats(NamedTuple):
    cycles: Ints
    filled: Floats  # the values, with each gap filled from a cycle before
    medians: Matrix  # cycle x time: of the last five visits to that slot
    changes: Matrix  # cycle x time: the recent change over one cycle
    rates: Floats  # of recent growth, for each step
    trust: Floats  # 1 for a usual value, and near 0 for an outlier


@routine
def prepare(series: Series, repeats: Repeats) -> float:
    """Returns how much closer the series is to itself at the found cycle than at other lags."""
    length, cycles, filled = series.length, repeats.cycles, repeats.filled[: series.length]
    short, long, day = series.cycles
    cycles[STEP] = 1
    cycles[SHORT] = short if short <= length else 1
    long = long if long else 4 * short if short < 12 else short
    cycles[LONG] = long if long <= length else cycles[SHORT]
    year = int(364 * day + 0.5)
    cycles[YEAR] = year if cycles[LONG] < year <= length else cycles[LONG]
    for t in range(length):
        filled[t] = series.values[t]
        if math.isnan(filled[t]):
            filled[t] = filled[t - cycles[SHORT] if t >= cycles[SHORT] else t - 1]
    cycles[FOUND], clarity = _find_cycle(filled)
    for k in range(CYCLES):
        span = 12.0 if k == STEP else max(series.pace / 3, cycles[k] / 30)
        _summarise(filled, cycles[k], span, repeats.medians[k], repeats.changes[k])
    _growth_rates(filled, cycles[SHORT], repeats.rates)
    _weigh_outliers(series, repeats)
    return clarity


@routine
def _find_cycle(filled: Floats) -> tuple[int, float]:
    """The deepest dip in the mean difference by lag, as the YIN pitch detector finds it."""
    length = filled.size
    lags = min(LONGEST_FOUND, length // 2, max(length // 4, 40))
    distances = stack_floats(lags + 1)
    for t in range(max(length - max(COMPARED, lags), lags), length):
        value, before = filled[t], filled[t - lags : t]
        for k in range(lags):
            distances[k] += abs(value - before[k])
    best, depth, total = 1, 1.0, 0.0
    for lag in range(1, lags + 1):
        distance = distances[lags - lag] + TINY
        total += distance
        relative = distance * lag / total + 0.02 * math.log(
            lag
        )  # a cycle is preferred to its multiples
        if lag > 1 and relative < depth:
            best, depth = lag, relative
    return best, 1.0 - depth


@routine
def _summarise(filled: Floats, cycle: int, span: float, medians: Floats, changes: Floats) -> None:
    change = 0.0
    for t in range(filled.size):
        value = median = filled[t]
        if t >= cycle:
            before = filled[t - cycle]
            change += (value - before - change) * max(1 / span, 1 / (t - cycle + 1))
            if t >= 4 * cycle:
                median = median_of_five(
                    value,
                    before,
                    filled[t - 2 * cycle],
                    filled[t - 3 * cycle],
                    filled[t - 4 * cycle],
                )
            elif t >= 2 * cycle:
                median = median_of_three(value, before, filled[t - 2 * cycle])
            else:
                median = (value + before) / 2
        medians[t], changes[t] = median, change


@routine
def _weigh_outliers(series: Series, repeats: Repeats) -> None:
    """A value is doubted if it is far both from its neighbours and from its slot's usual value."""
    length, filled, trust = series.length, repeats.filled, repeats.trust
    which = LONG if series.cycles.long and length >= 4 * series.cycles.long else SHORT
    cycle, usual = repeats.cycles[which], TINY
    for t in range(length):
        trust[t] = abs(filled[t] - repeats.medians[which, t - cycle if t >= cycle else t])
        usual += trust[t] / length
    for t in range(length):
        distance = min(trust[t], 2 * abs(filled[t] - repeats.medians[STEP, t]) + trust[t] / 2)
        bound = 2.5 * usual + TINY
        usual += (min(distance, 4 * usual + TINY) - usual) / (3 * series.pace)
        trust[t] = max((bound / max(distance, bound)) ** 2, 1e-4)


@routine
def _growth_rates(filled: Floats, cycle: int, rates: Floats) -> None:
    """Over whole cycles, of at least half a dozen steps. The ratio is close to a logarithm."""
    span = max(cycle, 6 // cycle * cycle)
    for t in range(filled.size):
        now, before = filled[t], filled[max(t - span, 0)]
        rates[t] = 2 * (now - before) / ((now + before + TINY) * max(min(span, t), 1))


@routine
def write_repeats(repeats: Repeats, step: int, targets: Ints, less: Floats, out: Floats) -> None:
    """For each cycle, the last visit, the median visit, and the last with the change since.

    The last candidate is the short cycle's last visit, with growth that compounds.
    """
    filled = repeats.filled
    for k in range(CYCLES):
        count = (step + repeats.cycles[k] - 1) // repeats.cycles[k]
        lag, medians, changes = count * repeats.cycles[k], repeats.medians[k], repeats.changes[k]
        for row in range(targets.size):
            origin, at = targets[row] - step, row * SCORED + SMOOTHERS + 3 * k
            visit = targets[row] - lag if targets[row] >= lag else origin
            out[at] = filled[visit] - less[row]
            out[at + 1] = medians[visit] - less[row]
            out[at + 2] = filled[visit] + count * changes[origin] - less[row]
            if k == SHORT:
                growth = (1 + min(max(lag * repeats.rates[origin], -16.0), 3.0) / 16) ** 16
                out[(row + 1) * SCORED - 1] = filled[visit] * growth - less[row]
