"""The regressors' effects on one series, by adaptive ridge regression.

Both sides are first cleared of their seasons and their local level, so that a regressor gets no
credit for a trend that it merely shares with the series.
"""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.arithmetic import lane_sum
from nightcast.models.pretrained.inputs.layout import TINY, Series
from nightcast.models.pretrained.inputs.studying.design import (
    MAIN_RECIPES,
    MOST_COLUMNS,
    Terms,
    choose_terms,
    write_design,
)
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    Ints,
    Matrix,
    lane,
    nudge,
    routine,
    splat,
    stack_floats,
    stack_ints,
    stack_lanes,
    stack_matrix,
    view_lanes,
)
from nightcast.numerics.linear import cholesky, cholesky_solve, copy, dot, fill

LOG_OFFSET = 0.05  # of the mean: added before a logarithm, for the sake of zeros
BLOCK = 64  # rows that are multiplied together, in the nearest cache

# The three fits. Spans are in units of the series' pace.
SLOW, FAST, PROPORTIONAL = range(3)
FITS = 3
LEVEL_SPANS = (10.0, 0.25, 1.5)
MEMORIES = (600.0, 40.0, 150.0)


class Effects(NamedTuple):
    """Of each fit."""

    sizes: Matrix  # fit x time; the proportional fit's are logarithms
    explained: Floats  # the share of the variance
    spent: Floats  # the terms in use, as a share of the points
    novelty: Floats  # by time: how far the regressors lie beyond their past range


@routine
def regress(
    series: Series,
    regressors: Matrix,
    is_category: Ints,
    work: Floats,
    effects: Effects,
) -> None:
    total = series.values.size
    for fit in range(FITS):
        fill(effects.sizes[fit, :total], 0.0)
        effects.explained[fit] = effects.spent[fit] = 0.0
    fill(effects.novelty[:total], 0.0)
    terms = Terms(stack_ints(MOST_COLUMNS), stack_ints(MOST_COLUMNS), stack_floats(MOST_COLUMNS))
    count = choose_terms(series, regressors, is_category, terms)
    if count == 0 or series.length < 4:
        return
    width = (count // WIDTH + 1) * WIDTH
    design, work = work[: total * width], work[total * width :]
    weights, work = work[-series.length :], work[: -series.length]
    fill(design, 0.0)
    write_design(series, regressors, terms, count, design, work[: 4 * total], effects.novelty)
    fill(weights, 1.0)
    for fit in range(FITS):
        _fit(series, fit, terms, count, design, weights, work, effects)


@routine
def _fit(
    series: Series,
    fit: int,
    terms: Terms,
    count: int,
    design: Floats,
    weights: Floats,
    work: Floats,
    effects: Effects,
) -> None:
    """The slow fit also sets the weights, by Huber's rule, that keep outliers from the others."""
    width = (count // WIDTH + 1) * WIDTH
    for t in range(series.length):
        value = 0.0 if math.isnan(series.values[t]) else series.values[t]
        is_log = fit == PROPORTIONAL
        design[t * width + count] = math.log(value + LOG_OFFSET * series.mean) if is_log else value
    cleared = work[: series.length * width]
    _clear(series, LEVEL_SPANS[fit] * series.pace, design, width, cleared, work[cleared.size :])
    gram, slopes = stack_matrix(count + 1, count + 1), stack_floats(count)
    points = _gram(series, MEMORIES[fit] * series.pace, cleared, width, weights, gram)
    # Residuals that persist hold less evidence than their number says.
    persistence = max(1.0, min(LEVEL_SPANS[fit], 1.0) * series.pace / 6)
    unexplained, used = _adaptive_ridge(gram, points, persistence, terms, slopes)
    effects.explained[fit], effects.spent[fit] = 1.0 - unexplained, used / (points + 1)
    _multiply(design, width, slopes, effects.sizes[fit, : series.values.size])
    if fit == SLOW:
        bound = 2 * math.sqrt(unexplained * gram[count, count] / (points + TINY)) + TINY
        _multiply(cleared, width, slopes, weights)
        for t in range(series.length):
            weights[t] = bound / max(abs(cleared[t * width + count] - weights[t]), bound)


@routine
def _multiply(matrix: Floats, width: int, slopes: Floats, out: Floats) -> None:
    vectors = width // WIDTH
    rows, packed = view_lanes(matrix), stack_lanes(vectors)
    for i in range(slopes.size):
        packed[i // WIDTH] += nudge(0.0, i % WIDTH, slopes[i])
    for t in range(out.size):
        total = splat(0.0)
        for v in range(vectors):
            total += rows[t * vectors + v] * packed[v]
        out[t] = lane_sum(total)


@routine
def _clear(
    series: Series, span: float, design: Floats, width: int, cleared: Floats, work: Floats
) -> None:
    """Each row less the running mean of its slot in the season, and then less a running level."""
    cycles, vectors = series.cycles, width // WIDTH
    cycle = cycles.long if 0 < 4 * cycles.long <= series.length else cycles.short
    cycle = cycle if 3 * cycle <= series.length else 1
    fill(work[: cycle * (width + 1)], 0.0)
    rows, out, means = view_lanes(design), view_lanes(cleared), view_lanes(work)
    visits, levels = work[cycle * width :], stack_lanes(vectors)
    slot = 0
    for t in range(series.length):
        if math.isnan(series.values[t]):
            for v in range(vectors):
                out[t * vectors + v] = splat(0.0)
        else:
            visits[slot] += 1
            share = 1 / visits[slot]
            gain = max(share, min(0.08, cycle / (10 * series.pace)))
            for v in range(vectors):
                surprise = rows[t * vectors + v] - means[slot * vectors + v]
                means[slot * vectors + v] += gain * surprise
                change = (1 - share) * (surprise - levels[v])
                levels[v] += change * (1 / span)
                out[t * vectors + v] = change
        slot = slot + 1 if slot + 1 < cycle else 0


@routine
def _gram(
    series: Series, memory: float, cleared: Floats, width: int, weights: Floats, gram: Matrix
) -> float:
    """Cross-products that fade with age, in the lower triangle. Returns the sum of the weights."""
    vectors, size = width // WIDTH, gram.shape[0]
    rows, sums = view_lanes(cleared), stack_lanes(width * vectors)
    points, stop, keep = 0.0, series.length, 1 - 1 / memory
    fade, fading = 1.0, stack_floats(BLOCK)
    while stop > 0 and fade > 0.003:
        start = max(stop - BLOCK, 0)
        for t in range(stop - 1, start - 1, -1):
            fading[t - start], fade = fade * weights[t], fade * keep
            points += 0.0 if math.isnan(series.values[t]) else fading[t - start]
        for v in range(vectors):
            for i in range(v * WIDTH, size, 4):  # four sums at once keep the processor busy
                a = b = c = d = splat(0.0)
                for t in range(start, stop):
                    weighted, at = fading[t - start] * rows[t * vectors + v], t * width + i
                    a, b = a + cleared[at] * weighted, b + cleared[at + 1] * weighted
                    c, d = c + cleared[at + 2] * weighted, d + cleared[at + 3] * weighted
                for k, total in enumerate((a, b, c, d)):
                    sums[(i + k) * vectors + v] += total
        stop = start
    for i in range(size):
        for j in range(i + 1):
            gram[i, j] = lane(sums[i * vectors + j // WIDTH], j % WIDTH)
    return points


@routine
def _adaptive_ridge(
    gram: Matrix, points: float, persistence: float, terms: Terms, slopes: Floats
) -> tuple[float, float]:
    """Each term's penalty falls as its slope grows, so a few strong terms outlast many weak ones.

    Returns the share of the variance that is left, and about how many terms are in use.
    """
    count = slopes.size
    factor, penalties = stack_matrix(count, count), stack_floats(count)
    products, variation = gram[count, :count], gram[count, count] + TINY**2
    for i in range(count):
        penalties[i] = persistence * (0.3 if terms.recipes[i] < MAIN_RECIPES else 4.0)
    left, used = variation, 0.0
    for _ in range(4):
        for i in range(count):
            copy(gram[i, : i + 1], factor[i])
            factor[i, i] += penalties[i] + 1e-8 * gram[i, i]
        cholesky(factor)
        copy(products, slopes)
        cholesky_solve(factor, slopes)
        left, used = variation - dot(products, slopes, count), 0.0
        for i in range(count):
            left -= penalties[i] * slopes[i] ** 2
            used += gram[i, i] / (gram[i, i] + 3 * penalties[i])
        left = max(left, 1e-8 * variation)
        noise = persistence * left / max(points - used, 0.2 * points + TINY)
        for i in range(count):
            doubt = (1.0 if terms.recipes[i] < MAIN_RECIPES else 0.2) / (gram[i, i] + 1.0)
            penalties[i] = 1.0 / (slopes[i] ** 2 / noise + doubt) + 1e-6
    return left / variation, used
