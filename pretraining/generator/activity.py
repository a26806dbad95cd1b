"""What people do by the clock and the calendar: traffic, visits and calls."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import patterns
from pretraining.generator.clock import YEAR, Clock
from pretraining.generator.dice import Dice
from pretraining.generator.made import Made


def routine(dice: Dice, clock: Clock, swing: float, night: float) -> Made:
    """The pattern without noise, near one. `swing` is about the weekend's effect, and `night` the
    level at night beside a peak of one. Its regressors are the holidays, if they are given.
    """
    week = swing * patterns.weekly(dice, clock)
    is_weekend = np.isin(clock.dates % 7, (2, 3))
    made, is_off = Made(np.ones(clock.size)), np.zeros(len(week))
    if dice.chance(0.75) and clock.per_day > 0.1:
        holidays = patterns.holidays(dice.shared, clock)
        is_off = np.clip(holidays.depth, 0, 1)
        if dice.chance(0.7):  # a holiday is like a Sunday
            sunday = week[clock.dates % 7 == 3].mean() if len(week) > 7 else -swing
            week += (sunday - week) * holidays.depth - dice.between(0, 0.3) * swing * holidays.depth
        else:
            week += dice.sign(0.3) * swing * dice.size(0.5, 3) * holidays.depth
        if dice.chance(0.4):
            made.numbers, made.categories = holidays.as_regressors(clock, dice.chance(0.75))
    if dice.chance(0.15) and clock.per_day > 0.1:  # such as a school's vacations
        spells = dice.shared.spells(len(week), dice.size(30, 120), dice.size(2, 25))
        week += spells * swing * (dice.normal(0.25) * ~is_weekend + dice.normal(0.1))
        made.numbers += [clock.by_step(spells)] if dice.chance(0.6) else []
    if dice.chance(0.1):
        week += swing * dice.size(0.1, 1) * patterns.monthly(dice, clock)
    made.values = clock.by_step(np.exp(np.clip(week, -4, 3)))
    if clock.per_day > 1:
        made.values *= _days(dice, clock, night, np.maximum(is_weekend, is_off))
    return made


def _days(dice: Dice, clock: Clock, night: float, is_off: Floats) -> Floats:
    """Shapes of the day, which differ by weekday and drift with the seasons."""
    slots, slot = int(clock.per_day), clock.slot_of_day
    if dice.chance(0.2):  # summer time, in an index that does not follow it
        slot = (slot + slots // 24 * (np.cos(clock.year_angle + dice.between(0, 6.3)) > 0)) % slots
    usual, resting, later = (patterns.day_shape(dice, slots) for _ in range(3))
    resting = np.roll(resting, int(slots * dice.between(0, 0.1)))
    shape = usual[slot] + dice.between(0, 1) * clock.by_step(is_off) * (resting - usual)[slot]
    drift = dice.smooth(clock.size, slots * dice.size(5, 150))
    shape += dice.size(0.03, 0.4) * drift * (later - usual)[slot]
    in_week = (clock.start + np.arange(clock.size)) % (7 * slots)
    quirks = dice.size(0.005, 0.12) * dice.red(7 * slots, slots * dice.size(0.03, 0.3))[in_week]
    quirks += dice.size(0.003, 0.08) * dice.white(slots)[slot]
    return (night + (1 - night) * np.maximum(shape, 0)) * np.exp(quirks)


def wandering(dice: Dice, clock: Clock, noise: float) -> Floats:
    """A factor for the year, the trend, and the changes that last from hours to months."""
    size, day = clock.size, clock.per_day
    is_settled = dice.chance(0.5)  # whatever happens, it comes back to its usual level
    longest = day * dice.size(1, 12 if is_settled else 90) + 1
    logs = noise * dice.size(0.3, 2) * dice.pink(size, max(day / 12, 0.7), longest)
    if day > 1:
        logs += noise * dice.size(0.1, 1) * clock.by_step(dice.alike.shocks(len(clock.dates)))
    if dice.chance(0.8):
        logs += min(noise * dice.size(0.5, 6), 0.6) * patterns.yearly(dice, clock)
    logs += noise * patterns.habits(dice, clock)
    if dice.chance(0.05):
        logs += patterns.yearly_peak(dice, clock)
    span = max(YEAR * day * dice.size(0.5, 5), size / 4)
    logs += min(noise * dice.size(0.2, 1.5 if is_settled else 8), 0.7) * patterns.trend(
        dice, size, span
    )
    if dice.chance(0.3):  # road works, a strike or a fair
        spells = dice.spells(size, day * dice.size(20, 400) + 20, day * dice.size(0.3, 20))
        logs += (
            min(noise * dice.size(2, 10), 1.5) * spells * (dice.plateaus(size, 20 * day + 9) - 0.7)
        )
    if day <= 1 and dice.chance(0.3):  # a day, or a week, that stands out for no known reason
        logs += (
            noise * dice.size(2, 8) * dice.sign(0.35) * dice.bursts(size, dice.size(15, 90), 0.5)
        )
    return np.exp(np.clip(logs, -6, 6))


def visits(dice: Dice, clock: Clock) -> Made:
    noise = dice.size(0.008, 0.25)
    made = routine(dice, clock, dice.size(max(noise, 0.05), 1.2), dice.size(0.01, 0.5))
    means = made.values * wandering(dice, clock, noise)
    if dice.chance(0.2):  # news
        gap, span = clock.per_day * dice.size(5, 200) + 10, clock.per_day * dice.size(0.05, 3)
        means *= 1 + noise * dice.size(2, 20) * dice.bursts(clock.size, gap, span)
    if dice.chance(0.4):
        made.values = patterns.counted(dice, means * dice.size(0.02, 3) / noise**2)
    else:
        made.values = means * np.exp(noise * dice.size(0.2, 1.5) * dice.apart.shocks(clock.size))
    return made
