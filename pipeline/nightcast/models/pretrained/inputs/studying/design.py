"""The design matrix of one series: each regressor straight, bent, shifted and in interaction."""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.layout import TINY, Series
from nightcast.numerics.jit import Floats, Ints, Matrix, routine, stack_floats
from nightcast.numerics.linear import copy, fill

MOST_COLUMNS = 64  # with the response's
MOST_CATEGORIES = 12  # of one regressor, which get a term each
FARTHEST = 12.0  # standard deviations beyond which a regressor counts as no larger

STRAIGHT, HINGE, LOG, EQUALS, STEPS_ON, DAYS_ON = range(6)
ANY, BINARY, GRADED, POSITIVE, CATEGORY, CONSTANT = range(6)
# What multiplies a term: nothing; the series' season; how far a day of rest differs from this day;
# the regressor before; nothing, but only by the day or within it; or one of four daily waves.
ALONE, SEASON, REST, ANOTHER, BY_DAY, IN_DAY, WAVE = range(7)
# The terms, the most needed first: the regressors that get it; its shape; its knot, or how far on
# it looks; the span, in paces, over which it acts afterwards (-1 for one step); and its partner.
# fmt: off
RECIPES = (
    (ANY,      STRAIGHT,  0.0,  0.0, ALONE),
    (CATEGORY, EQUALS,    0.0,  0.0, ALONE),
    (BINARY,   STRAIGHT,  0.0,  0.0, REST),
    (ANY,      STRAIGHT,  0.0, -1.0, ALONE),
    (GRADED,   HINGE,     0.0,  0.0, ALONE),
    (ANY,      STRAIGHT,  0.0,  0.5, ALONE),
    (BINARY,   DAYS_ON,   1.0,  0.0, ALONE),
    (ANY,      STRAIGHT,  0.0,  0.0, SEASON),
    (GRADED,   STRAIGHT,  0.0,  0.0, WAVE),
    (GRADED,   STRAIGHT,  0.0,  0.0, WAVE + 1),
    (GRADED,   HINGE,    -0.9,  0.0, ALONE),
    (GRADED,   HINGE,     0.9,  0.0, ALONE),
    (POSITIVE, LOG,       0.0,  0.0, ALONE),
    (BINARY,   DAYS_ON,  -1.0,  0.0, IN_DAY),
    (BINARY,   STRAIGHT,  0.0,  0.0, WAVE),
    (BINARY,   STRAIGHT,  0.0,  0.0, WAVE + 1),
    (GRADED,   STEPS_ON,  1.0,  0.0, IN_DAY),
    (ANY,      STRAIGHT,  0.0,  0.0, ANOTHER),
    (GRADED,   HINGE,     0.4,  0.5, ALONE),
    (BINARY,   DAYS_ON,   2.0,  0.0, BY_DAY),
    (GRADED,   HINGE,     0.4,  0.0, WAVE),
    (GRADED,   HINGE,     0.4,  0.0, WAVE + 1),
    (GRADED,   STRAIGHT,  0.0,  0.0, WAVE + 2),
    (GRADED,   STRAIGHT,  0.0,  0.0, WAVE + 3),
)
# fmt: on
MAIN_RECIPES = 3  # the first are shrunk less


class Terms(NamedTuple):
    regressors: Ints
    recipes: Ints
    codes: Floats  # of a category


@routine
def choose_terms(series: Series, regressors: Matrix, is_category: Ints, terms: Terms) -> int:
    """Returns the number of terms."""
    kinds, first, count = stack_floats(is_category.size), series.first, 0
    for k in range(is_category.size):
        kinds[k] = (
            CATEGORY if is_category[k] else _kind_of(regressors[k, first : first + series.length])
        )
    for recipe in range(len(RECIPES)):
        wanted, _, _, _, partner = RECIPES[recipe]
        has_another = False
        for k in range(is_category.size):
            is_wanted = kinds[k] == wanted or (wanted == GRADED and kinds[k] == POSITIVE)
            is_wanted = is_wanted or (wanted == ANY and kinds[k] < CATEGORY)
            if is_wanted and wanted == CATEGORY:
                past = regressors[k, first : first + series.length]
                count = _add_categories(past, k, recipe, terms, count)
            elif is_wanted and _has_partner(series, partner, has_another):
                count = _add(terms, count, k, recipe, 0.0)
            has_another = has_another or kinds[k] < CATEGORY
    return count


@routine
def _has_partner(series: Series, partner: int, has_another: bool) -> bool:
    """A season that was seen only a few times holds each point's own noise, and would fit it."""
    short, _, day = series.cycles
    if partner == SEASON:
        return short > 1 and series.length >= 10 * short
    if partner == REST:
        return day >= 1 and series.length >= 42 * day
    if partner == ANOTHER:
        return has_another and series.length >= 300
    return partner == ALONE or day >= (1 if partner == BY_DAY else 8)


@routine
def _kind_of(values: Floats) -> int:
    low, high = math.inf, -math.inf
    for value in values:
        low, high = value if value < low else low, value if value > high else high
    for value in values:
        if low < value < high:
            return POSITIVE if low > 0 else GRADED
    return BINARY if low < high else CONSTANT


@routine
def _add(terms: Terms, count: int, regressor: int, recipe: int, code: float) -> int:
    if count == MOST_COLUMNS - 1:
        return count
    terms.regressors[count], terms.recipes[count], terms.codes[count] = regressor, recipe, code
    return count + 1


@routine
def _add_categories(past: Floats, regressor: int, recipe: int, terms: Terms, count: int) -> int:
    """A term for each of the categories that were seen last."""
    start = count
    for t in range(past.size - 1, -1, -1):
        is_new = past[t] > 0 and count < start + MOST_CATEGORIES
        if is_new:
            for term in range(start, count):
                is_new = is_new and terms.codes[term] != past[t]
        if is_new:
            count = _add(terms, count, regressor, recipe, past[t])
    return count


@routine
def write_design(
    series: Series,
    regressors: Matrix,
    terms: Terms,
    count: int,
    design: Floats,
    work: Floats,
    novelty: Floats,
) -> None:
    """A row for each time. `novelty` gets how far a regressor lies beyond its past range."""
    total = series.values.size
    width, scores, another = design.size // total, work[:total], work[ANOTHER * total :]
    _write_season(series, work[SEASON * total :], work[REST * total :], scores)
    for k in range(regressors.shape[0]):
        values, spread_of_mean = regressors[k, series.first : series.first + total], 0.0
        for term in range(count):
            if terms.regressors[term] != k:
                continue
            recipe, column = terms.recipes[term], design[term:]
            if RECIPES[recipe][1] == EQUALS:
                for t in range(total):
                    column[t * width] = 2.0 if values[t] == terms.codes[term] else 0.0
                continue
            if recipe == 0:
                copy(scores, another)
                spread_of_mean = _standardise(values, series.length, scores, novelty)
            _write_term(series, scores, spread_of_mean, recipe, column, width)
            partner = RECIPES[recipe][4]
            if ALONE < partner <= ANOTHER:
                for t in range(total):
                    column[t * width] *= work[partner * total + t]


@routine
def _write_season(series: Series, season: Floats, rest: Floats, counts: Floats) -> None:
    """Each time's usual value, and how the week's oddest day differs from it at that hour."""
    day, total = int(series.cycles.day), series.values.size
    has_week = _has_partner(series, REST, False)
    cycle = 7 * day if has_week else min(series.cycles.short, series.length)
    fill(season[:cycle], 0.0)
    fill(counts[:cycle], 0.0)
    for t in range(series.length):
        if not math.isnan(series.values[t]):
            counts[t % cycle] += 1
            season[t % cycle] += series.values[t] - series.mean
    spread = TINY
    for slot in range(cycle):
        season[slot] /= max(counts[slot], 1.0)
        spread += abs(season[slot]) / cycle
    for t in range(total):
        season[t] = season[t] / spread if t < cycle else season[t - cycle]
    if not has_week:
        return
    midnight, oddest, farthest = -series.tick % day, 0, -1.0
    for start in range(midnight, cycle, day):
        distance = 0.0
        for t in range(start, start + day):
            for other in range(t % day, cycle, day):
                distance += abs(season[t] - season[other])
        if distance > farthest * (1 + 1e-6):  # a tie is not left to rounding
            oddest, farthest = start, distance
    for t in range(total):
        rest[t] = season[oddest + (t - midnight) % day] - season[t]


@routine
def _standardise(values: Floats, length: int, scores: Floats, novelty: Floats) -> float:
    """By the past's mean and spread, whose ratio it returns. A missing value is the mean."""
    count = total = largest = squares = 0.0
    for value in values[:length]:
        if not math.isnan(value):
            count, total, largest = count + 1, total + value, max(largest, abs(value))
    centre, inverse = total / count, 1.0 / largest
    for value in values[:length]:
        if not math.isnan(value):
            squares += ((value - centre) * inverse) ** 2
    inverse /= max(math.sqrt(squares / count), TINY)
    low = high = 0.0
    for t in range(values.size):
        score = (values[t] - centre) * inverse
        scores[t] = 0.0 if math.isnan(score) else min(max(score, -FARTHEST), FARTHEST)
        if t < length:
            low, high = min(low, scores[t]), max(high, scores[t])
        else:
            novelty[t] = max(novelty[t], scores[t] - high, low - scores[t])
    return 1 / (inverse * centre)


@routine
def _write_term(
    series: Series, scores: Floats, spread_of_mean: float, recipe: int, column: Floats, width: int
) -> None:
    _, shape, knot, span, partner = RECIPES[recipe]
    wave, reach = max(partner - WAVE + 1, 0), int(knot)
    reach *= max(int(series.cycles.day), 1) if shape == DAYS_ON else 1
    rate, stock = 1.0 if span <= 0 else 1 / (span * series.pace), 0.0
    turn = 2 * math.pi * ((wave + 1) // 2) / max(series.cycles.day, 1.0)
    cosine, sine, x, y = math.cos(turn), math.sin(turn), float(wave % 2), float(1 - wave % 2)
    for t in range(scores.size):
        value = scores[t]
        if shape == HINGE:
            value = max(value - knot, 0.0) if knot >= 0 else min(value - knot, 0.0)
        elif shape == LOG:
            value = math.log(max(1.0 + value * spread_of_mean, 0.02)) / spread_of_mean
        elif shape >= STEPS_ON:
            # The past does not see the future, which may be given later.
            last = (series.length if t < series.length else scores.size) - 1
            value = scores[min(max(t + reach, 0), last)]
        if span:
            value, stock = stock, stock + rate * (value - stock)
        if wave:
            value, x, y = value * x, cosine * x - sine * y, sine * x + cosine * y
        column[t * width] = value
