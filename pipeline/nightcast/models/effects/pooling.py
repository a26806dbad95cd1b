"""What a panel says of each term, by a random-effects meta-analysis of its series' estimates."""

from collections.abc import Mapping, Sequence

import numpy as np

from nightcast.judgement import DOUBTED_SERIES
from nightcast.models.effects.kernels import SLAB, UNLIKELY
from nightcast.models.effects.regression import Effects, Term
from nightcast.numerics.jit import Floats, Matrix

MEDIAN_CHI_SQUARED = 0.455
ROUNDS = 30

# By a term's source and then its name, the rows that the kernel reads for each column
Priors = Mapping[str, Mapping[str, Matrix]]


def pooled_priors(fit: Effects, terms: Sequence[Term]) -> Priors:
    if not terms:
        return {}
    estimates, variances = (
        np.hstack([each[key] for key, *_ in terms]) for each in (fit.estimates, fit.variances)
    )
    chances = np.concatenate([each for *_, each in terms])
    # Where a column hardly moved, the scatter of its estimates is noise, however large.
    spread = np.minimum(_spread(estimates, 1 / variances), SLAB)
    mean, variance = _weighted_mean(estimates, 1 / (variances + spread))

    # Series share their shocks, so even idle terms look sure. Most unlikely terms are idle, and
    # show by how much: Devlin and Roeder's genomic control.
    idle = (mean**2 / variance)[(chances < UNLIKELY) & np.isfinite(variance)]
    variance *= max(np.median(idle) / MEDIAN_CHI_SQUARED, 1) if len(idle) else 1
    shrinkage = SLAB / (SLAB + variance)
    odds = chances / (1 - chances) / np.sqrt(1 + SLAB / variance)
    there = 1 / (1 + np.exp(-shrinkage * mean**2 / (2 * variance)) / odds)

    others = np.maximum(np.isfinite(variances).sum(axis=0) - 1, 0)
    belief = np.fmax(there - UNLIKELY, 0) / (1 - UNLIKELY)
    share = belief * others / (others + DOUBTED_SERIES)
    like = np.where(share > 0, [share, shrinkage * mean, spread + shrinkage * variance], 0.0)
    usual = np.where(belief > 0, belief * shrinkage * mean, 0.0)
    table = np.vstack([_chances(estimates, variances, chances), like, usual])
    priors: dict[str, dict[str, Matrix]] = {}
    for (source, name), _, columns in terms:
        priors.setdefault(source, {})[name], table = np.hsplit(table, [len(columns)])
    return priors


def _chances(estimates: Matrix, variances: Matrix, chances: Floats) -> Floats:
    """The share of series in which each column has an effect, by expectation and maximisation."""
    shrinkage, told = SLAB / (SLAB + variances), np.isfinite(variances)
    against = np.exp(-shrinkage * estimates**2 / (2 * variances)) * np.sqrt(1 + SLAB / variances)
    found = chances
    for _ in range(ROUNDS):
        there = (told * found / (found + (1 - found) * against)).sum(axis=0)
        found = (there + DOUBTED_SERIES * chances) / (told.sum(axis=0) + DOUBTED_SERIES)
    return found


def _weighted_mean(estimates: Matrix, weights: Matrix) -> tuple[Floats, Floats]:
    """With its variance."""
    return (weights * estimates).sum(axis=0) / weights.sum(axis=0), 1 / weights.sum(axis=0)


def _spread(estimates: Matrix, weights: Matrix) -> Floats:
    """DerSimonian and Laird's variance of the true slopes."""
    mean, total = _weighted_mean(estimates, weights)[0], weights.sum(axis=0)
    excess = (weights * (estimates - mean) ** 2).sum(axis=0) - (weights > 0).sum(axis=0) + 1
    spread = excess / (total - (weights**2).sum(axis=0) / total)
    return np.where((weights > 0).sum(axis=0) > 1, np.fmax(spread, 0), 0.0)
