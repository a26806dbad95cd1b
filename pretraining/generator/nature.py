"""The weather, and measurements that follow it."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice, lagged, sigmoid, softplus
from pretraining.generator.made import Made


def fronts(dice: Dice, clock: Clock, roughness: float = 0.3) -> Floats:
    """Weather systems that last a few days, with quicker and slower changes beside them."""
    size, day = clock.size, clock.per_day
    quick = dice.pink(size, min(day, 24) / 24 * dice.size(0.7, 3), day * dice.size(0.2, 1))
    slow = dice.between(0.1, 0.5) * dice.red(size, day * dice.size(8, 60))
    return dice.smooth(size, day * dice.size(0.8, 5)) + roughness * dice.size(0.4, 2) * quick + slow


def sunshine(dice: Dice, clock: Clock, phase: float) -> tuple[Floats, Floats]:
    """The height of the sun, and the share of its light that passes the clouds."""
    summer = dice.between(0.1, 0.5) * np.cos(clock.year_angle + phase)
    clear = sigmoid(dice.size(0.8, 3) * fronts(dice, clock, 1.0) + dice.between(-0.3, 2.5))
    if clock.per_day <= 1:
        return 0.6 + summer, 0.1 + 0.9 * clear
    noon = 2 * np.pi * (clock.days - dice.between(0.45, 0.56))
    return np.maximum(0.8 * np.cos(noon) + summer * 0.8 + 0.02, 0), 0.1 + 0.9 * clear


def temperature(dice: Dice, clock: Clock) -> Floats:
    phase = dice.between(0, 2 * np.pi)
    values = dice.between(3, 13) * np.cos(clock.year_angle + phase) * (clock.per_day > 0.005)
    values += dice.between(1.5, 4.5) * fronts(dice, clock, 0.15) + dice.between(5, 20)
    if clock.per_day > 1:
        height, clear = sunshine(dice, clock, phase)
        warmth = lagged(height * clear, clock.per_day * dice.between(0.07, 0.25))
        values += dice.size(5, 25) * (warmth - warmth.mean())
    return values


def measurement(dice: Dice, clock: Clock) -> Floats:
    """Of anything outdoors, with a variance of one: fronts, the year, and the time of day."""
    day, kind = clock.per_day, dice.pick(("heat", "sun", "other"), (4, 1, 5))
    if kind == "heat":
        values = temperature(dice, clock)
    elif kind == "sun":
        values = np.multiply(*sunshine(dice, clock, dice.between(0, 2 * np.pi)))
    else:
        values = fronts(dice, clock, dice.size(0.03, 1.5))
        values += dice.size(0.05, 2) * np.cos(clock.year_angle + dice.between(0, 7)) * (day > 0.005)
        if day > 1:
            wave = dice.profile(int(day), dice.whole(1, 3))[clock.slot_of_day]
            values += (
                dice.size(0.02, 1.2) * wave * np.exp(dice.between(0, 0.5) * fronts(dice, clock))
            )
    return (values - values.mean()) / (values.std() + 1e-9)


def weather(dice: Dice, clock: Clock) -> Made:
    """A measurement on some scale: free, skewed, bounded, or often zero."""
    values = measurement(dice, clock)
    values += dice.size(0.005, 0.5) * dice.apart.shocks(clock.size) * dice.chance(0.6)
    scale = dice.pick(("free", "skewed", "floored", "bounded", "bursts"), (8, 3, 2, 2.5, 1.5))
    if scale == "free":
        return Made(dice.sign(0.8) * values + dice.size(0.5, 100))
    if scale == "skewed":
        return Made(np.exp(dice.size(0.2, 1) * values))
    if scale == "floored":
        return Made(softplus(dice.size(1, 3) * values + dice.between(0, 3)))
    if scale == "bounded":
        return Made(np.clip(1.1 * sigmoid(dice.size(0.7, 3) * values + dice.normal()) - 0.05, 0, 1))
    bursts = np.maximum(values - dice.between(0, 1.8), 0)
    bursts *= np.exp(dice.between(0.1, 1) * dice.white(clock.size))
    return Made(lagged(bursts, dice.size(1, 60)) if dice.chance(0.3) else bursts)


def sunlit(dice: Dice, clock: Clock) -> Made:
    """Whatever follows the light, and is zero without it."""
    height, clear = sunshine(dice, clock, dice.between(0, 2 * np.pi))
    values = np.maximum(height * clear - dice.pick((0, 0, 0.05)), 0)
    errors = np.exp(dice.size(0.03, 0.5) * dice.pink(clock.size, 1, clock.per_day))
    return Made(values, [dice.pick((values, clear)) * errors] if dice.chance(0.35) else [])
