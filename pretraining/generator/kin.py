"""Dice for related series, so that any family can draw a group that moves together.

The members of a group make the same choices, with sizes that differ a little. Each array of noise
is partly the group's and partly a member's own. The group's crowd, which stands for the mean of
many members, has less of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats
from pretraining.generator.dice import Dice

SHARED, ALIKE, APART = 40.0, 3.0, -4.0  # added to the log odds of the share that is the group's


@dataclass
class Group:
    """It keeps each draw, for the members that come to it later."""

    dice: Dice
    closeness: float  # the usual log odds
    unlikeness: float  # the sd of the logarithms of sizes
    draws: dict[tuple[str, int], Any] = field(default_factory=dict)

    def member(self, count: float = 1.0) -> "Kin":
        """Or the mean of so many."""
        return Kin(self, count, {}, 0.0)


class Kin(Dice):
    def __init__(self, group: Group, count: float, turns: dict[str, int], bias: float) -> None:
        self.numpy, self.is_crowd = group.dice.numpy, count > 1
        self._group, self._count, self._turns, self._bias = group, count, turns, bias
        self._own = 0.0 if bias >= SHARED else 1 / math.sqrt(count)

    @cached_property
    def shared(self) -> Dice:
        return self._biased(SHARED)

    @cached_property
    def alike(self) -> Dice:
        return self._biased(ALIKE)

    @cached_property
    def apart(self) -> Dice:
        return self._biased(APART)

    @property
    def alone(self) -> Dice:
        return self._group.dice

    def uniform(self) -> float:
        return self._next("uniform", self.numpy.random)

    def size(self, low: float, high: float) -> float:
        return super().size(low, high) * math.exp(self._departure())

    def normal(self, sd: float = 1.0) -> float:
        return sd * (self._next("normal", self.numpy.standard_normal) + self._departure())

    def white(self, count: int) -> Floats:
        share, common = self._share(), self._common("white", self.numpy.standard_normal, count)
        if not self._own:
            return common.copy()
        return math.sqrt(share) * common + math.sqrt(1 - share) * self._own * super().white(count)

    def uniforms(self, count: int) -> Floats:
        return self._common("uniforms", self.numpy.random, count)

    def gammas(self, count: int, shape: float) -> Floats:
        return self._common("gammas", lambda n: self.numpy.gamma(shape, 1 / shape, n), count)

    def arrivals(self, count: int, gap: float) -> Floats:
        if self.chance(self._share()):
            return super().arrivals(count, gap)
        return self.averaged(self.alone.arrivals(count, gap), min(1 / gap, 1))

    def spells(self, count: int, off: float, on: float) -> Floats:
        if self.chance(self._share()):
            return super().spells(count, self._agreed(off), self._agreed(on))
        return self.averaged(self.alone.spells(count, off, on), on / (off + on))

    def plateaus(self, count: int, gap: float) -> Floats:
        if self.chance(self._share()):
            return super().plateaus(count, self._agreed(gap))
        return self.averaged(self.alone.plateaus(count, gap), 0.0)

    def averaged(self, values: Floats, means: Floats | float) -> Floats:
        return means + (values - means) / math.sqrt(self._count) if self.is_crowd else values

    def _biased(self, bias: float) -> "Kin":
        return Kin(self._group, self._count, self._turns, max(self._bias, 0) + bias)

    def _departure(self) -> float:
        return self._own * self._group.unlikeness * self.numpy.standard_normal()

    def _share(self) -> float:
        odds = self._group.closeness + self._bias + self.between(-2, 2)
        return 1 / (1 + math.exp(-odds))

    def _agreed(self, value: float) -> float:
        """The first member's."""
        return self._next("agreed", lambda: value)

    def _common(self, kind: str, draw: Callable[[int], Floats], count: int) -> Floats:
        common = self._next(kind, lambda: draw(count))
        return (
            common[:count] if count <= len(common) else np.append(common, draw(count - len(common)))
        )

    def _next(self, kind: str, draw: Callable[[], Any]) -> Any:
        turn = self._turns[kind] = self._turns.get(kind, 0) + 1
        if (kind, turn) not in self._group.draws:
            self._group.draws[kind, turn] = draw()
        return self._group.draws[kind, turn]
