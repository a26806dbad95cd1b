"""Intervals corrected by backtest errors, pooled over series of a like class and size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.distributions.forecast import Forecast, normal_score
from nightcast.workflow.preparing.classes import SeriesClass
from nightcast.workflow.preparing.prepared import Prepared

SMALL_PANEL = 30
LEVELS = np.array([50.0, 70.0, 80.0, 90.0, 95.0, 99.0])
SCORES = np.array([normal_score(level) for level in LEVELS])
KNOTS = np.concatenate([-SCORES[::-1], [0], SCORES])
CLASS_WEIGHT = 100  # forecasts that a whole class counts as, for a third of it
SKEW_WEIGHT = 200  # telling two tails apart takes more errors still
STEP_REACH, TOTAL_REACH = 0.5, 0.1  # a total spans many dates already
MOST_NEIGHBOURS = 12  # on each side of a step
MOST_POOLINGS = 64  # of a long horizon; the steps between take the nearest
FAR_SCORE = 5.0
THIRDS = 3
SPELL = 3  # calm and wild dates come in spells of about so many


class Default(NamedTuple):
    """What the widths lean on where errors are few."""

    factors: tuple[float, ...]  # at each of the levels
    weight: int  # it counts as so many forecasts
    is_relative: bool = False  # to the size of all the errors at a step, and not to one


# A fitted model leaves out the doubt of its own choice, so real errors are larger and heavier in
# the tails. The pretrained network has learnt that doubt, in all but the tails.
OF_FITTED = Default((1.05, 1.08, 1.1, 1.18, 1.25, 1.45), 30)
OF_PRETRAINED = Default((1.0, 1.0, 1.0, 1.02, 1.05, 1.15), 100)
# The spread of a user's function may be out by any factor.
OF_UNKNOWN = Default((1.0, 1.0, 1.0, 1.02, 1.05, 1.2), 30, is_relative=True)


class Likeness(NamedTuple):
    """What decides which series calibrate each other."""

    classes: Ints
    sizes: Floats  # NaN for a series that no backtest speaks for, such as a new item

    @classmethod
    def of(cls, prepared: Prepared, lacks_its_function: Mask | bool = False) -> "Likeness":
        data = prepared.data
        sizes = np.nan_to_num(data.ragged.mean(np.abs(data.values)))
        return cls(prepared.classes, np.where(data.is_new | lacks_its_function, np.nan, sizes))


class Errors(NamedTuple):
    scores: Matrix  # series x step: the normal score of the quantile that each actual fell at
    cuts: Ints  # which backtest each row is from
    classes: Ints
    sizes: Floats


@dataclass(frozen=True)
class Calibration:
    table: np.ndarray  # class x third x step x knot: the score that really held that share
    edges: Matrix  # for each class, the sizes between its thirds

    @classmethod
    def pool(
        cls, backtests: Sequence[Errors], reach: float, default: Default, are_sums: bool = False
    ) -> "Calibration":
        """A step is pooled with those within `reach` times its distance."""
        errors = Errors(*map(np.concatenate, zip(*backtests, strict=True)))
        by_cut = np.argsort(errors.cuts, kind="stable")
        scores, cuts, classes, sizes = Errors._make(each[by_cut] for each in errors)
        prior = KNOTS * [*default.factors[::-1], 0, *default.factors]
        if default.is_relative:
            prior = prior * error_sizes(scores, reach)[:, None]
        table = np.empty((len(SeriesClass), THIRDS, scores.shape[1], len(KNOTS)))
        edges = np.zeros((len(SeriesClass), THIRDS - 1))
        far = np.clip(scores, -FAR_SCORE, FAR_SCORE)
        shared = _correlation(far - np.nanmean(far), cuts)[0] if np.isfinite(far).any() else 0.0
        for kind in SeriesClass:
            is_sparse = kind == SeriesClass.intermittent and not are_sums
            pooled = partial(_pooled, reach=reach, shared=shared, is_sparse=is_sparse)
            in_class = (classes == kind) & np.isfinite(scores).any(axis=1)
            of_class = pooled(scores[in_class], cuts[in_class], prior, default.weight)
            if in_class.any():
                edges[kind] = np.quantile(sizes[in_class], np.arange(1, THIRDS) / THIRDS)
            thirds = np.searchsorted(edges[kind], sizes)
            for third in range(THIRDS):
                rows = in_class & (thirds == third)
                table[kind, third] = pooled(scores[rows], cuts[rows], of_class, CLASS_WEIGHT)
        return cls(table, edges)

    def apply(self, forecast: Forecast, like: Likeness, steps: Ints | None = None) -> Forecast:
        """`steps` says how far ahead each column is, from zero, if not in order."""
        steps = np.arange(forecast.mean.shape[1]) if steps is None else steps
        thirds = (like.sizes[:, None] > self.edges[like.classes]).sum(axis=1)
        is_new = np.isnan(like.sizes)[:, None]
        cells = np.ravel_multi_index(
            (like.classes[:, None], thirds[:, None], steps, 0), self.table.shape
        )

        def corrected(score: Any) -> Any:
            inside = np.clip(score, KNOTS[0], KNOTS[-1])
            below = np.clip(np.searchsorted(KNOTS, inside) - 1, 0, len(KNOTS) - 2)
            low, high = self.table.take(cells + below), self.table.take(cells + (below + 1))
            along = (inside - KNOTS[below]) / np.diff(KNOTS)[below]
            found = (low + along * (high - low)) * np.maximum(np.abs(score) / KNOTS[-1], 1)
            return np.where(is_new, score, found) if is_new.any() else found

        usual = normal_score(80)
        return replace(
            forecast,
            sd=forecast.sd * (corrected(usual) - corrected(-usual)) / (2 * usual),
            at=lambda score: forecast.at(corrected(score)),
            normal=np.zeros_like(forecast.normal),
        )


def error_sizes(scores: Matrix, reach: float) -> Floats:
    """The scores' sd at each step. A step that no backtest reached follows a random walk."""
    sizes, known = np.empty(scores.shape[1]), (1, 1.0)
    for h in range(1, len(sizes) + 1):
        if len(errors := (near := np.abs(_nearby(scores, h, reach)))[np.isfinite(near)]):
            known = h, np.quantile(errors, 0.9) / normal_score(90)
        sizes[h - 1] = known[1] * np.sqrt(h / known[0])
    return sizes


def _nearby(scores: Matrix, h: int, reach: float) -> Matrix:
    """Nearby steps are pooled: one alone is a few dates, and a panel shares its shocks."""
    apart = min(int(h * reach), MOST_NEIGHBOURS)
    return scores[:, h - 1 - apart : h + apart]


def _pooled(
    scores: Matrix,
    cuts: Ints,
    prior: Any,
    weight: int,
    reach: float,
    shared: float,
    is_sparse: bool,
) -> Matrix:
    """Step x knot. `shared` is the correlation between series over all classes and steps."""
    horizon = scores.shape[1]
    prior = np.broadcast_to(prior, (horizon, len(KNOTS)))
    if not len(scores):
        return prior
    steps = np.unique(np.geomspace(1, horizon, 4 * MOST_POOLINGS).round().astype(int))
    steps = np.arange(1, horizon + 1) if horizon <= MOST_POOLINGS else steps
    knots = np.empty((len(steps), len(KNOTS)))
    for row, h in zip(knots, steps, strict=True):
        nearby = _nearby(scores, h, reach)
        forecasts = int(np.isfinite(nearby).any(axis=1).sum())
        row[:] = prior[h - 1]
        if forecasts:
            errors = nearby[np.isfinite(nearby)]
            found = _knots_apart(errors) if is_sparse else _knots(errors, forecasts)
            clipped = np.clip(nearby, -FAR_SCORE, FAR_SCORE)
            # A bias that every date shows is the model's, and is no reason to doubt a widening.
            worth = np.where(
                np.abs(found) > np.abs(row),
                _effective_count(clipped - np.nanmean(clipped), cuts, forecasts, shared),
                _effective_count(clipped, cuts, forecasts, shared),
            )
            row += (found - row) * worth / (worth + weight)
    # Each knot leant by its own amount, which must not put them out of order.
    knots = np.sort(knots, axis=1)
    return knots[np.minimum(np.searchsorted(steps, np.arange(1, horizon + 1)), len(steps) - 1)]


def _effective_count(scores: Matrix, cuts: Ints, forecasts: int, shared: float) -> float:
    """After Kish's design effect: series that err together say no more than their few dates do."""
    correlation, dates = _correlation(scores, cuts)
    # A few dates on which the panel happened to be right do not make its series independent.
    return forecasts / (1 + max(correlation, shared) * forecasts / max(dates / SPELL, 1))


def _correlation(scores: Matrix, cuts: Ints) -> tuple[float, float]:
    """Between series at one date, about zero; and the number of dates. The cuts are in order."""
    known, firsts = np.isfinite(scores), np.searchsorted(cuts, np.unique(cuts))
    scores = np.where(known, scores, 0)
    counts, sums, squares = np.add.reduceat([known, scores, scores**2], firsts, axis=1)
    products, pairs = (sums**2 - squares).sum(), (counts * (counts - 1)).sum()
    found = products / pairs * counts.sum() / squares.sum() if pairs and products > 0 else 0.0
    return float(found), float(np.count_nonzero(counts))


def _knots(errors: Floats, forecasts: int) -> Floats:
    """An error that the whole panel shared widens both tails, as the next may fall either way."""
    widths = _quantiles(np.abs(errors), LEVELS / 100)
    # Skew parts the mean from the median. Only what moves them both was shared.
    low, high = sorted([_quantiles(errors, 0.5), np.clip(errors, -FAR_SCORE, FAR_SCORE).mean()])
    centred = errors - np.clip(0, low, high)
    widening = np.nan_to_num(widths / _quantiles(np.abs(centred), LEVELS / 100), nan=1, posinf=1)
    trust = forecasts / (forecasts + SKEW_WEIGHT)

    def tail(side: int) -> Floats:
        alone = _quantiles(side * centred, 0.5 + LEVELS / 200) * widening
        return np.maximum.accumulate(np.maximum(trust * alone + (1 - trust) * widths, 0))

    return np.concatenate([-tail(-1)[::-1], [0], tail(1)])


def _knots_apart(errors: Floats) -> Floats:
    """Each tail by itself. A zero just under a low quantile says nothing of the sales above."""
    low, high = (_quantiles(side * errors, 0.5 + LEVELS / 200) for side in (-1, 1))
    return np.concatenate([-np.maximum(low, 0)[::-1], [0], np.maximum(high, 0)])


def _quantiles(values: Floats, shares: Any) -> Any:
    """As `np.quantile`, whose checks cost far more than the work on a small panel's errors."""
    return np.interp(shares * (len(values) - 1), np.arange(len(values)), np.sort(values))


def small_panel_note(series: int) -> str | None:
    if series >= SMALL_PANEL:
        return None
    return (
        f"Fewer than {SMALL_PANEL} series to calibrate on, so the intervals lean on a default "
        "widening."
    )
