"""The expected demand behind sales that a stock-out cut short, by expectation maximisation.

Demand is negative binomial, about a moving level times a factor for each grouping of the points.
For large figures that is a gamma distribution, so figures that are not whole are scaled up.
"""

from collections.abc import Sequence

import numpy as np

from nightcast.judgement import SLOW
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.tails import incomplete_betas_all
from nightcast.numerics.windows import moving_mean

ITERATIONS = 12
GRAINS = 1000.0  # in the mean of a series that is not of whole numbers
PRIOR_POINTS = 2.0  # of average demand, in each factor
# Where every sale is cut short at one unit, nothing shows how lumpy demand is.
USUAL_DISPERSION, DISPERSION_WEIGHT = 0.5, 20.0
LEAST_DISPERSION, MOST_DISPERSION = 1e-4, 5.0


@np.errstate(all="ignore")
def demand_behind(
    sales: Floats, is_cut: Mask, ragged: Ragged, width: int, groupings: Sequence[Ints]
) -> Floats:
    """At the points that were cut short, which are above zero. `width` is the level's window."""
    usual = ragged.mean(np.where(sales > 0, sales, np.nan))
    is_whole = ragged.tally(sales % 1 > 0) == 0
    is_slow = is_whole & (usual < SLOW)
    unit = ragged.repeat(np.where(is_whole & (usual < GRAINS), 1.0, usual / GRAINS))
    # A fast seller's zeros are closed days, and no part of its spread.
    is_used = (sales > 0) | ((sales == 0) & ragged.repeat(is_slow))
    demand = np.where(is_used, sales / unit, np.nan)
    least = demand[is_cut] + (_exceeds_its_cap(sales, is_cut, ragged) & (unit == 1))[is_cut]
    cells = [ragged.rows * (each.max() + 1) + each for each in groupings]
    factors, doubt = [np.ones(len(sales)) for _ in cells], np.zeros(len(sales))
    for _ in range(ITERATIONS):
        mean = _fitted_mean(demand, ragged, width, cells, factors)
        excess = ragged.total((demand - mean) ** 2 + doubt - mean)
        excess += is_slow * DISPERSION_WEIGHT * USUAL_DISPERSION
        dispersion = excess / (ragged.total(is_used * mean**2) + DISPERSION_WEIGHT)
        size = 1 / np.clip(ragged.repeat(dispersion), LEAST_DISPERSION, MOST_DISPERSION)
        demand[is_cut], doubt[is_cut] = _tail_moments(least, mean[is_cut], size[is_cut])
    return np.maximum(demand * unit, sales)[is_cut]


def _exceeds_its_cap(sales: Floats, is_cut: Mask, ragged: Ragged) -> Mask:
    """A cap that sales never pass, and also reach unmarked, is marked only if someone went without.

    For a slow seller, that one unit more is most of what was lost.
    """
    first = ragged.minimum(np.where(is_cut, ragged.positions, ragged.longest))
    last = ragged.maximum(np.where(is_cut, ragged.positions, -1))
    between = (ragged.positions >= ragged.repeat(first)) & (ragged.positions <= ragged.repeat(last))
    at_cap = between & (sales == ragged.repeat(ragged.maximum(np.where(between, sales, 0))))
    return at_cap & ragged.repeat(ragged.tally(at_cap & ~is_cut) > 1)


def _fitted_mean(
    demand: Floats, ragged: Ragged, width: int, cells: Sequence[Ints], factors: list[Floats]
) -> Floats:
    """One round of backfitting, which updates `factors`."""
    is_used, prior = ~np.isnan(demand), PRIOR_POINTS * ragged.repeat(ragged.mean(demand))
    shape, sold = np.prod(factors, axis=0), np.nan_to_num(demand)
    sums, weights = (width * moving_mean(x, ragged, width) for x in (sold, is_used * shape))
    mean = shape * (sums + prior) / (weights + PRIOR_POINTS)
    for k, cell in enumerate(cells):
        rest = mean / factors[k]
        seen, expected = (np.bincount(cell, x)[cell] + prior for x in (sold, is_used * rest))
        factors[k] = seen / expected
        mean = rest * factors[k]
    return mean


def _tail_moments(least: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a negative binomial, given that it is `least` or more."""

    def tail(order: int) -> Floats:
        chances = mean / (mean + size)
        incomplete_betas_all(least - order, size + order, chances)
        return np.where(least > order, chances, 1.0)

    whole = tail(0)
    first, second = mean * tail(1) / whole, mean**2 * (1 + 1 / size) * tail(2) / whole
    is_sound = np.isfinite(first + second) & (whole > 1e-200)
    return np.where(is_sound, first, least), np.where(is_sound, second + first - first**2, 0).clip(
        0
    )
