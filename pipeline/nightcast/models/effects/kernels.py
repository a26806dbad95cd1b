"""A quasi-Poisson regression with a log link, by Fisher scoring with Huber's weights.

The level is a linear spline whose knots follow a random walk. Each step eliminates the knots, and
then finds the slopes by coordinate ascent on their posterior means, under a spike-and-slab prior.
"""

import math
from typing import NamedTuple

from nightcast.numerics.jit import Floats, Ints, Matrix, Singles, kernel, routine
from nightcast.numerics.linear import fill

LONG_LOOPS = True
STEPS, SWEEPS, LONGEST_STEP = 7, 200, 1.5
SETTLED = 0.005**2  # a sweep that moves no slope by more, in its own variance, is the last
# The first steps take a normal prior and trust every point, or else the first columns would keep
# what later ones explain better, and large effects would pass for outliers.
ROUGH_STEPS = 3
SLAB = 0.5**2  # the variance of a slope that is not zero, before the panel says anything
WANDER = 0.3**2  # of the level's logarithm, from knot to knot
HUBER = 3.0  # standard deviations past which a point counts for less
UNLIKELY = 0.2  # a slope with less chance than this of being there is exactly zero
# The rows of the priors: a slope's chance of being there unaided; and that of being like the
# panel's, with that mean and variance; and the slope of a series that says nothing itself.
CHANCE, SHARE, MEAN, VARIANCE, USUAL = range(5)


class DesignArrays(NamedTuple):
    values: Singles  # term x point: a number; or for a term of several columns, which one, from 1
    firsts: Ints  # each term's first column
    priors: Matrix
    spacing: int  # of the knots


class Estimates(NamedTuple):
    slopes: Matrix  # series x column
    estimates: Matrix  # each unshrunk, given the others
    variances: Matrix  # of those; infinite where a series says nothing
    levels: Floats  # at each point


class Work(NamedTuple):
    """For one series. Its design is held by rows, without the zeros."""

    starts: Ints
    columns: Ints
    entries: Floats
    knots: Floats
    diagonal: Floats  # these three are the knots' part of the normal equations
    beside: Floats
    of_knots: Floats
    border: Matrix  # knot x column
    gram: Matrix
    scores: Floats
    before: Floats  # the slopes when the step began


@kernel
def regress_all(
    values: Floats, offsets: Ints, design: DesignArrays, work: Work, out: Estimates
) -> None:
    for row in range(offsets.size - 1):
        series, slopes = values[offsets[row] : offsets[row + 1]], out.slopes[row]
        count = series.size // design.spacing + 2
        if not _start_knots(series, design.spacing, work.knots[:count]):
            continue
        _compress(series, offsets[row], design, work)
        dispersion = math.inf
        for step in range(STEPS):
            is_rough = step < ROUGH_STEPS
            bound = math.inf if is_rough else HUBER * math.sqrt(dispersion)
            found = _normal_equations(series, design.spacing, slopes, bound, count, work)
            dispersion = found if found > 0 else dispersion
            _eliminate_knots(count, dispersion / WANDER, work)
            _update_slopes(row, is_rough, dispersion, design.priors, work, out)
            _update_knots(count, slopes, work)
        for t in range(series.size):
            out.levels[offsets[row] + t] = math.exp(_level_at(t, series.size, design.spacing, work))


@routine
def _place(t: int, length: int, spacing: int) -> tuple[int, float]:
    """The knot after a point, and the share of the one before. They count back from the end."""
    back = length - 1 - t
    return back // spacing, back % spacing / spacing


@routine
def _level_at(t: int, length: int, spacing: int, work: Work) -> float:
    k, share = _place(t, length, spacing)
    return work.knots[k] + share * (work.knots[k + 1] - work.knots[k])


@routine
def _start_knots(series: Floats, spacing: int, knots: Floats) -> bool:
    """At the mean of the points near each. False if there is nothing to fit."""
    total = seen = 0.0
    for value in series:
        if not math.isnan(value):
            total, seen = total + value, seen + 1
    if not (total > 0 and seen > 3):
        return False
    for k in range(knots.size):
        middle, near, count = series.size - 1 - k * spacing, 0.1 * total / seen, 0.1
        for t in range(max(middle - spacing, 0), min(middle + spacing, series.size)):
            if not math.isnan(series[t]):
                near, count = near + series[t], count + 1
        knots[k] = math.log(near / count)
    return True


@routine
def _compress(series: Floats, first: int, design: DesignArrays, work: Work) -> None:
    size = 0
    for t in range(series.size):
        work.starts[t] = size
        for term in range(0 if math.isnan(series[t]) else design.firsts.size - 1):
            value, column = float(design.values[term, first + t]), design.firsts[term]
            if value != 0:
                is_coded = design.firsts[term + 1] > column + 1
                work.columns[size] = column + int(value) - 1 if is_coded else column
                work.entries[size] = 1.0 if is_coded else value
                size += 1
    work.starts[series.size] = size


@routine
def _normal_equations(
    series: Floats, spacing: int, slopes: Floats, bound: float, count: int, work: Work
) -> float:
    """The Gram matrix gets only its lower triangle. Returns the dispersion.

    That is zero if so many slopes are in use that they could pass through every point.
    """
    for k in range(count):
        work.diagonal[k] = work.beside[k] = work.of_knots[k] = 0.0
        fill(work.border[k], 0.0)
    spent = 0.0
    for j in range(slopes.size):
        fill(work.gram[j], 0.0)
        work.scores[j], work.before[j], spent = 0.0, slopes[j], spent + (slopes[j] != 0)
    squares = seen = 0.0
    for t in range(series.size):
        if math.isnan(series[t]):
            continue
        first, stop = work.starts[t], work.starts[t + 1]
        linear = _level_at(t, series.size, spacing, work)
        for at in range(first, stop):
            linear += slopes[work.columns[at]] * work.entries[at]
        mean = math.exp(min(max(linear, -30.0), 30.0))
        pearson = abs(series[t] - mean) / math.sqrt(mean)
        trust = bound / pearson if pearson > bound else 1.0
        weight, error = trust * mean, trust * (series[t] - mean)
        squares, seen = squares + (trust * pearson) ** 2, seen + 1
        spent += 0.5 / spacing  # on the level
        k, share = _place(t, series.size, spacing)
        work.diagonal[k] += weight * (1 - share) ** 2
        work.diagonal[k + 1] += weight * share**2
        work.beside[k] += weight * share * (1 - share)
        work.of_knots[k] += error * (1 - share)
        work.of_knots[k + 1] += error * share
        for at in range(first, stop):
            j, weighted = work.columns[at], weight * work.entries[at]
            work.scores[j] += error * work.entries[at]
            work.border[k, j] += weighted * (1 - share)
            work.border[k + 1, j] += weighted * share
            products = work.gram[j]
            for other in range(first, at + 1):
                products[work.columns[other]] += weighted * work.entries[other]
    return squares / (seen - spent) + 1e-12 if spent < 0.8 * seen else 0.0


@routine
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@routine
def _eliminate_knots(count: int, stiffness: float, work: Work) -> None:
    """Gauss's elimination, which leaves the slopes' equations as if the level were refitted."""
    size = work.scores.size
    for k in range(count - 1):
        pull = stiffness * (work.knots[k + 1] - work.knots[k])
        work.of_knots[k] += pull
        work.of_knots[k + 1] -= pull
        work.diagonal[k] += stiffness
        work.diagonal[k + 1] += stiffness
        work.beside[k] -= stiffness
    for k in range(count):
        border, pivot = work.border[k], work.diagonal[k]
        if k + 1 < count:
            ratio = work.beside[k] / pivot
            work.diagonal[k + 1] -= ratio * work.beside[k]
            work.of_knots[k + 1] -= ratio * work.of_knots[k]
            _add_multiple(work.border[k + 1], -ratio, border)
        _add_multiple(work.scores, -work.of_knots[k] / pivot, border)
        for j in range(size):
            if border[j] != 0:
                _add_multiple(work.gram[j, : j + 1], -border[j] / pivot, border)
    for j in range(size):
        for i in range(j):
            work.gram[i, j] = work.gram[j, i]


@routine
def _update_slopes(
    row: int, is_rough: bool, dispersion: float, priors: Matrix, work: Work, out: Estimates
) -> None:
    slopes = out.slopes[row]
    for _ in range(SWEEPS):
        moved = 0.0
        for j in range(slopes.size):
            information = work.gram[j, j]
            if information > 1e-3 * dispersion + 1e-9:
                estimate, variance = (
                    slopes[j] + work.scores[j] / information,
                    dispersion / information,
                )
                out.estimates[row, j], out.variances[row, j] = estimate, variance
                if is_rough:
                    slope = estimate / (1 + variance / (priors[CHANCE, j] * SLAB))
                else:
                    slope = _posterior_mean(estimate, variance, priors, j)
                slope = min(
                    max(slope, work.before[j] - LONGEST_STEP), work.before[j] + LONGEST_STEP
                )
                if slope != slopes[j]:
                    _add_multiple(work.scores, slopes[j] - slope, work.gram[j])
                    moved, slopes[j] = max(moved, (slope - slopes[j]) ** 2 / variance), slope
        if moved < SETTLED:
            return


@routine
def _posterior_mean(estimate: float, variance: float, priors: Matrix, j: int) -> float:
    chance, share, mean = priors[CHANCE, j], priors[SHARE, j], priors[MEAN, j]
    wide, near = variance + SLAB, variance + priors[VARIANCE, j]
    spike = (1 - share) * (1 - chance) * _density(estimate, variance)
    slab = (1 - share) * chance * _density(estimate, wide) + 1e-300
    panel = share * _density(estimate - mean, near) if share > 0 else 0.0
    if_there = slab * estimate * SLAB / wide + panel * (
        estimate - (estimate - mean) * variance / near
    )
    there = (slab + panel) / (slab + panel + spike)
    return max(there - UNLIKELY, 0.0) / (1 - UNLIKELY) * if_there / (slab + panel)


@routine
def _density(value: float, variance: float) -> float:
    return math.exp(-(value**2) / (2 * variance)) / math.sqrt(variance)


@routine
def _update_knots(count: int, slopes: Floats, work: Work) -> None:
    change = 0.0
    for k in range(count - 1, -1, -1):
        rest = work.of_knots[k] - work.beside[k] * change
        for j in range(slopes.size):
            rest -= work.border[k, j] * (slopes[j] - work.before[j])
        change = rest / work.diagonal[k]
        work.knots[k] += min(max(change, -LONGEST_STEP), LONGEST_STEP)
