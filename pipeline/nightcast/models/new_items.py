"""A forecast for series with no history, from those of the series that share their labels.

The logarithm of a series' level, its shape over the horizon and its closed steps are each a mean
plus a random effect for every key and attribute.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nightcast.judgement import UNKNOWN_SPREAD
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask

PASSES = 6

Peers = Mapping[str, np.ndarray]  # plain data, which a run stores


class Estimate(NamedTuple):
    """Series x step."""

    mean: Matrix
    log_sd: Matrix
    upper_log_sd: Matrix  # above the median, where small peers add no doubt
    closed: Mask


class RandomEffects(NamedTuple):
    centre: Floats
    noise: float  # the variance that no label explains
    names: list[Floats]  # each label's values
    effects: list[Matrix]  # of each value, and then of a new one
    doubts: list[Floats]  # their variances

    def at(self, labels: Matrix) -> Matrix:
        start = np.tile(self.centre, (labels.shape[1], 1))
        pairs = zip(self.effects, self._places(labels), strict=True)
        return sum((effects[places] for effects, places in pairs), start)

    def variance(self, labels: Matrix) -> Floats:
        start = np.full(labels.shape[1], self.noise)
        return sum(map(np.take, self.doubts, self._places(labels)), start)

    def _places(self, labels: Matrix) -> Iterator[Ints]:
        for names, each in zip(self.names, labels, strict=True):
            yield np.where(np.isin(each, names), np.searchsorted(names, each), len(names))


def peers_of(labels: Matrix, mean: Matrix, sd: Matrix, closed: Mask) -> Peers:
    """From the forecasts of series with a history. `labels` is label x series."""
    level = np.where(closed, 0, mean).sum(axis=1) / (~closed).sum(axis=1)
    sells = (level > 0) & (mean >= 0).all(axis=1) & np.isfinite(sd).all(axis=1)
    if not sells.any():
        return {}
    level, closed = level[sells, None], closed[sells]
    noise = np.log1p(np.median((sd[sells] / level).max(axis=1)) ** 2)
    shapes = np.where(closed, np.nan, mean[sells] / level)
    figures = {"levels": np.log(level), "shapes": shapes, "closed": closed * 1.0}
    return {"labels": labels[:, sells], "noise": np.array([noise]), **figures}


def estimate(peers: Peers, labels: Matrix) -> Estimate:
    known, count = peers["labels"], len(peers["levels"])
    levels = _random_effects(peers["levels"], known)
    shapes, closed = (_random_effects(peers[x], known).at(labels) for x in ("shapes", "closed"))
    variance = (count * levels.variance(labels) + UNKNOWN_SPREAD) / (count + 1)
    smearing = _smearing(levels, peers, labels)
    upper = np.minimum(np.maximum(2 * smearing, 0) + UNKNOWN_SPREAD / (count + 1), variance)
    # No item is expected to outsell all its peers, however unlike they are.
    level = np.minimum(levels.at(labels) + smearing[:, None], peers["levels"].max())
    mean = np.exp(level) * np.maximum(np.nan_to_num(shapes, nan=1), 0)
    below, above = (np.sqrt(x + peers["noise"])[:, None] + 0 * mean for x in (variance, upper))
    return Estimate(mean, below, above, closed > 0.5)


def _smearing(levels: RandomEffects, peers: Peers, labels: Matrix) -> Floats:
    """From a mean logarithm to the logarithm of a mean, as Duan does.

    If the peers were forecast with the same labels unknown, they would sum to what they sell. Half
    the variance would be too much: it is the smallest peers that make their logarithms vary.
    """
    is_met = np.array([np.isin(*pair) for pair in zip(labels, peers["labels"], strict=True)])
    is_met, shifts = is_met.reshape(labels.shape), np.zeros(labels.shape[1])
    for met in {tuple(each) for each in is_met.T.tolist()}:
        told = np.array(met, dtype=bool)[:, None]
        guessed = levels.at(np.where(told, peers["labels"], np.nan))
        sold, expected = (np.logaddexp.reduce(x[:, 0]) for x in (peers["levels"], guessed))
        shifts[(is_met == told).all(axis=0)] = sold - expected
    return shifts


def _random_effects(values: Matrix, known: Matrix) -> RandomEffects:
    """By backfitting."""
    seen = ~np.isnan(values)
    centre = np.nansum(values, axis=0) / seen.sum(axis=0)
    rest, freedom = np.where(seen, values - centre, 0), len(values) - 1.0
    groups = [np.unique(each, return_inverse=True) for each in known]
    effects = [np.zeros((len(names), values.shape[1])) for names, _ in groups]
    doubts, spent = [np.zeros(len(names) + 1) for names, _ in groups], np.zeros(len(groups))
    for _ in range(PASSES):
        for k in np.argsort([len(names) for names, _ in groups], kind="stable"):  # coarse first
            names, group = groups[k]
            if not 1 < len(names) < len(group):  # it cannot be told from the mean, or from noise
                continue
            rest, sizes = rest + seen * effects[k][group], np.bincount(group)
            means = np.zeros_like(effects[k])
            np.add.at(means, group, rest / sizes[group, None])
            within = ((rest - means[group]) ** 2).mean(axis=1).sum() / (len(group) - len(names))
            between = max(((means**2).mean(axis=1) - within / sizes).mean(), 0)
            trust = np.nan_to_num(between / (between + within / sizes))
            effects[k], doubts[k] = trust[:, None] * means, between * np.append(1 - trust, 1)
            rest, spent[k] = rest - seen * effects[k][group], trust.sum()
    noise = (rest**2).mean(axis=1).sum() / max(freedom - spent.sum(), 1)
    effects = [np.pad(effect, ((0, 1), (0, 0))) for effect in effects]
    return RandomEffects(centre, noise, [names for names, _ in groups], effects, doubts)
