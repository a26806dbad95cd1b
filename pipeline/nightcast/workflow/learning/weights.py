"""The weights of `auto`'s members for each class of series, by their loss in pooled backtests."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations
from math import comb
from statistics import NormalDist

import numpy as np

from nightcast.judgement import (
    COSTLY_POINTS,
    FEWEST_POINTS,
    FEWEST_TO_TEST,
    HALF_POINTS,
    MANY_SERIES,
    NEGLIGIBLE,
    NEGLIGIBLE_IF_COSTLY,
    SHRINKAGE,
    SHRINKAGE_PER_SERIES,
    WORST_RATIO,
)
from nightcast.models.base import Cost, Entrant, Model, weighted_sum
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.fitting.context import Blending
from nightcast.workflow.learning.backtests import BacktestTable, Block
from nightcast.workflow.learning.sample import PanelSize
from nightcast.workflow.preparing.classes import SeriesClass
from nightcast.workflow.uncertainty.calibration import STEP_REACH, error_sizes
from nightcast.workflow.uncertainty.scoring import scores_of

FINEST, MOST_BLENDS = 20, 2000  # weights are tried in twentieths, or coarser if there are too many
PROBABILITIES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None, None]
SCORES = np.vectorize(NormalDist().inv_cdf)(PROBABILITIES)
RESERVE = 0.001  # so that one of `auto`'s own members can step in where all the user's fail
MOST_STEPS = 64  # of a long horizon, so many are scored
# A member that is not told of a series' life must earn any weight in a launch. After an ending it
# earns none: at an earlier origin, such a series looked like another kind.
BY_RULE = (SeriesClass.launched, SeriesClass.ended)


def eligible(entrants: Mapping[str, Entrant], size: PanelSize) -> dict[str, Entrant]:
    """The entrants that are worth a backtest."""

    def is_eligible(model: Model) -> bool:
        if size.points < FEWEST_POINTS and size.length < FEWEST_TO_TEST:
            return model.follows_life
        is_untrained = model.needs_many_points and size.points < FEWEST_POINTS
        return not (is_untrained or (model.cost == Cost.HIGH and size.is_long))

    return {name: each for name, each in entrants.items() if is_eligible(each.model)}


def choose_blending(
    table: BacktestTable, entrants: Sequence[Entrant], size: PanelSize, horizon: int
) -> Blending:
    """The one rule for every member. A class with few series leans on the panel as a whole."""
    if len(entrants) == 1:
        return Blending(np.ones((len(SeriesClass), horizon, 1)), np.ones((horizon, 1)))
    models, spreads = [each.model for each in entrants], _spreads(table, horizon)
    trust = [
        size.points / (size.points + HALF_POINTS) if x.needs_many_points else 1 for x in models
    ]
    priors = np.multiply(trust, [each.prior for each in entrants])
    priors, blends = priors / priors.sum(), _blends(len(entrants)).copy()
    own = np.where([model.is_costly for model in models], 0, priors)
    blends[~blends[:, own > 0].any(axis=1), own.argmax()] = RESERVE
    blends[blends[:, own.argmax()] == RESERVE] /= 1 + RESERVE
    losses, classes = _losses(table, blends, priors, spreads)
    overall = _best(losses.sum(axis=1), blends, priors)
    by_rule = np.array([model.follows_life for model in models])

    weights, far = np.zeros((len(SeriesClass), horizon, len(models))), _farness(horizon)[:, None]
    for kind in SeriesClass:
        of_class = losses[(classes == kind) & (kind != SeriesClass.ended or not by_rule.any())]
        kept = _worth_their_cost(of_class.sum(axis=1), blends, models, kind, size)
        prior = by_rule / by_rule.sum() if kind in BY_RULE and by_rule.any() else overall
        near, distant = (_best(of_class[:, end, kept], blends[kept], prior) for end in (0, 1))
        weights[kind] = near + far * (distant - near)
    return Blending(weights, spreads)


def _spreads(table: BacktestTable, horizon: int) -> Matrix:
    """Step x member. A spread that may be out by any factor is scaled to the member's errors."""

    def scores(block: Block, k: int) -> Matrix:
        forecast, stands, *_ = block.columns[k]
        actual = np.where(stands[:, None], block.steady_actual, np.nan)
        return scores_of(forecast, actual, block.features.draws)

    spreads = np.ones((horizon, len(table[0].columns)))
    for k in (k for k, column in enumerate(table[0].columns) if not column.has_known_spread):
        spreads[:, k] = error_sizes(np.vstack([scores(block, k) for block in table]), STEP_REACH)
    return spreads


def _losses(
    table: BacktestTable, blends: Matrix, priors: Floats, spreads: Matrix
) -> tuple[np.ndarray, Ints]:
    """Quantile losses in usual changes, by series x (near, far) x blend; and the classes."""
    steps = np.unique(np.linspace(0, len(spreads) - 1, MOST_STEPS).round().astype(int))
    quantiles = np.concatenate([_quantiles(x, priors, spreads)[..., steps] for x in table], axis=2)
    actual, far = np.vstack([x.actual[:, steps] for x in table]), _farness(len(spreads))[steps]
    facts = ((x.is_count, x.change, x.likeness.classes) for x, *_ in table)
    is_count, change, classes = map(np.concatenate, zip(*facts, strict=True))
    losses = np.empty((len(actual), 2, len(blends)))
    unscored = np.isnan(actual) | np.isnan(quantiles).any(axis=0)
    actual, quantiles = np.where(unscored, 0, actual), np.where(unscored, 0, quantiles)
    for k, blend in enumerate(blends):
        mixed = np.einsum("m,m...", blend, quantiles)
        mixed[:, is_count] = np.rint(mixed[:, is_count])
        miss = actual - mixed
        loss = (miss * (PROBABILITIES - (miss < 0))).sum(axis=0)
        losses[:, 0, k], losses[:, 1, k] = (loss * (1 - far)).sum(1), (loss * far).sum(1)
    losses /= change[:, None, None]
    told = np.isfinite(losses).all(axis=(1, 2)) & losses.any(axis=(1, 2))
    return _robust(losses[told]), classes[told]


def _quantiles(block: Block, priors: Floats, spreads: Matrix) -> np.ndarray:
    """Member x probability x series x step. Where a member fell back, the others speak for it."""
    own = [
        column.forecast.widened(factors).bounded(block.features.floor).at(SCORES)
        for column, factors in zip(block.columns, spreads.T, strict=True)
    ]
    stands = np.array([column.stands for column in block.columns])[:, :, None]
    shares = stands * priors[:, None, None]
    others = weighted_sum(zip(shares / shares.sum(axis=0), own, strict=True))
    return np.where(stands[:, None], own, others)


def _best(losses: Matrix, blends: Matrix, prior: Floats) -> Floats:
    """The blend with the least loss, after a penalty on its distance from the prior."""
    total = losses.sum(axis=0)
    if not total.min() > 0:  # there are no backtests, or a blend is exact
        return blends[total.argmin()] if total.any() else prior
    shrinkage = SHRINKAGE + SHRINKAGE_PER_SERIES / len(losses)
    distances = ((blends - prior) ** 2).sum(axis=1) / 2
    return blends[np.argmin(total / total.min() + shrinkage * distances)]


def _worth_their_cost(
    losses: Matrix, blends: Matrix, models: Sequence[Model], kind: SeriesClass, size: PanelSize
) -> Mask:
    """The blends to choose from: those without a costly member, if it gains next to nothing."""
    total, kept = losses.sum(axis=0), np.ones(len(blends), dtype=bool)
    is_huge, is_noisy = size.all_points > COSTLY_POINTS, kind != SeriesClass.smooth
    if not (is_huge or is_noisy) or len(losses) < MANY_SERIES:
        return kept
    negligible = NEGLIGIBLE_IF_COSTLY if is_huge else NEGLIGIBLE
    costly = Cost.MEDIUM if is_huge and is_noisy else Cost.HIGH
    for k in sorted(range(len(models)), key=lambda k: -models[k].cost):
        without = kept & (blends[:, k] == 0)
        is_needless = total[without].min(initial=np.inf) <= (1 + negligible) * total.min()
        if models[k].cost >= costly and is_needless:
            kept = without
    return kept


def _robust(losses: np.ndarray) -> np.ndarray:
    """Neither a series that nothing could forecast nor one absurd forecast may decide."""
    if not len(losses):
        return losses
    total = losses.sum(axis=1, keepdims=True)
    best = total.min(axis=2, keepdims=True)
    capped = np.fmin(1, WORST_RATIO * np.maximum(best, np.median(best)) / total)
    return losses * capped * np.fmin(1, WORST_RATIO * np.median(best) / best)


def _farness(horizon: int) -> Floats:
    """From zero at the first step to one at the last."""
    return np.linspace(0, 1, horizon) if horizon > 1 else np.full(1, 0.5)


@cache
def _blends(members: int) -> Matrix:
    """Every way to share out equal parts of the weight, by stars and bars."""
    fitting = (k for k in range(FINEST, 0, -1) if comb(k + members - 1, k) <= MOST_BLENDS)
    parts = next(fitting, 1)
    places = parts + members - 1
    bars = [(-1, *each, places) for each in combinations(range(places), members - 1)]
    return (np.diff(bars) - 1)[::-1] / parts
