"""Series that respond to drivers, along curves, with delays, and more at some times than others."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import activity, nature
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice, lagged, sigmoid, softplus
from pretraining.generator.made import Made


def curve(dice: Dice, driver: Floats) -> Floats:
    """A random function of a driver that has a variance of one, with a range of a few units."""
    kind = dice.pick(("line", "hinge", "u", "s", "power"), (3, 4, 3, 2, 1))
    along, sharpness = dice.sign() * driver - dice.between(-0.8, 0.8), dice.size(1.5, 6)
    if kind == "line":
        return along - along.min()
    if kind == "s":
        return 3 * sigmoid(sharpness * along / 1.5)
    if kind == "power":
        return softplus(along + 1) ** dice.between(1.5, 3) / 3
    other = softplus(-sharpness * (along + dice.between(0, 1))) * dice.size(0.2, 2) * (kind == "u")
    return (softplus(sharpness * along) + other) / sharpness


def _driver(dice: Dice, clock: Clock) -> Floats:
    if clock.per_day > 0.02 and dice.chance(0.85):
        return nature.measurement(dice.shared if dice.chance(0.5) else dice.alike, clock)
    return dice.pink(clock.size, 1, dice.size(2, clock.size / 3 + 3))


def _felt(dice: Dice, clock: Clock, driver: Floats) -> Floats:
    slow = lagged(driver, max(clock.per_day * dice.size(0.05, 2), 0.3))
    return driver + dice.between(0, 0.9) * dice.chance(0.6) * (slow - driver)


def _as_told(dice: Dice, clock: Clock, drivers: list[Floats]) -> list[Floats]:
    """Some of the drivers, as measured elsewhere or as forecast, and on any scale."""
    told = []
    for driver in drivers * dice.chance(0.7):
        errors = dice.apart.pink(clock.size, 1, max(clock.per_day * dice.size(0.1, 1), 1))
        seen = driver + dice.pick((dice.size(0.005, 0.15), dice.size(0.1, 0.7))) * errors
        told += [dice.pick((seen, seen + 6, softplus(seen + 2)))] * dice.chance(0.85)
    if told and dice.chance(0.3):  # a column that merely goes with another
        told.append(told[0] + dice.size(0.3, 2) * _driver(dice, clock))
    return told


def usage(dice: Dice, clock: Clock) -> Made:
    """A routine, to which drivers add: as the weather does to power, water or cold drinks."""
    noise = dice.size(0.005, 0.06) if dice.chance(0.75) else dice.size(0.05, 0.3)
    made = activity.routine(dice, clock, dice.size(0.02, 0.6), dice.between(0.2, 0.85))
    drivers, routine = (
        [_driver(dice, clock) for _ in range(dice.pick((1, 1, 1, 2, 3)))],
        made.values,
    )
    for rank, driver in enumerate(drivers, 1):
        effect = dice.size(0.04, 2) / rank**2 * curve(dice, _felt(dice, clock, driver))
        effect *= np.exp(dice.size(0.01, 0.15) * dice.smooth(clock.size, 20 * clock.per_day + 5))
        made.values = made.values + effect * routine ** dice.between(0, 1.5)
    jitter = np.exp(noise * dice.size(0.1, 1) * dice.apart.shocks(clock.size))
    made.values *= activity.wandering(dice, clock, noise) * jitter
    made.numbers += _as_told(dice, clock, drivers)
    return made


def response(dice: Dice, clock: Clock) -> Made:
    """A balance of drivers and chance, put through a curve that saturates or one that steepens."""
    size, day = clock.size, clock.per_day
    drivers = [_driver(dice, clock) for _ in range(dice.whole(1, 3))]
    has_routine = day > 0.1 and dice.chance(0.5)
    if has_routine:
        routine = usage(dice, clock).values
        drivers[0] = (routine - routine.mean()) / (routine.std() + 1e-9)
    balance = drivers[0] + sum(dice.sign() * dice.size(0.1, 1) * each for each in drivers[1:])
    if len(drivers) > 1 and dice.chance(0.3):
        balance += dice.normal(0.4) * drivers[0] * drivers[1]
    balance += dice.size(0.1, 0.9) * dice.pink(size, max(day / 12, 1), dice.size(0.5, 10) * day + 1)
    balance += dice.size(0.02, 0.4) * dice.apart.shocks(size)
    balance = (balance - balance.mean()) / (balance.std() + 1e-9)
    if dice.chance(0.2 if has_routine else 0.65):
        share = sigmoid(dice.between(1, 2.5) * balance + dice.between(-2, 0.5))
        values = np.clip(dice.between(1, 1.1) * share - dice.between(0, 0.05), 0, 1)
    else:
        stress = np.exp(dice.between(0.2, 1) * dice.red(size, day * dice.size(0.5, 5) + 0.5))
        values = dice.size(2, 10) + balance
        values += dice.size(0.1, 4) * softplus(3 * (balance - dice.between(0.8, 2.2))) * stress
        values -= dice.size(0.03, 1.5) * softplus(3 * (-balance - dice.between(1, 2.5)))
        values *= np.exp(dice.size(0.03, 0.35) * dice.pink(size, 3 * day + 1, 200 * day + 1))
    return Made(values, _as_told(dice, clock, drivers))
