"""A few related series, and the guides that a whole panel of their kind would give them."""

from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.crowd import LARGEST_RATIO, curve_of
from nightcast.models.pretrained.inputs.kernels import guides_of
from nightcast.models.pretrained.inputs.layout import OF_AGE, Cycles
from nightcast.numerics.jit import Floats, Matrix
from pretraining.generator import Shares, make_series
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice
from pretraining.generator.kin import Group
from pretraining.generator.made import Made

UNRELATED = 0.15  # of crowds


class Life(NamedTuple):
    """How a group's series go on from their launch. Times are in steps."""

    rise: float
    fade: float
    boost: float  # of the first rush, over the level that lasts

    def factors(self, dice: Dice, count: int, unlikeness: float) -> Floats:
        rise, fade, boost = np.array(self) * np.exp(unlikeness * dice.white(3))
        ages = np.arange(1, count + 1)
        return (1 - np.exp(-ages / rise)) * (1 + boost * np.exp(-ages / fade)) / (1 + boost)


class Crowd(NamedTuple):
    path: Floats
    worth: float
    launches: float  # the chance that a series began after the panel did
    life: Life | None

    def guides(self, dice: Dice, clock: Clock, cycles: Cycles, origin: int) -> Matrix | None:
        """Now and then the path ends before the origin, as it does in a backtest."""
        known = origin + 1 - int(dice.size(1, origin / 3 + 1)) * dice.chance(0.1)
        if not (self.path[: max(known, 0)] > 0).any():
            return None
        path = np.where(np.arange(clock.size) < known, self.path, np.nan)
        return guides_of(path[None], np.array([known]), clock.start, cycles)[:, 0]


def draw_crowd(dice: Dice, clock: Clock, members: int, shares: Shares) -> tuple[list[Made], Crowd]:
    worth = max(round(dice.size(2, 60) if dice.chance(0.5) else dice.size(10, 1500)), 2)
    members = min(members, worth)
    if dice.chance(UNRELATED):
        series = [make_series(dice, clock, shares) for _ in range(members)]
        other = _ratios(make_series(dice, clock, shares).values)
        rest = 1 + np.nan_to_num(other - 1) / np.sqrt(max(worth - members, 1))
    else:
        group = Group(dice, dice.between(-2.5, 2.5), dice.size(0.05, 0.5))
        series = [make_series(group.member(), clock, shares) for _ in range(members)]
        rest = np.ones(clock.size)
        if worth > members:
            rest = _ratios(make_series(group.member(worth - members + 0.01), clock, shares).values)
    ratios = np.array([_ratios(made.values) for made in series])
    counts = np.isfinite(ratios).sum(axis=0) + worth - members
    path = (np.nansum(ratios, axis=0) + (worth - members) * np.nan_to_num(rest)) / counts
    life, week = None, max(7 * clock.per_day, 1)
    if clock.per_day <= 1 and dice.chance(0.15):
        boost = dice.pick((dice.size(0.01, 1), dice.size(1, 100)))
        life = Life(week * dice.size(0.2, 8), week * dice.size(2, 30), boost)
    return series, Crowd(path, worth, 0.8 if life else dice.pick((0, 0, 0.1, 0.6)), life)


def _ratios(values: Floats) -> Floats:
    """To the mean of the earlier half, which gives away nothing of what is to be forecast."""
    lifted = values - min(np.fmin.reduce(values), 0.0)
    early = lifted[: len(lifted) // 2 + 1]
    size = max(
        np.nansum(early) / max(np.isfinite(early).sum(), 1), 0.2 * np.nansum(lifted) / len(lifted)
    )
    return np.minimum(lifted / size, LARGEST_RATIO)


def launched(
    dice: Dice, values: Floats, crowd: Crowd, guides: Matrix, origin: int
) -> tuple[Floats, Matrix]:
    """The series as if it had begun late, and its guides with the curve of others that did."""
    oldest = min(origin, 4 * crowd.life.fade) if crowd.life and dice.chance(0.7) else origin
    launch = max(origin + 1 - int(dice.size(min(2, origin + 1), oldest + 2)), 0)
    own, count, age = values[launch:], len(values) - launch, origin - launch
    usual = np.ones(count)
    if crowd.life and np.fmin.reduce(values) >= 0:
        usual, factors = (crowd.life.factors(dice, count, x) for x in (0, dice.size(0.03, 0.6)))
        is_whole, own = not (own % 1 > 0).any(), own * factors
        own = np.floor(own + dice.uniforms(count)) if is_whole else own
    values = np.append(np.full(launch, 0.0 if dice.chance(0.25) else np.nan), own)

    ratios = _ratios(own[: age + 1] / np.fmax(crowd.path[launch : origin + 1], 0.05))
    ratios = np.nan_to_num(ratios, nan=1) * usual[: age + 1].mean()
    noise = min(np.abs(np.diff(ratios, append=0)).mean() / ratios.mean(), 2)
    reach = dice.between(0.3, 1.2) * (origin + 1)
    others = np.floor(dice.size(1, 2 * crowd.worth) * np.maximum(1 - np.arange(count) / reach, 0))
    errors = noise * dice.white(count) + dice.size(0.05, 0.6) * dice.red(count, age + 3)
    sums = usual * np.maximum(others + np.sqrt(others) * errors, 0)
    sums[: age + 1] += ratios
    counts = others + (np.arange(count) <= age)
    curve, guides = curve_of(sums, counts, counts), guides.copy()
    guides[OF_AGE] = np.pad(curve, (launch, 0), "edge") - curve[age]
    return values, guides
