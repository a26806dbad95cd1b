"""Economies, firms and populations: growth that persists, cycles, recessions and waves."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import patterns
from pretraining.generator.clock import YEAR, Clock
from pretraining.generator.dice import Dice, lagged, sigmoid, softplus
from pretraining.generator.made import Made


def _year(dice: Dice, clock: Clock) -> float:
    """Steps in a year; or, for quick data, in the time that passes for one."""
    return YEAR * clock.per_day if clock.per_day < 0.5 else dice.size(12, 400)


def _recessions(dice: Dice, size: int, year: float) -> Floats:
    """How far activity is below its path: it falls quickly and recovers slowly."""
    falling = dice.spells(size, year * dice.between(4, 12), year * dice.between(0.5, 1.5))
    recovery = year * dice.size(1, 15)
    depth = lagged(
        np.concatenate([[0.1], falling * np.exp(0.6 * dice.plateaus(size, 4 * year))]), recovery
    )
    return depth[1:] * recovery / year


def _with_season(dice: Dice, clock: Clock, logs: Floats, strength: float) -> Floats:
    if clock.per_day < 0.5:
        season = strength * patterns.yearly(dice, clock)
    else:
        season = strength * patterns.evolving_season(dice, clock.size, clock.period)
    values = np.exp(np.clip(logs - logs.mean(), -15, 15))
    return values * np.exp(season) if dice.chance(0.8) else values + season * np.median(values)


def aggregate(dice: Dice, clock: Clock) -> Made:
    """Output, prices, jobs, money or emissions."""
    size, year = clock.size, _year(dice, clock)
    scale = dice.size(0.004, 0.08) * (1.8 if year < 2 else 1)  # of the yearly change
    usual = dice.sign(0.88) * dice.size(0.008, 0.08) * dice.chance(0.9)
    growth = usual * np.exp(
        dice.normal(0.5) * np.linspace(-1, 1, size) - 0.3 * np.linspace(-1, 1, size)
    )
    eras = dice.plateaus if dice.chance(0.3) else dice.red
    rates = growth + min(scale, 0.04) * dice.size(0.2, 1.3) * eras(size, year * dice.size(2, 25))
    rates += scale * dice.size(0.1, 1.2) * dice.red(size, year * dice.size(0.15, 1.5), heavy=True)
    steps = rates / year + scale * dice.size(0.15, 1.2) * dice.shocks(size) / np.sqrt(year)
    if dice.chance(0.3):
        steps += (
            scale
            * dice.size(1, 6)
            * dice.arrivals(size, year * dice.size(5, 40))
            * dice.white(size)
        )
    logs = np.cumsum(steps)
    if dice.chance(0.5):
        logs -= scale * dice.size(0.7, 4) * _recessions(dice, size, year)
    if dice.chance(0.5):
        logs += scale * dice.size(0.05, 0.8) * dice.apart.shocks(size)
    if dice.chance(0.15):  # a crash, with a quick rebound
        logs -= scale * dice.size(1, 8) * dice.bursts(size, 25 * year, year * dice.size(0.15, 1))
    strength = scale * dice.size(0.3, 5) * dice.chance(0.25)
    return Made(_with_season(dice, clock, logs, strength))


def rate(dice: Dice, clock: Clock) -> Made:
    """Unemployment, interest, a spread or a survey: it wanders far, but comes back."""
    size, year = clock.size, _year(dice, clock)
    values = dice.red(size, year * dice.size(0.7, 30), heavy=True)
    values = lagged(values, dice.size(0.2, year / 6 + 0.5))
    if dice.chance(0.5):
        values += dice.size(0.3, 2) * _recessions(dice, size, year) * dice.sign(0.6)
    if dice.chance(0.3):
        values += dice.size(0.2, 1) * dice.cycle(
            size, max(year * dice.between(3, 10), 3), dice.size(0.2, 1)
        )
    values += dice.size(0.01, 0.5) * dice.shocks(size) * dice.chance(0.6)
    values += (
        dice.size(0.05, 1) * patterns.evolving_season(dice, size, clock.period) * dice.chance(0.15)
    )
    shapes = (values, values + dice.size(3, 40), np.exp(0.35 * values), softplus(2 * values + 2))
    return Made(dice.pick(shapes, (1, 3, 3, 1.5)))


def market(dice: Dice, clock: Clock) -> Made:
    """A traded price: a random walk whose volatility clusters."""
    size, volatility = clock.size, dice.size(0.002, 0.05)
    returns = dice.shocks(size) * np.exp(0.3 * dice.red(size, dice.size(5, 100)))
    returns = lagged(returns, dice.size(0.1, 1)) + dice.between(-0.02, 0.15) * dice.chance(0.6)
    return Made(np.exp(np.clip(volatility * np.cumsum(returns), -15, 15)))


def business(dice: Dice, clock: Clock) -> Made:
    """A firm's shipments, a region's tourists or a ward's patients: trend, season and noise."""
    size, year, noise = clock.size, _year(dice, clock), dice.size(0.008, 0.35)
    pull = min(noise * dice.size(0.3, 6), 0.5)
    logs = pull * patterns.trend(dice, size, max(year * dice.size(2, 10), size / 5))
    logs += np.arange(size) / max(year, size / 30) * dice.between(-0.02, 0.09) * dice.chance(0.6)
    logs += noise * dice.size(0.1, 1.2) * dice.red(size, year * dice.size(0.1, 3), heavy=True)
    strength = min(noise * dice.size(0.3, 8), 0.8) * dice.chance(0.75)
    if dice.chance(0.12):
        logs += patterns.yearly_peak(dice, clock)
    means = _with_season(dice, clock, logs, strength)
    if 0.02 < clock.per_day < 0.05 and dice.chance(0.4):  # in proportion to the working days
        is_working = ~np.isin(clock.dates % 7, (2, 3))
        means *= 1 + dice.between(0.1, 1.4) * (clock.by_step(is_working.astype(np.float64)) - 5 / 7)
    if dice.chance(0.15):
        return Made(patterns.counted(dice, np.abs(means) * dice.size(0.3, 3) / noise**2))
    errors = noise * dice.apart.shocks(size)
    return Made(means * np.exp(errors) if dice.chance(0.7) else means + errors * np.median(means))


def adoption(dice: Dice, clock: Clock) -> Made:
    """Growth that compounds, levels off, or rises and falls."""
    size, noise = clock.size, dice.size(0.002, 0.15)
    speed = dice.size(2, 14) / size * np.exp(0.3 * dice.smooth(size, size / 4))
    progress = np.cumsum(speed) - dice.between(0.1, 1.0) * speed.sum()
    shapes = (sigmoid(progress), np.exp(0.3 * progress), softplus(progress), sigmoid(-progress))
    means = dice.pick((*shapes, sigmoid(3 * progress) * sigmoid(-progress)), (3, 0.5, 2, 1, 2))
    means = means * np.exp(dice.size(0.02, 0.5) * np.cumsum(dice.shocks(size)) / np.sqrt(size))
    means = means + dice.pick((0, 0.1, 1)) * means.mean()
    season = (
        dice.size(0.02, 0.3) * patterns.evolving_season(dice, size, clock.period) * dice.chance(0.4)
    )
    return Made(means * np.exp(season + noise * dice.red(size, dice.size(0.4, 10))))


def fading(dice: Dice, clock: Clock) -> Made:
    """It loses about the same share at every step, perhaps only after a steady time."""
    size, noise = clock.size, dice.size(0.01, 0.25)
    rates = dice.size(1, 6) / size * (1 + dice.size(0.05, 0.6) * dice.smooth(size, size / 3))
    rates *= np.arange(size) > dice.between(-0.7, 0.7) * size
    means = _with_season(dice, clock, -np.cumsum(rates), dice.size(0.03, 0.5) * dice.chance(0.6))
    if dice.chance(0.4):
        return Made(patterns.counted(dice, means * dice.size(0.3, 3) / noise**2))
    return Made(means * np.exp(noise * dice.apart.shocks(size)))


def firm(dice: Dice, clock: Clock) -> Made:
    """Growth that is quick while it lasts: its rate is drawn anew, and quick ones end soonest."""
    size, year = clock.size, _year(dice, clock)
    usual, scale = dice.between(-0.01, 0.07), dice.size(0.02, 0.25)
    booms = dice.plateaus(size, year * dice.size(2, 10)) * dice.size(0.02, 0.12)
    early = dice.size(0.03, 0.4) * np.exp(-np.arange(size) / (year * dice.size(2, 10)))
    rates = usual + booms + early * dice.chance(0.6)
    logs = np.cumsum(rates / year + scale * dice.shocks(size) / np.sqrt(year) * dice.size(0.2, 1))
    logs += scale * dice.size(0.1, 1) * dice.red(size, year * dice.size(0.3, 3), heavy=True)
    # What has run far ahead of the usual growth is drawn back.
    excess = logs - usual * np.arange(size) / year
    logs -= dice.between(0, 0.6) * lagged(excess, year * dice.size(3, 15))
    return Made(_with_season(dice, clock, logs, dice.size(0.02, 0.3) * dice.chance(0.5)))


def epidemic(dice: Dice, clock: Clock) -> Made:
    """Waves of cases, each winter or at no fixed time; sometimes their running total."""
    size, month = clock.size, min(max(30 * clock.per_day, 1.5), 60)
    logs = dice.between(0.5, 1.5) * dice.alike.smooth(size, month * dice.size(1.5, 6))
    if dice.chance(0.5):
        timing = clock.year_angle + dice.between(0, 6.3) + 0.4 * dice.alike.smooth(size, 12 * month)
        logs = 0.4 * logs + dice.between(0.5, 1.5) * np.exp(np.cos(timing))
    else:
        logs += dice.between(0.3, 1.2) * dice.cycle(size, month * dice.between(3, 9), 0.5)
    logs += dice.size(0.02, 0.3) * dice.apart.pink(size, 0.7, 3 * month)
    if clock.per_day == 1:
        logs += dice.size(0.05, 0.8) * clock.by_step(patterns.weekly(dice, clock))
    cases = patterns.counted(dice, dice.size(2, 5000) * np.exp(np.minimum(logs, 8)))
    return Made(np.cumsum(cases) if dice.chance(0.15) else cases)
