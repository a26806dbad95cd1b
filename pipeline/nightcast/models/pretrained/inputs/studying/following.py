"""How closely a series follows its crowd's factors."""

import math

from nightcast.models.pretrained.inputs.layout import (
    FACTORS,
    LEVEL,
    MOVE,
    OF_DATES,
    TINY,
    Series,
)
from nightcast.numerics.jit import Floats, Matrix, routine, stack_floats

DOUBT = 0.5  # the sd of a loading about one, before the series says anything
LARGEST_LOADING = 2.0


@routine
def find_loadings(series: Series, guides: Matrix, effects: Floats, loadings: Floats) -> None:
    """The power of each factor, by two steps of a quasi-Poisson regression with a running level.

    `effects` are the logarithms of the regressors' factors.
    """
    scores, information, usual = stack_floats(FACTORS), stack_floats(FACTORS), stack_floats(FACTORS)
    keep = 1 - 1 / (4 * series.pace)
    for k in range(FACTORS):
        loadings[k] = 1.0 if series.crowd else 0.0
    for _ in range(2 if series.crowd else 0):
        total = mass = squares = seen = 0.0
        for k in range(FACTORS):
            scores[k] = information[k] = usual[k] = 0.0
        for t in range(series.length):
            value, at = series.values[t], series.first + t
            if math.isnan(value):
                continue
            factor = bounded_factor(effects[t] + loaded(guides, at, loadings))
            if mass:
                expected = factor * (total / mass + 0.02 * series.mean)
                error = min(value - factor * total / mass, 5 * expected)
                squares, seen = squares + error**2 / expected, seen + 1
                for k in range(FACTORS):
                    departure = guides[k, at] - usual[k] / mass
                    scores[k] += error * departure
                    information[k] += expected * departure**2
            total, mass = keep * total + value, keep * mass + factor
            for k in range(FACTORS):
                usual[k] = keep * usual[k] + factor * guides[k, at]
        for k in range(FACTORS):
            # The errors of a slow factor persist, and hold less evidence than their number says.
            persistence = 1.0 if k == OF_DATES else series.pace / 2
            prior = persistence * squares / (seen + TINY) / DOUBT**2 + TINY
            loadings[k] += (scores[k] + prior * (1 - loadings[k])) / (information[k] + prior)
            loadings[k] = min(max(loadings[k], 0.0), LARGEST_LOADING)


@routine
def loaded(guides: Matrix, at: int, loadings: Floats) -> float:
    total = 0.0
    for k in range(FACTORS):
        total += loadings[k] * guides[k, at]
    return total


@routine
def bounded_factor(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -4.5), 4.5))


@routine
def move_at(series: Series, guides: Matrix, t: int) -> float:
    move = guides[MOVE, series.first + t]
    return guides[LEVEL, series.first + t] if math.isnan(move) else move


@routine
def level_at(series: Series, guides: Matrix, origin: int) -> float:
    """The crowd's latest level, for a forecast from this origin of the series."""
    return guides[LEVEL, series.first + max(origin + series.lead, 0)]
