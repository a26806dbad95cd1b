"""The distribution of a sum of steps, whose errors are not independent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.base import weighted_sum
from nightcast.models.pieces import placed
from nightcast.numerics.jit import Floats, IntMatrix, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.distributions.forecast import SCORE_GRID, Forecast
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.uncertainty.dependence import loadings

MOST_SKEW = 3.0
LEAST_SLOPE = 0.6  # of the lower tail, in sds for each unit of normal score


# Series x span, in steps from the first. An edge of 2.25 lies a quarter into the third step.
Edges = IntMatrix | Matrix


def over(values: np.ndarray, first: Edges, stop: Edges) -> Matrix:
    """Each series' sums of its columns from `first` up to `stop`."""
    running = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))

    def up_to(edges: Edges) -> Matrix:
        whole = edges.astype(np.int64)
        sums, part = np.take_along_axis(running, whole, 1), edges - whole
        if not part.any():
            return sums
        cut = np.take_along_axis(values, np.minimum(whole, values.shape[1] - 1), 1)
        return np.where(part > 0, sums + part * cut, sums)

    return up_to(stop) - up_to(first)


class SumSpread(NamedTuple):
    """How uncertain the sums of each series' steps are."""

    sd: Matrix  # series x span
    steps_sd: Matrix  # the sum of the steps' sds, which `sd` would be if they all erred together
    as_one: Mask  # the series whose steps do, as those of an ended series revive together


def sum_spread(
    fit: FittedModel, forecast: Forecast, first: Edges, stop: Edges, is_alone: bool = True
) -> SumSpread:
    """`forecast` is the fit's own, which may have been widened."""
    if parts := fit.weighed_parts():
        closed, count, spreads = fit.closed_ahead(), len(first), []
        for rows, member, _ in parts:
            own = sum_spread(
                member, member.forecast.closed_at(closed[rows]), first[rows], stop[rows], False
            )
            sd, steps_sd = (placed(count, [(rows, each)], np.nan) for each in own[:2])
            spreads.append(SumSpread(sd, steps_sd, placed(count, [(rows, own.as_one)], False)))
        return blended_spread(spreads, [weights for *_, weights in parts], forecast, first, stop)
    sd, as_one = np.full(first.shape, np.nan), np.zeros(len(first), dtype=bool)
    for row, shocks in loadings(fit, forecast, is_alone):
        as_one[row] = not forecast.normal[row] and (shocks[-1] == 1).all()
        unit = forecast.sd[row].max() or 1.0  # squares must not overflow
        errors = np.pad(np.cumsum(shocks * forecast.sd[row] / unit, axis=1), ((0, 0), (1, 0)))
        sums = _columns_at(errors, stop[row]) - _columns_at(errors, first[row])
        sd[row] = unit * np.sqrt((sums**2).sum(axis=0))
    return SumSpread(sd, over(forecast.sd, first, stop), as_one)


def _columns_at(running: Matrix, edges: np.ndarray) -> Matrix:
    """Along a straight line between columns. Unlike `over`, it has the same edges for all rows."""
    whole = edges.astype(np.int64)
    below, part = running[:, whole], edges - whole
    if part.any():
        below += part * (running[:, np.ceil(edges).astype(np.int64)] - below)
    return below


def blended_spread(
    spreads: Sequence[SumSpread],
    weights: Sequence[Floats],
    blend: Forecast,
    first: Edges,
    stop: Edges,
) -> SumSpread:
    """A blend's steps err together as much as its members' do on average."""
    pairs, steps_sd = list(zip(weights, spreads, strict=True)), over(blend.sd, first, stop)
    share = weighted_sum((w[:, None], np.nan_to_num(x.sd / x.steps_sd, nan=1)) for w, x in pairs)
    as_one = np.all([x.as_one | np.isnan(x.sd).all(axis=1) | (w == 0) for w, x in pairs], axis=0)
    return SumSpread(share * steps_sd, steps_sd, as_one & ~blend.normal)


def summed(forecast: Forecast, spread: SumSpread, first: Edges, stop: Edges) -> Forecast:
    """A column for each span. It is normal if the steps are, and otherwise most often a gamma."""
    mean, (sd, steps_sd, as_one) = over(forecast.mean, first, stop), spread
    # The steps' own skew, by how far their means lie from their medians, falls as they are summed.
    leaning = over(forecast.mean - forecast.median, first, stop) / steps_sd
    skew = 6 * leaning * np.sqrt(sd / steps_sd)
    skew = np.where(forecast.normal[:, None], 0, np.clip(np.nan_to_num(skew), 0, MOST_SKEW))

    def gamma(score: Any) -> Matrix:
        # Wilson and Hilferty's cube, multiplied out so that it holds at a skew of zero
        k = skew / 6
        z = np.maximum(score - k, -1 / np.maximum(k, 1e-9))
        return mean + sd * z * (1 + k * z + (k * z) ** 2 / 3)

    def at(score: Any) -> Matrix:
        # A gamma has a least value. A stock-out below it would count as an endless surprise, and
        # calibration would widen both tails to match.
        line = gamma(0.0) + LEAST_SLOPE * sd * score
        return np.where(score < 0, np.minimum(gamma(score), line), gamma(score))

    total = Forecast(mean, sd, mean, at, forecast.normal, whole=forecast.whole)
    if as_one.any():
        sums = np.array(
            [over(each, first, stop) for each in forecast.at(SCORE_GRID[:, None, None])]
        )
        exact = total.with_quantiles(sums, sd).at
        total = replace(total, at=lambda score: np.where(as_one[:, None], exact(score), at(score)))
    return replace(total, median=np.where(np.isnan(sd), mean, total.at(0.0)))


def following(
    total: Forecast, base: Forecast, published: Forecast, first: Edges, stop: Edges
) -> Forecast:
    """Moved and scaled as the steps were, by reconciliation and bounds. One step is itself."""
    mean = over(published.mean, first, stop)
    ratio = np.nan_to_num(
        over(published.sd, first, stop) / over(base.sd, first, stop), nan=1, posinf=1
    )

    step = np.minimum(first.astype(np.int64), published.mean.shape[1] - 1)
    is_one_step = np.ceil(stop) - np.floor(first) == 1

    def moved(values: Matrix, of_steps: Matrix) -> Matrix:
        of_one = (stop - first) * of_steps[..., np.arange(len(first))[:, None], step]
        return np.where(is_one_step, of_one, mean + ratio * (values - total.mean))

    def at(score: Any) -> Matrix:
        return moved(total.at(score), published.at(score))

    sd = np.where(is_one_step, over(published.sd, first, stop), ratio * total.sd)
    return replace(total, mean=mean, sd=sd, median=moved(total.median, published.median), at=at)


def shifted(forecast: Forecast, by: Matrix) -> Forecast:
    return replace(
        forecast,
        mean=forecast.mean + by,
        median=forecast.median + by,
        at=lambda score: forecast.at(score) + by,
    )
