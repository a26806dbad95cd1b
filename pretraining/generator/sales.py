"""Sales of a shop or an item: promotions, prices, closures, launches and slow sellers."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import activity, patterns
from pretraining.generator.clock import YEAR, Clock
from pretraining.generator.dice import Dice, lagged, sigmoid
from pretraining.generator.made import Made


def sales(dice: Dice, clock: Clock) -> Made:
    size, week = clock.size, max(7 * clock.per_day, 1.0)
    is_slow = dice.chance(0.45)
    noise = dice.size(0.1, 0.6) if is_slow else dice.size(0.025, 0.4)
    made = Made(np.ones(size))
    if clock.per_day > 0.1:
        made = activity.routine(dice, clock, dice.size(0.1, 0.9), dice.size(0.001, 0.2))
    logs = (
        dice.size(0.04, 0.6) * patterns.yearly(dice, clock) * dice.chance(0.6 if is_slow else 0.9)
    )
    logs += min(noise, 0.2) * patterns.habits(dice, clock)
    if dice.chance(0.1):
        logs += patterns.yearly_peak(dice, clock)
    unsettled = dice.pick((1, 1, 0.4)) if is_slow else dice.pick((1, 0.3))
    logs += (
        unsettled
        * noise
        * dice.size(0.3, 2.5)
        * patterns.trend(dice, size, max(YEAR * clock.per_day, size / 3))
    )
    logs += noise * dice.size(0.2, 1.3) * dice.pink(size, week / 3, 25 * week * unsettled**2)
    is_told = dice.chance(0.65)
    for effect, probability in ((_promotions, 0.5), (_prices, 0.4), (_advertising, 0.08)):
        if dice.chance(probability):
            logs += effect(dice, size, week, made if is_told else Made(logs))
    means = made.values * np.exp(np.clip(logs, -6, 6))
    if not dice.is_crowd:
        means *= _life(dice.alone, size, week)
    if dice.chance(0.15 if is_slow else 0.4):
        is_open = _openings(dice, clock, week)
        beside = 2 - np.roll(is_open, 1) - np.roll(is_open, -1)  # shoppers come a day early or late
        means *= is_open * (1 + dice.size(0.01, 0.3) * beside * (clock.per_day == 1))
        made.numbers += [is_open] if is_told and clock.per_day <= 1 else []
    if is_slow and dice.chance(0.6):  # out of stock or out of range, and nobody says so
        means *= 1 - dice.apart.spells(size, week * dice.size(6, 80), week * dice.size(0.7, 16))
    if is_slow:
        made.values = patterns.counted(dice, means * dice.size(0.04, 12))
        if dice.chance(0.2):  # lumpy orders
            made.values *= np.ceil(
                dice.size(1, 20) * np.exp(dice.size(0.1, 1) * dice.apart.white(size))
            )
    elif dice.chance(0.4):
        made.values = patterns.counted(dice, means * dice.size(0.5, 3) / noise**2)
    else:
        made.values = means * np.exp(noise * dice.apart.shocks(size))
    if clock.per_day <= 1 and dice.chance(0.12):  # now and then one buyer takes a lot
        large = dice.apart.bursts(size, dice.size(4, 40), 0.2)
        made.values = (
            made.values
            + (large * dice.size(0.7, 6) * means / means.mean() * made.values.mean()).round()
        )
    return made


def _promotions(dice: Dice, size: int, week: float, told: Made) -> Floats:
    on = dice.spells(size, week * dice.size(1, 15), week * dice.size(0.5, 3))
    if dice.chance(0.25):  # every other week, but for a slip now and then
        weeks = np.arange(size) / week
        slips = np.cumsum(dice.shared.arrivals(int(weeks[-1]) + 1, 10))[weeks.astype(np.int64)]
        on = ((weeks + slips) % 2 < dice.pick((5 / 7, 1))).astype(np.float64)
    lift = dice.size(0.1, 1.3) * np.exp(dice.size(0.05, 0.5) * dice.plateaus(size, 2 * week))
    if dice.chance(0.25):
        kinds = np.ceil(3 * sigmoid(1.7 * dice.plateaus(size, 2 * week)))
        lift *= np.exp(0.5 * dice.white(4))[kinds.astype(np.int64)]
        told.categories.append(on * kinds)
    else:
        told.numbers.append(on)
    after = np.roll(lagged(on, week * dice.size(0.3, 2)), 1)
    lift *= 1 + dice.between(0, 0.8) * dice.chance(0.5) * (0.5 - np.roll(lagged(on, week / 3), 1))
    return lift * (on - dice.between(0, 0.5) * dice.chance(0.5) * after)


def _prices(dice: Dice, size: int, week: float, told: Made) -> Floats:
    logs = dice.size(0.01, 0.12) * dice.plateaus(size, week * dice.size(4, 60))
    if dice.chance(0.6):
        cuts = dice.size(0.05, 0.35) * np.exp(0.4 * dice.plateaus(size, week + 1))
        logs -= cuts * dice.spells(size, week * dice.size(2, 20), week * dice.size(0.7, 3))
    logs += dice.size(0.01, 0.1) * dice.pink(size, 1, 30 * week) * dice.chance(0.3)
    told.numbers.append(np.exp(logs))
    return -dice.size(0.3, 4) * logs


def _advertising(dice: Dice, size: int, week: float, told: Made) -> Floats:
    spend = dice.spells(size, 4 * week, 2 * week) * np.exp(0.5 * dice.plateaus(size, week + 1))
    told.numbers.append(spend)
    delayed = np.roll(lagged(spend, week * dice.size(0.3, 3)), dice.whole(0, 2))
    return np.log1p(dice.size(0.2, 1.5) * delayed)


def _life(dice: Dice, size: int, week: float) -> Floats:
    """Zero before a launch and after an ending."""
    life, steps = np.ones(size), np.arange(size)
    if dice.chance(0.12):
        age = np.maximum(steps - dice.between(0, 0.95) * size, 0) / week
        life *= (1 - np.exp(-age / dice.size(0.1, 6))) * (1 + dice.size(0.05, 2) * np.exp(-age / 6))
    if dice.chance(0.08):
        over = np.maximum(steps - dice.between(0.4, 1) * size, 0) / week
        life *= np.maximum(1 - over / dice.size(0.1, 12), 0)
    return life


def _openings(dice: Dice, clock: Clock, week: float) -> Floats:
    """The share of each step that the shop is open."""
    refits = dice.apart.spells(clock.size, week * dice.size(20, 300), week * dice.size(0.3, 6))
    is_open = np.ones(len(clock.dates))
    if clock.per_day > 0.1:
        is_open[clock.dates % 7 == dice.pick((3, 3, 4, 7))] = 0
        is_open[patterns.holidays(dice.shared, clock).names > dice.pick((0, 4, 99))] = 0
    return clock.by_step(is_open) * (1 - refits)
