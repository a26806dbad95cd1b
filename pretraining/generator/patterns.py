"""The calendar's patterns and the slow trends, which the families share."""

from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator.clock import YEAR, Clock
from pretraining.generator.dice import Dice, lagged


class Holidays(NamedTuple):
    """By date."""

    names: Floats  # a code, or zero on other days
    depth: Floats  # about one on a holiday, and less on the days beside it

    def as_regressors(self, clock: Clock, is_flag: bool) -> tuple[list[Floats], list[Floats]]:
        """Numbers and categories: a user's flag, or all that the `holidays` option gives."""
        on = (self.names > 0).astype(np.float64)
        if clock.per_day < 0.5 or is_flag:
            return [clock.by_step(on)], []
        eve = (1 - on) * np.max([np.roll(on, -days) * (4 - days) for days in (1, 2, 3)], axis=0)
        return [clock.by_step(on), clock.by_step(eve)], [clock.by_step(self.names)]


def holidays(dice: Dice, clock: Clock) -> Holidays:
    """Of a made-up country: on fixed dates, on a month's nth weekday, or moving like Easter."""
    (months, in_month), weekdays = clock.months, clock.dates % 7
    names, depth = np.zeros((2, len(weekdays)))
    fixed, spread = dice.between(0.3, 0.9), dice.between(0.05, 0.5)
    by_date, by_weekday = months * 31 + in_month, months * 35 + in_month // 7 * 7 + weekdays
    for name in range(1, dice.whole(4, 13)):
        if dice.chance(fixed):
            on = by_date == dice.whole(0, 371)
        elif dice.chance(0.7):
            on = by_weekday == dice.whole(0, 11) * 35 + dice.whole(0, 3) * 7 + dice.pick((4, 4, 0))
        else:
            years = (clock.dates // YEAR).astype(np.int64)
            earliest = years * YEAR + dice.between(0, 320) - years * 10.88 % 29.53 + 30
            on = clock.dates == earliest // 7 * 7 + dice.pick((1, 4))
        names[on], depth[on] = name, np.exp(dice.normal(spread))
    beside = [dice.between(-0.3, 0.4) * dice.chance(0.6) for _ in range(3)]
    bridges = dice.between(0, 0.6) * np.roll(depth * (weekdays == 0), 1)  # a Friday after it
    depth += sum(size * np.roll(depth, by) for size, by in zip(beside, (-2, -1, 1), strict=True))
    return Holidays(names, depth + bridges)


def yearly(dice: Dice, clock: Clock) -> Floats:
    """A yearly season with a variance of about one, which may change from year to year."""
    if clock.per_day < 1 / 300:
        return np.zeros(clock.size)
    dice = dice.alike
    if clock.per_day < 1 / 20:
        return evolving_season(dice, clock.size, clock.period)
    shape, days = dice.profile(366, dice.pick((1, 2, 3, 6, 14, 40))), np.arange(366)
    shape *= dice.pick((1, 1, 0.3))
    for _ in range(dice.pick((0, 1, 1, 2, 3, 4))):  # a vacation, or a rush that ends at once
        offsets, width = (days - dice.whole(0, 365) + 183) % 366 - 183, dice.size(3, 22)
        bump = np.exp(-(np.abs(offsets / width) ** dice.pick((1, 2, 6))))
        shape += dice.sign(0.45) * dice.size(1, 6) * bump * ((offsets <= 0) | dice.chance(0.6))
    shape = (shape - shape.mean()) / shape.std()
    drift = dice.size(0.3, 8) * dice.smooth(len(clock.dates), 300) if dice.chance(0.4) else 0.0
    by_date = np.interp((clock.dates + drift) % YEAR, days, shape)
    return clock.by_step(by_date * (1 + dice.size(0.02, 0.3) * dice.smooth(len(by_date), 700)))


def habits(dice: Dice, clock: Clock) -> Floats:
    """The small ups and downs that return each year, on their dates or on the same weekdays."""
    if clock.per_day < 0.1 or not dice.chance(0.5):
        return np.zeros(clock.size)
    dice, years = dice.alike, clock.dates // YEAR
    days = (clock.dates - (years * YEAR // 7 * 7 if dice.chance(0.5) else years * YEAR)).astype(int)
    by_step = clock.by_step(dice.red(373, dice.size(0.7, 12), heavy=True)[days])
    return dice.size(0.2, 1.5) * by_step / (by_step.std() + 0.2)


def yearly_peak(dice: Dice, clock: Clock) -> Floats:
    """In logarithms: a short season far above the rest, whose height and date vary by year."""
    if clock.per_day < 1 / 100:
        return np.zeros(clock.size)
    years, day = len(clock.dates) // 365 + 3, dice.between(0, YEAR)
    days = clock.dates - clock.dates[0] + day
    year = (days // YEAR).astype(np.int64)
    offsets = days % YEAR - 182 - dice.size(0.3, 12) * dice.alike.white(years)[year]
    widths = np.where(offsets < 0, dice.size(8, 60), dice.size(3, 40))
    heights = dice.size(0.5, 20) * np.exp(dice.size(0.05, 0.5) * dice.red(years, 2.0))
    bump = np.exp(-(np.abs(offsets / widths) ** dice.pick((1, 1.5, 2))))
    return np.log1p(clock.by_step(heights[year] * bump))


def evolving_season(dice: Dice, count: int, period: int) -> Floats:
    if period < 2:
        return np.zeros(count)
    shape = dice.profile(period, dice.pick((1, 2, 6, 30))) + dice.size(0.02, 0.8) * dice.white(
        period
    )
    if dice.chance(0.25):
        shape[dice.whole(0, period - 1)] += dice.sign(0.75) * dice.size(1.5, 6)
    cycles = count // period + 1
    change = np.cumsum(dice.white(cycles * period).reshape(cycles, period), axis=0)
    shapes = shape / shape.std() + dice.size(0.01, 0.25) * change
    shapes -= shapes.mean(axis=1, keepdims=True)
    strength = np.exp(dice.size(0.02, 0.3) * dice.smooth(count, 8 * period))
    return shapes.ravel()[:count] / shapes.std() * strength


def weekly(dice: Dice, clock: Clock) -> Floats:
    """By date, in logarithms, with a range of about one. Days 2 and 3 are the weekend."""
    dice = dice.alike
    shape = dice.size(0.03, 0.4) * dice.white(7)
    if dice.chance(0.8):
        weekend = dice.sign(0.35) * np.array([dice.between(0, 0.4), dice.between(0.3, 1), 1])
        shape[1:4] += weekend * (dice.sign(0.6), 1, dice.sign(0.85))
    weekdays, count = clock.dates % 7, len(clock.dates)
    other = dice.size(0.01, 0.2) * dice.white(7)[weekdays] * dice.smooth(count, dice.size(40, 600))
    strength = 1 + dice.size(0.02, 0.3) * dice.smooth(count, dice.size(60, 1500))
    return (shape - shape.mean())[weekdays] * strength + other


def monthly(dice: Dice, clock: Clock) -> Floats:
    """By date: paydays, or a rush at the start or the end of the month."""
    shape = np.zeros(31)
    if dice.chance(0.5):
        shape[[dice.whole(0, 30) for _ in range(dice.whole(1, 2))]] = dice.size(1, 5)
    else:
        shape += np.exp(-((np.arange(31) - dice.pick((0, 0, 14, 27))) % 31) / dice.size(1.5, 10))
    return shape[clock.months[1]]


def day_shape(dice: Dice, slots: int) -> Floats:
    """Of human activity, between 0 and 1: awake by day, with a few rush hours."""
    hours = np.arange(slots) * 24 / slots
    wakes, sleeps, edge = dice.between(5, 9.5), dice.between(16, 23), dice.size(0.4, 2.5)
    shape = (
        (1 + np.tanh((hours - wakes) / edge)) * (1 + np.tanh((sleeps - hours) / (1.5 * edge))) / 4
    )
    for hour in (8.0, 13.0, 18.5):
        offsets = (hours - hour - dice.normal(1.2) + 12) % 24 - 12
        shape += dice.size(0.05, 1.2) * np.exp(-((offsets / dice.size(0.8, 3.5)) ** 2))
    return shape / shape.max()


def trend(dice: Dice, count: int, span: float) -> Floats:
    """A slow movement that is about one over the span."""
    kind = dice.pick(("line", "bends", "walk", "smooth", "steps"), (2, 2, 2, 2, 1))
    line = dice.normal(0.6) * (np.arange(count) - count / 2) / span
    if kind == "line":
        moved = line + 0.15 * dice.smooth(count, span)
    elif kind == "bends":
        moved = np.cumsum(dice.plateaus(count, span * dice.size(0.3, 3))) / span
    elif kind == "walk":
        moved = line + np.cumsum(dice.shocks(count)) / np.sqrt(span)
    elif kind == "smooth":
        moved = line + dice.smooth(count, span * dice.size(0.3, 3))
    else:
        jumps = dice.arrivals(count, span * dice.size(0.2, 2)) * dice.white(count)
        moved = lagged(np.cumsum(jumps), dice.size(0.1, span / 20 + 0.2))
    return moved - moved.mean()


def counted(dice: Dice, means: Floats) -> Floats:
    """Poisson counts, usually overdispersed."""
    rates = means = np.clip(np.nan_to_num(means), 0, 1e12)
    if dice.chance(0.7):
        shape = dice.size(0.7, 30) * (1 + np.sqrt(means.mean()))
        rates = means * dice.alone.gammas(len(means), shape)
    return dice.averaged(dice.numpy.poisson(rates).astype(np.float64), means)
