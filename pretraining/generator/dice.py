"""Random numbers and random processes, from which the families of series are put together."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.signal import lfilter

from nightcast.numerics.jit import Floats

Choice = TypeVar("Choice")


class Dice:
    """Spans and gaps are in steps. Noise has a variance of about one.

    A family says which draws related series have in common: all of those from `shared`, most from
    `alike`, and few from `apart`. That means nothing to these dice. See `kin.py`.
    """

    is_crowd = False

    def __init__(self, *seed: int) -> None:
        self.numpy = np.random.default_rng(seed)

    @property
    def shared(self) -> "Dice":
        return self

    @property
    def alike(self) -> "Dice":
        return self

    @property
    def apart(self) -> "Dice":
        return self

    @property
    def alone(self) -> "Dice":
        """For choices that each series makes by itself."""
        return self

    def uniform(self) -> float:
        return self.numpy.random()

    def uniforms(self, count: int) -> Floats:
        return self.numpy.random(count)

    def averaged(self, values: Floats, means: Floats | float) -> Floats:
        """Chance results, as these dice's series shows them."""
        return values

    def chance(self, probability: float) -> bool:
        return self.uniform() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.uniform()

    def size(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def whole(self, low: int, high: int) -> int:
        return int(self.between(low, max(high, low) + 1))

    def normal(self, sd: float = 1.0) -> float:
        return sd * self.numpy.standard_normal()

    def sign(self, positive: float = 0.5) -> float:
        return 1.0 if self.chance(positive) else -1.0

    def pick(self, choices: Sequence[Choice], weights: Sequence[float] | None = None) -> Choice:
        if weights is None:
            return choices[self.whole(0, len(choices) - 1)]
        left = self.between(0, sum(weights))
        for choice, weight in zip(choices, weights, strict=True):
            if (left := left - weight) < 0:
                return choice
        return choices[-1]

    def white(self, count: int) -> Floats:
        return self.numpy.standard_normal(count)

    def shocks(self, count: int) -> Floats:
        """White noise, often with heavy tails, and often with a volatility that wanders."""
        noise = self.white(count)
        if self.chance(0.55):
            noise *= np.exp(self.between(0.1, 0.6) * self.white(count) - 0.15)
        if self.chance(0.45):
            noise *= np.exp(self.between(0.15, 0.65) * self.red(count, self.size(4, 300)) - 0.15)
        return noise

    def red(self, count: int, span: float, heavy: bool = False) -> Floats:
        """A stationary AR(1). A span shorter than a step is averaged away."""
        keep = math.exp(-1 / span)
        noise = self.shocks(count) if heavy else self.white(count)
        noise[1:] *= math.sqrt(1 - keep**2)
        return lfilter([min(1.0, math.sqrt(2 * span))], [1, -keep], noise)

    def smooth(self, count: int, span: float) -> Floats:
        """A stationary process with a slope (Matern 3/2)."""
        keep, red = math.exp(-2 / span), self.red(count, span / 2)
        start = [keep * (red[0] + self.normal()) / 2]
        return math.sqrt(1 + keep) * lfilter([1 - keep], [1, -keep], red, zi=start)[0]

    def pink(self, count: int, shortest: float, longest: float) -> Floats:
        """Noise at several spans at once, as most measured things have."""
        tilt, total, variance = self.between(-0.2, 0.45), np.zeros(count), 0.0
        for span in np.geomspace(shortest, max(longest, shortest), 3):
            weight = span**tilt * self.size(0.5, 2)
            part = self.smooth(count, span) if self.chance(0.3) else self.red(count, span, True)
            total, variance = total + weight * part, variance + weight**2
        return total / math.sqrt(variance)

    def cycle(self, count: int, period: float, cycles_kept: float) -> Floats:
        """An AR(2) that swings with about this period."""
        keep, turn, lead = math.exp(-1 / (period * cycles_kept)), 2 * math.pi / period, 100
        swings = lfilter([1], [1, -2 * keep * math.cos(turn), keep**2], self.shocks(count + lead))
        return swings[lead:] / swings.std()

    def arrivals(self, count: int, gap: float) -> Floats:
        """Ones, this far apart on average, among zeros."""
        return (self.uniforms(count) < 1 / gap).astype(np.float64)

    def bursts(self, count: int, gap: float, span: float) -> Floats:
        """Jumps of all sizes that die away."""
        jumps = self.arrivals(count, gap)
        at = np.flatnonzero(jumps)
        jumps[at] *= np.exp(self.between(0.3, 1) * self.white(len(at)))
        return lfilter([1], [1, -math.exp(-1 / span)], jumps)

    def plateaus(self, count: int, gap: float) -> Floats:
        """A level that is drawn anew from time to time."""
        regimes = np.cumsum(self.uniforms(count) < 1 / gap)
        return self.white(regimes[-1] + 1)[regimes]

    def spells(self, count: int, off: float, on: float) -> Floats:
        """One in a spell and zero between them; these are the mean lengths."""
        pairs, regularity = int(2 * count / (off + on)) + 4, self.pick((1.0, 2.0, 8.0))
        lengths = self.gammas(2 * pairs, regularity).reshape(pairs, 2) * (off, on)
        ends = np.cumsum(np.maximum(lengths.ravel().round(), 1)) - self.between(0, off + on)
        return (np.searchsorted(ends, np.arange(count)) % 2).astype(np.float64)

    def gammas(self, count: int, shape: float) -> Floats:
        """With a mean of one."""
        return self.numpy.gamma(shape, 1 / shape, count)

    def profile(self, slots: int, harmonics: int) -> Floats:
        """One cycle of a random shape, with mean zero and variance one."""
        orders = np.arange(1, max(min(harmonics, slots // 2), 1) + 1)
        spectrum = np.zeros(slots // 2 + 1, complex)
        sizes = orders ** -self.between(0.3, 1.8)
        spectrum[orders] = (self.white(len(orders)) + 1j * self.white(len(orders))) * sizes
        shape = np.fft.irfft(spectrum, slots).astype(np.float64)
        return shape / (shape.std() + 1e-12)


def lagged(values: Floats, span: float) -> Floats:
    """An exponentially weighted mean: how a slow thing follows a quick one."""
    keep = math.exp(-1 / span)
    return lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)


def softplus(values: Floats) -> Floats:
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))
