"""Origins of made-up series, alone or in a crowd, with what followed."""

from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.contexts import cycles_of
from nightcast.models.pretrained.inputs.layout import GUIDES, Contexts, Cycles
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged
from pretraining.crowds import Crowd, draw_crowd, launched
from pretraining.generator import Shares, make_series
from pretraining.generator.clock import Clock, Interval
from pretraining.generator.dice import Dice
from pretraining.generator.made import Made
from pretraining.generator.mishaps import with_late_mishap

STEPS = 8  # of one example
SERIES, ORIGINS = 3, 6  # that share a clock, and of each of those
IN_CROWDS = 0.7


class Case(NamedTuple):
    """One origin of one series."""

    context: Floats  # scaled, and NaN ahead
    length: int
    tick: int
    is_floored: bool
    numbers: list[Floats]
    categories: list[Floats]
    guides: Matrix | None
    crowd: float
    lead: int
    steps: Ints
    actuals: Floats


@np.errstate(all="ignore")  # the few draws that overflow are thrown away
def draw_cases(
    dice: Dice, interval: Interval, length: int, shares: Shares
) -> tuple[Cycles, list[Case]]:
    """Origins in the later half of a few series of this length."""
    horizon = dice.pick(interval.horizons)
    clock = Clock(interval, int(dice.between(4000, 20000) * interval.per_day), length + horizon)
    cycles, crowd = _cycles(dice, clock), None
    if dice.chance(IN_CROWDS):
        series, crowd = draw_crowd(dice, clock, SERIES, shares)
    else:
        series = [make_series(dice, clock, shares) for _ in range(SERIES)]
    count = STEPS * (1 if length < 250 else 2 if length < 2000 else 3)  # a long context is dear
    cases = []
    for origin in length * (1 - (np.arange(ORIGINS) + dice.between(0, 1)) / ORIGINS / 2):
        guides = crowd.guides(dice, clock, cycles, int(origin)) if crowd else None
        for made in series:
            cases.append(_case(dice, made, crowd, guides, clock, int(origin), horizon, count))
    return cycles, [case for case in cases if case]


def _cycles(dice: Dice, clock: Clock) -> Cycles:
    """Now and then the index has no dates, and perhaps not even a period."""
    if dice.chance(0.07):
        return Cycles(clock.period if dice.chance(0.6) else 1, 0, 0.0)
    return cycles_of(clock.interval.periods, clock.per_day)


def _case(
    dice: Dice,
    made: Made,
    crowd: Crowd | None,
    guides: Matrix | None,
    clock: Clock,
    origin: int,
    horizon: int,
    count: int,
) -> Case | None:
    values, reported = made.values, origin
    if crowd and guides is not None:
        if dice.chance(crowd.launches):
            values, guides = launched(dice, values, crowd, guides, origin)
        reported -= int(dice.size(1, 2 * horizon)) * dice.chance(0.05)  # it has fallen silent
    seen = np.flatnonzero(~np.isnan(values[: max(reported, 0) + 1]))
    if len(seen) == 0:
        return None
    first, length, lead = seen[0], seen[-1] + 1 - seen[0], origin - seen[-1]
    span = slice(first, origin + 1 + horizon)
    values = with_late_mishap(dice, values[span], length - 1)
    low = min(np.fmin.reduce(values[:length]), 0.0)
    size = np.fmax.reduce(values[:length]) - low
    known = np.flatnonzero(np.isfinite(values[length + lead :])) + 1 + lead
    if not 1e-30 < size < 1e30 or len(known) == 0:
        return None
    # Near steps are drawn more often, since they differ more from each other.
    places = (dice.numpy.permutation(count) + dice.numpy.random(count)) / count
    steps = known[(places**1.4 * len(known)).astype(np.int64)]
    context = (values - low) / size
    actuals = context[length - 1 + steps]
    context[length:] = np.nan
    numbers, categories = ([x[span] for x in rows] for rows in (made.numbers, made.categories))
    guides, worth = (None, 0.0) if not crowd or guides is None else (guides[:, span], crowd.worth)
    own = context, length, clock.start + first, low == 0, numbers, categories
    return Case(*own, guides, worth, lead, steps, actuals)


def contexts_of(cases: list[Case], cycles: Cycles) -> Contexts:
    """A case that has fewer regressors than another gets constant ones, which have no effect."""
    ragged = Ragged.of_lengths(np.array([len(case.context) for case in cases]))
    numbers = max(len(case.numbers) for case in cases)
    categories = max(len(case.categories) for case in cases)
    regressors = np.zeros((numbers + categories, ragged.offsets[-1]))
    guides = np.empty((GUIDES * any(case.crowd for case in cases), ragged.offsets[-1]))
    for row, case in enumerate(cases):
        for k, values in (*enumerate(case.numbers), *enumerate(case.categories, numbers)):
            regressors[k, ragged.span(row)] = values
        if case.guides is not None:
            guides[:, ragged.span(row)] = case.guides
    return Contexts(
        np.concatenate([case.context for case in cases]),
        ragged.offsets,
        np.array([case.length for case in cases]),
        np.array([case.tick for case in cases]),
        np.array([case.is_floored for case in cases], np.float64),
        regressors,
        np.repeat([0, 1], [numbers, categories]),
        guides,
        np.array([case.crowd for case in cases], np.float64),
        np.array([case.lead for case in cases]),
        cycles,
    )
