"""Demand that comes as separate orders: at random, in clusters, or by a rhythm."""

import numpy as np

from pretraining.generator import patterns
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice, sigmoid
from pretraining.generator.made import Made


def orders(dice: Dice, clock: Clock) -> Made:
    """A renewal process on a clock that runs faster or slower, and may stop for good."""
    size, own = clock.size, dice.alone
    regularity = dice.pick((dice.size(0.4, 1.5), dice.size(1.5, 60), 1e6), (6, 2.5, 1.2))
    gap = min(own.size(1.5, 30), size / 4 + 1)
    pace = np.ones(size)
    if regularity > 1e3:
        gap = max(round(gap), 2)
    elif regularity < 1.5 or dice.chance(0.3):
        drift = dice.size(0.1, 1) * patterns.trend(dice.apart, size, size / dice.size(1, 4))
        pace = np.exp(drift - dice.between(-0.4, 1.2) * np.linspace(-0.5, 0.5, size))
        pace *= np.exp(dice.size(0.05, 0.5) * patterns.yearly(dice, clock) * dice.chance(0.3))
        if own.chance(0.25):
            pace *= sigmoid((own.between(0.3, 1.1) * size - np.arange(size)) / own.size(0.5, 20))
    progress = np.cumsum(np.minimum(pace, 20)) / gap
    times = np.cumsum(own.gammas(int(1.5 * progress[-1]) + 20, regularity))
    times = np.round(times) if regularity > 1e3 else times
    counts = np.diff(np.searchsorted(times - own.between(0, 1), progress), prepend=0)
    spread = dice.size(0.02, 0.5) if regularity > 1.5 else dice.size(0.2, 1.2)
    sizes = np.exp(spread * (own.white(size) + own.between(0, 0.7) * own.smooth(size, size / 2)))
    if dice.chance(0.7):  # whole packs
        sizes = np.ceil(own.size(0.4, 15) * sizes)
    values = dice.averaged(counts * sizes, pace / gap * sizes.mean())
    if dice.chance(0.12):  # on top of a trickle
        values = values + patterns.counted(dice, np.full(size, sizes.mean() * dice.size(0.01, 0.3)))
    return Made(values)


def reorders(dice: Dice, clock: Clock) -> Made:
    """A buyer who comes back after a usual gap: exactly, as a bill does, or nearly."""
    size, own = clock.size, dice.alone
    gap = min(own.size(2, 30), size / 5 + 2)
    slack = gap * dice.size(0.03, 0.3) * dice.chance(0.6)
    gaps = np.maximum(np.rint(gap + slack * own.white(int(size / gap) * 2 + 5)), 1)
    times = np.cumsum(gaps).astype(np.int64) - own.whole(1, int(gap))
    values = np.zeros(size)
    values[times[(times >= 0) & (times < size)]] = 1
    values *= np.exp(
        dice.size(0.01, 0.4) * (own.white(size) + own.normal() * own.smooth(size, size))
    )
    values = np.ceil(values * own.size(1, 8)) if dice.chance(0.4) else values
    return Made(dice.averaged(values, values.mean()))


def scarce(dice: Dice, clock: Clock) -> Made:
    """Orders at random, as few as one in a hundred steps, at a rate that hardly changes."""
    size, own = clock.size, dice.alone
    drift = dice.size(0.03, 0.6) * dice.apart.smooth(size, size / 2)
    drift -= dice.between(0, 0.8) * dice.chance(0.5) * np.linspace(-0.5, 0.5, size)
    rates = max(own.size(0.01, 0.3), 1.5 / size) * np.exp(drift)
    sizes = np.ceil(own.size(0.3, 20) * own.gammas(size, dice.size(0.8, 20)))
    return Made(dice.averaged(sizes * dice.numpy.poisson(rates), rates * sizes.mean()))
