"""How much of its weight `auto` gives to the panel's model, for each sort of series."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.workflow.distributions.counts import as_negative_binomial, is_slow_count
from nightcast.workflow.distributions.sorts import Sort
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import Fitter, Trials

SHARES = np.linspace(0, 1, 21)
PROBABILITIES = (0.1, 0.3, 0.5, 0.7, 0.9)
WORST_RATIO = 5.0  # to the better model's loss: one absurd forecast must not decide for a panel
# A backtest is one stretch of time, so the shares lean on a prior: always a little, and more where
# series are few. Moving a whole share from it must cut the loss by this fraction.
CAUTION, CAUTION_PER_SERIES = 0.3, 2.0
USUAL_SHARE = 0.5
HALF_SERIES, HALF_POINTS = 20, 5_000  # so few of either halve the prior
# The panel's model sees a series' whole history, so it has to earn any say in these.
BY_RULE = (Sort.seasonal, Sort.launched, Sort.ended)
# With so many series to tell by, a noisy sort does without its own models if they gain only this.
MANY_SERIES, NEGLIGIBLE = 100, 0.005
COSTLY_POINTS, NEGLIGIBLE_IF_COSTLY = 5_000_000, 0.02  # there, fitting them takes many minutes


class Contest(NamedTuple):
    """One backtest of some series."""

    losses: Matrix  # series x share: the quantile loss, in the series' usual changes
    sorts: Ints

    @classmethod
    def of(
        cls, fitter: Fitter, fits: Sequence[FittedModel], actual: Matrix, sorts: Ints
    ) -> "Contest":
        forecasts = [fit.forecast(actual.shape[1]).bounded(fit.floor()) for fit in fits]
        values, ragged = fitter.data.values, fitter.ragged
        counts = is_slow_count(values, ragged)
        forecasts[0] = as_negative_binomial(forecasts[0], counts & (sorts == Sort.intermittent))
        losses = np.zeros((len(actual), len(SHARES)))
        for p in PROBABILITIES:
            own, shared = (forecast.at(NormalDist().inv_cdf(p)) for forecast in forecasts)
            for k, share in enumerate(SHARES):
                mixed = (1 - share) * own + share * shared
                miss = actual - np.where(counts[:, None], np.rint(mixed), mixed)
                losses[:, k] += np.nansum(np.maximum(p * miss, (p - 1) * miss), axis=1)
        lags = (1, fitter.data.calendar.period)
        scale = np.fmin(*(ragged.mean(np.abs(values - ragged.lag(values, lag))) for lag in lags))
        losses /= scale[:, None]
        told = np.isfinite(losses).all(axis=1) & losses.any(axis=1) & ~fits[1].fell_back
        return cls(losses[told], sorts[told])


def choose_shares(contests: Sequence[Contest], trials: Trials) -> Floats:
    """For each sort. A sort with few series leans on what suits the panel as a whole."""
    losses, sorts = (np.concatenate(each) for each in zip(*contests, strict=True))
    if len(losses):
        best = losses.min(axis=1, keepdims=True)
        # Neither a series that nothing could forecast nor one absurd forecast may decide.
        losses = np.minimum(losses, WORST_RATIO * np.maximum(best, np.median(best)))
        losses = losses * np.minimum(1, WORST_RATIO * np.median(best) / best)
    series, points = trials.series, trials.points
    negligible = NEGLIGIBLE_IF_COSTLY if trials.panel_points > COSTLY_POINTS else NEGLIGIBLE
    size = points / (points + HALF_POINTS) * series / (series + HALF_SERIES)
    overall = _best_share(losses, USUAL_SHARE * size)
    shares = np.zeros(len(Sort))
    for sort in Sort:
        own = losses[sorts == sort]
        total = own.sum(axis=0)
        if (
            sort != Sort.smooth
            and len(own) >= MANY_SERIES
            and total[-1] <= (1 + negligible) * total.min()
        ):
            shares[sort] = 1
        else:
            shares[sort] = _best_share(own, 0 if sort in BY_RULE else overall)
    return shares


def _best_share(losses: Matrix, prior: float) -> float:
    total = losses.sum(axis=0)
    if not total.min() > 0:
        return prior
    caution = CAUTION + CAUTION_PER_SERIES / len(losses)
    return float(SHARES[np.argmin(total / total.min() + caution * (SHARES - prior) ** 2)])
