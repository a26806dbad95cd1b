"""What the network is told about a series as a whole."""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.arithmetic import append, squash
from nightcast.models.pretrained.inputs.describing.crowd_inputs import describe_crowd
from nightcast.models.pretrained.inputs.describing.orders import Orders, orders_in
from nightcast.models.pretrained.inputs.layout import TINY, Series
from nightcast.models.pretrained.inputs.studying.regression import FITS
from nightcast.models.pretrained.inputs.studying.repeats import CYCLES, FOUND, SHORT
from nightcast.models.pretrained.inputs.studying.seasons import SLOW_VIEW
from nightcast.models.pretrained.inputs.studying.study import Study, view_at
from nightcast.numerics.jit import Floats, Matrix, routine, stack_floats

LATEST, BLOCKS, LAGS = 12, 12, 9
RECENT = 64  # paces of history that most figures cover


class Scales(NamedTuple):
    change: float  # the usual one from a step to the next, with the seasons taken out
    roughness: float  # zero only if the series is exactly a line and a cycle
    grain: float  # the least change, which is 1 in counts
    low: float
    high: float
    orders: Orders


@routine
def describe_series(series: Series, study: Study, guides: Matrix, out: Floats) -> Scales:
    length = series.length
    first = max(length - int(RECENT * series.pace), 0)
    values = study.repeats.filled[first:length]
    adjusted = study.work[: values.size]
    for t in range(values.size):
        if not math.isnan(series.values[first + t]) or t == 0:
            adjusted[t] = values[t] - view_at(series, study, SLOW_VIEW, first + t)[0]
        else:
            adjusted[t] = adjusted[t - 1]
    scales = _scales(values, adjusted, study)
    at = _calendar(series, study, out)
    at = _latest(values, adjusted, scales.change, out, at)
    at = _blocks(series, adjusted, scales.change, out, at)
    at = _variogram(adjusted, scales.change, out, at)
    at = _shape(series.values[first:length], values, adjusted, scales, out, at)
    at = _growth(values, series.cycles.short, out, at)
    at = _rhythm(scales.orders, out, at)
    at = describe_crowd(series, guides, study.loadings, adjusted, scales.change, out, at)
    for k in range(at, out.size):
        out[k] = 0.0
    return scales


@routine
def _scales(values: Floats, adjusted: Floats, study: Study) -> Scales:
    change, grain, low, high = 0.0, 1.0, values[0], values[0]
    for t in range(1, values.size):
        change += abs(adjusted[t] - adjusted[t - 1])
        move = abs(values[t] - values[t - 1])
        grain = min(grain, move) if move > TINY else grain
        low, high = min(low, values[t]), max(high, values[t])
    change = change / (values.size - 1) if values.size > 1 else 0.1 * values[0]
    roughness = change
    for k in range(CYCLES):
        lag, total = study.repeats.cycles[k], 0.0
        if values.size > lag + 3:
            for t in range(lag + 1, values.size):
                total += abs(values[t] - values[t - 1] - values[t - lag] + values[t - lag - 1])
            roughness = min(roughness, total / (values.size - lag - 1))
    return Scales(
        change + 1e-3 * (high - low) + TINY, roughness, grain, low, high, orders_in(values)
    )


@routine
def _calendar(series: Series, study: Study, out: Floats) -> int:
    short, long, day = series.cycles
    length, found = series.length, study.repeats.cycles[FOUND]
    figures = (
        math.log(length) / 2 - 2,
        4 / math.sqrt(length),
        math.log(short) / 2,
        1.0 if short == 1 else 0.0,
        math.log(min(length / short, 50.0)) / 2,
        math.log(min(length / long, 20.0)) / 2 if long else 0.0,
        1.0 if long else 0.0,
        min(max(math.log(day), -6.0), 6.0) / 3 if day else 0.0,
        1.0 if day == 0 else 0.0,
        1.0 if 0.7 < day <= 1 else 0.0,
        min(length / (365 * day), 4.0) / 2 if day else 0.0,
        math.log(found) / 3,
        1.0 if found % study.repeats.cycles[SHORT] == 0 else 0.0,
        series.floor,
    )
    at = append(figures, out, 0)
    for strength in study.strengths:
        out[at], at = 2 * strength, at + 1
    for fit in range(FITS):
        out[at] = 2 * study.effects.explained[fit]
        out[at + 1] = 4 * math.sqrt(study.effects.spent[fit])
        at += 2
    return at


@routine
def _latest(values: Floats, adjusted: Floats, unit: float, out: Floats, at: int) -> int:
    """The last few changes, as they are and with the seasons taken out."""
    for k in range(LATEST):
        t = values.size - 1 - k
        out[at + k] = squash((values[t] - values[t - 1]) / unit) if t > 0 else 0.0
        out[at + LATEST + k] = squash((adjusted[t] - adjusted[t - 1]) / unit) if t > 0 else 0.0
    return at + 2 * LATEST


@routine
def _blocks(series: Series, adjusted: Floats, unit: float, out: Floats, at: int) -> int:
    """The level and the volatility of ever longer blocks, back from the origin."""
    growth, stop, reach = (RECENT * series.pace / 2) ** (1 / (BLOCKS - 1)), adjusted.size, 2.0
    for k in range(BLOCKS):
        start = max(min(adjusted.size - int(reach + 0.5), stop - 1), 0)
        level = change = 0.0
        for t in range(start, stop):
            level += adjusted[t] - adjusted[-1]
            change += abs(adjusted[t] - adjusted[max(t - 1, 0)])
        size = max(stop - start, 1) * unit
        out[at + k] = squash(level / size / reach**0.25)
        out[at + BLOCKS + k] = math.log(change / size + 0.05) if start < stop else 0.0
        stop, reach = start, reach * growth
    return at + 2 * BLOCKS


@routine
def _variogram(adjusted: Floats, unit: float, out: Floats, at: int) -> int:
    """How the mean change grows with the lag, and whether changes follow each other."""
    before = unit
    for k in range(LAGS):
        lag = 2 << k
        change = agreement = 0.0
        count = 0
        for t in range(adjusted.size - 1, lag - 1, -max(lag // 4, 1)):
            middle = adjusted[t - lag // 2]
            late, early = adjusted[t] - middle, middle - adjusted[t - lag]
            change, count = change + abs(late + early), count + 1
            agreement += abs(late) + abs(early)
        out[at + k] = out[at + LAGS + k] = 0.0
        if count:
            usual = change / count + 1e-3 * unit
            out[at + k] = 3 * math.log(usual / before)
            out[at + LAGS + k] = 5 * ((change + TINY) / (agreement + TINY) - 0.7)
            before = usual
    return at + 2 * LAGS


@routine
def _growth(values: Floats, cycle: int, out: Floats, at: int) -> int:
    """In proportion: over the last step, three steps and cycle, and over the cycle before."""
    cycle, last = max(cycle, 4), values.size - 1
    for k, (back, lag) in enumerate(((0, 1), (0, 3), (0, cycle), (cycle, cycle))):
        now = then = TINY
        for t in range(max(last - back - lag // 4, lag), last - back + 1):
            now, then = now + values[t], then + values[t - lag]
        out[at + k] = squash(6 * (now - then) / (now + then))
    return at + 4


@routine
def _rhythm(orders: Orders, out: Floats, at: int) -> int:
    figures = (
        2 * orders.size_spread,
        math.log(orders.gap),
        2 * orders.gap_spread,
        squash(orders.since / orders.gap),
        math.log(orders.support + 1) - 2,
    )
    return append(figures, out, at)


@routine
def _shape(
    given: Floats, values: Floats, adjusted: Floats, scales: Scales, out: Floats, at: int
) -> int:
    """Gaps, zeros, flat runs, the tails of the changes, and a histogram of the values."""
    size, extent = values.size, scales.high - scales.low + TINY
    shares = stack_floats(8)
    gaps = zeros = flat = rises = squares = signed = late_zeros = late_gaps = 0.0
    flat_run = since_zero = since_other = 0
    for t in range(size):
        move, is_zero = values[t] - values[max(t - 1, 0)], values[t] < TINY
        score = (adjusted[t] - adjusted[max(t - 1, 0)]) / scales.change
        gaps, zeros = gaps + math.isnan(given[t]), zeros + is_zero
        flat, rises = flat + (abs(move) < TINY), rises + (move > TINY)
        squares, signed = squares + score**2, signed + score * abs(score)
        late_zeros += (is_zero - late_zeros) / 16
        late_gaps += (math.isnan(given[t]) - late_gaps) / 16
        flat_run = flat_run + 1 if abs(move) < TINY else 0
        since_zero, since_other = (0, since_other + 1) if is_zero else (since_zero + 1, 0)
        shares[int(8 * math.sqrt((values[t] - scales.low) / extent) * 0.9993)] += 1 / size
    figures = (
        2 * gaps / size,
        2 * late_gaps,
        2 * zeros / size,
        2 * late_zeros,
        math.log(size - zeros + 1) / 3,
        2 * flat / size,
        4 * rises / size - 2,
        math.log(squares / size + 0.1),
        2 * signed / (squares + 1),
        math.log(1 + flat_run) / 2,
        math.log(1 + since_other) / 2,
        math.log(1 + since_zero) / 3 if zeros else 0.0,
        squash(since_other * (1 - zeros / size)),
        min(scales.grain / scales.change, 4.0),
        math.log(scales.roughness / scales.change + 0.01),
        math.log(extent / scales.change + 0.1) / 2,
        min(math.log(values[-1] / scales.change + 0.1), 8.0) / 2,
        min(math.log(scales.low / scales.change + 0.1), 8.0) / 2,
        3 * (values[-1] - scales.low) / extent - 1.5,
    )
    at = append(figures, out, at)
    for k in range(shares.size):
        out[at + k] = 3 * math.sqrt(shares[k])
    return at + shares.size
