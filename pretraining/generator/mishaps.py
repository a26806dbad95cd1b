"""What befalls a series of any family: drivers, breaks, outliers, gaps and rounding."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import patterns, responses
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice, lagged
from pretraining.generator.made import Made


def with_mishaps(dice: Dice, clock: Clock, made: Made) -> Made:
    is_whole, never_negative = bool((made.values[-30:] % 1 == 0).all()), made.values.min() >= 0
    for _ in range(dice.whole(1, 3) * dice.chance(0.1)):
        _drive(dice, clock, made)
    if dice.chance(0.04):
        _foretell(dice, made)
    for _ in range(dice.whole(1, 4) * dice.chance(0.25 if made.numbers else 0.06)):
        made.numbers.append(_regressor(dice, clock))  # which has no effect at all
    for mishap, probability in MISHAPS:
        if dice.chance(probability):
            made.values = mishap(dice, made.values)
    if never_negative:
        made.values = np.maximum(made.values, 0)
    if is_whole:
        made.values = made.values.round()
    elif dice.chance(0.1):
        grain = _usual_change(made.values) * dice.size(0.1, 2)
        made.values = (made.values / grain).round() * grain
    if dice.chance(0.15):
        made.values = np.where(_gaps(dice, clock), np.nan, made.values)
    return made


def with_shared_mishap(dice: Dice, values: Floats) -> Floats:
    """What befalls a whole group at once."""
    if not dice.chance(0.15):
        return values
    moved = dice.pick((_shift, _shock, _shock))(dice, values)
    moved = np.maximum(moved, 0) if values.min() >= 0 else moved
    return moved.round() if (values[-30:] % 1 == 0).all() else moved


def with_late_mishap(dice: Dice, values: Floats, origin: int) -> Floats:
    """Now and then a wild value at the origin, a change of unit, or a slump that has just ended.

    Chance alone would put too few of them there, where they matter most.
    """
    if dice.chance(0.965):
        return values
    values = values.copy()
    if dice.chance(0.3):
        end = max(origin - dice.whole(1, 20), 0)
        start = max(end - int(dice.size(2, origin / 4 + 3)), 0)
        slumped = values[start:end] * dice.between(0, 0.5) * dice.chance(0.6)
        values[start:end] = slumped.round() if (values[start:end] % 1 == 0).all() else slumped
    elif dice.chance(0.6):
        values[origin] *= dice.size(3, 200) if dice.chance(0.85) else 0.0
    else:
        values[max(origin - dice.whole(3, 20), 0) :] *= dice.size(2, 30) ** dice.sign()
    return values


def _usual_change(values: Floats) -> float:
    return float(np.abs(np.diff(values)).mean()) + 1e-9


def _regressor(dice: Dice, clock: Clock) -> Floats:
    size, span = clock.size, dice.size(0.5, clock.size / 4 + 1)
    kind = dice.pick(
        ("noise", "seasonal", "spells", "plateaus", "trend", "held"), (6, 4, 6, 2, 2, 1)
    )
    if kind == "held":  # it hardly moves, and then jumps
        return 0.02 * dice.red(size, span) + (np.arange(size) > dice.between(0.5, 1) * size)
    if kind == "spells":
        return dice.spells(size, dice.size(3, 100), dice.size(1, 10))
    if kind == "plateaus":
        return dice.plateaus(size, span + 1)
    if kind == "trend":
        return patterns.trend(dice, size, size / 2)
    season = patterns.evolving_season(dice, size, clock.period) if kind == "seasonal" else 0.0
    return dice.red(size, span) + season


def _drive(dice: Dice, clock: Clock, made: Made) -> None:
    """Add a regressor's effect: straight or bent, at once or late, added or in proportion."""
    driver = _regressor(dice, clock)
    effect = driver if dice.chance(0.4) else responses.curve(dice, driver)
    if dice.chance(0.25):
        effect = np.roll(lagged(effect, dice.size(0.3, 6)), dice.whole(0, 1))
    effect = dice.sign() * (effect - effect.mean()) / (effect.std() + 0.1)
    effect *= 1 + dice.size(0.02, 0.4) * dice.smooth(clock.size, clock.size / 3)
    effect *= _usual_change(made.values) * dice.size(0.4, 6)
    if made.values.min() >= 0 and dice.chance(0.5):
        made.values = made.values * np.exp(np.clip(effect / (made.values.mean() + 1e-9), -1.5, 1.5))
    else:
        made.values = made.values + effect
    made.numbers.append(driver)


def _foretell(dice: Dice, made: Made) -> None:
    """Add a regressor that is a part of the series itself, as orders that are booked ahead are."""
    size, values = len(made.values), made.values
    extra = dice.size(0.3, 3) * np.abs(values).mean() * dice.bursts(size, dice.size(3, 200), 0.5)
    share = dice.between(0.3, 1) * np.exp(dice.size(0.01, 0.3) * dice.pink(size, 0.5, 100))
    made.values = values + extra
    made.numbers.append(share * values * dice.chance(0.8) + extra)


def _averaged(dice: Dice, values: Floats) -> Floats:
    """A rolling mean, or readings that are taken more seldom than they are reported."""
    width = min(dice.whole(2, 7), len(values))
    if dice.chance(0.7):
        return np.convolve(np.pad(values, (width - 1, 0), "edge"), np.ones(width) / width, "valid")
    return np.repeat(values[::width], width)[: len(values)]


def _bent(dice: Dice, values: Floats) -> Floats:
    return np.sign(values) * np.abs(values) ** dice.size(0.5, 2)


def _shift(dice: Dice, values: Floats) -> Floats:
    after = np.arange(len(values)) >= dice.whole(0, len(values))
    if dice.chance(0.5):
        return values + after * dice.sign() * dice.size(1.5, 10) * _usual_change(values)
    return values * np.exp(after * dice.sign() * dice.size(0.05, dice.pick((0.5, 0.5, 2.5))))


def _shock(dice: Dice, values: Floats) -> Floats:
    """A collapse or a boom that ends, at once or by degrees."""
    since, length = (
        np.arange(len(values)) - dice.whole(0, len(values)),
        dice.size(2, len(values) / 6 + 3),
    )
    fading = np.exp(-((np.abs(since) / length) ** dice.pick((1, 8)))) * (since >= 0)
    return values * (1 + fading * dice.pick((-1, -dice.between(0.1, 0.9), dice.size(0.1, 1))))


def _outliers(dice: Dice, values: Floats) -> Floats:
    hit = dice.arrivals(len(values), dice.size(15, 600))
    if dice.chance(0.2):
        return values * (1 - hit)
    if dice.chance(0.1):  # a slip of the keys
        return values * (1 + hit * dice.size(2, 100))
    sizes = dice.size(2, 12) * _usual_change(values) * (dice.white(len(values)) + dice.normal(1.5))
    return values + hit * sizes


def _stuck(dice: Dice, values: Floats) -> Floats:
    """A sensor that repeats its last reading, or reads zero."""
    size = len(values)
    is_stuck = dice.spells(size, size / dice.size(1, 6), dice.size(1, size / 20 + 2)) > 0
    last_good = np.maximum.accumulate(np.where(is_stuck, 0, np.arange(size)))
    return values[last_good] if dice.chance(0.5) else values * ~is_stuck


def _gaps(dice: Dice, clock: Clock) -> np.ndarray:
    size = clock.size
    if clock.per_day >= 1 and dice.chance(0.3):  # closed times
        hours = clock.slot_of_day * 24 / clock.per_day
        is_night = (clock.per_day > 1) & (
            (hours < dice.between(5, 10)) | (hours > dice.between(16, 22))
        )
        return is_night | np.isin(clock.dates % 7, dice.pick(((3,), (2, 3))))[clock.day_index]
    if dice.chance(0.4):
        return dice.arrivals(size, dice.size(3, 100)) > 0
    return dice.spells(size, size / dice.size(1, 20), dice.size(1, size / 15 + 2)) > 0


MISHAPS = (
    (_averaged, 0.05),
    (_bent, 0.08),
    (_shift, 0.16),
    (_shock, 0.1),
    (_outliers, 0.22),
    (_stuck, 0.04),
)
