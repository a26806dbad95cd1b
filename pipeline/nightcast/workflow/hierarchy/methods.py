"""Reconciliation, on sparse and low-rank algebra. Matrices have a row per node."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.workflow.distributions.forecast import is_made
from nightcast.workflow.hierarchy.structure import Hierarchy, Method

EXACT_NODES = 5000  # beyond this, the independent part of each variance is estimated from probes
PROBES = 256
PROBES_AT_ONCE = 64
NEGLIGIBLE = 1e-9  # the relative variance that holds a node where it is


class Covariance(NamedTuple):
    """diag(diagonal) + factors factors'."""

    diagonal: Floats
    factors: Matrix


def reconcile(
    hierarchy: Hierarchy, method: Method, mean: Matrix, sd: Matrix, residuals: Matrix
) -> tuple[Matrix, Matrix]:
    """The leaves' reconciled means, and every node's sd. A node with no forecast stays zero."""
    summing, live = hierarchy.summing_matrix(), is_made(mean)
    mean, sd = np.nan_to_num(mean), np.nan_to_num(sd)
    leaves, leaf_is_live = hierarchy.leaves, live[hierarchy.leaves, None]
    if method == "bottom_up":
        return mean[leaves], np.sqrt(summing @ sd[leaves] ** 2)
    if method == "top_down":
        shares, top = _forecast_proportions(hierarchy, mean, live), hierarchy.descent[0][0]
        return shares * mean[top], (summing @ shares) * sd[top]

    covariance = _covariance(method, summing, residuals, live)
    project = _projection(hierarchy, summing, covariance)
    spread = np.sqrt(covariance.diagonal + (covariance.factors**2).sum(axis=1))[:, None]
    scales = sd / spread  # turn the covariance into each step's, keeping its correlations
    variance = _independent_variance(project, scales**2 * covariance.diagonal[:, None])
    for step in range(mean.shape[1] if covariance.factors.size else 0):
        variance[:, step] += (project(scales[:, [step]] * covariance.factors) ** 2).sum(axis=1)
    return project(mean)[leaves] * leaf_is_live, np.sqrt(variance)


def _forecast_proportions(hierarchy: Hierarchy, mean: Matrix, live: Mask) -> Matrix:
    """Each leaf's share of the total: the product, down the tree, of shares among siblings."""
    shares = np.ones((len(hierarchy.leaves), mean.shape[1]))
    # A forecast against the total's sign gets no share; siblings that are all zero share equally.
    sizes = np.maximum(mean * np.sign(mean[hierarchy.descent[0][0]]), 1e-300) * live[:, None]
    for parents, children in pairwise(hierarchy.descent):
        nodes, examples = np.unique(children, return_index=True)
        siblings = np.zeros_like(mean)
        np.add.at(siblings, parents[examples], sizes[nodes])
        shares *= np.nan_to_num(sizes[children] / siblings[parents])
    return np.where(shares > 1e-100, shares, 0.0)


def _covariance(method: Method, summing: Any, residuals: Matrix, live: Mask) -> Covariance:
    factors = np.empty((len(live), 0))
    if method in ("ols", "wls_struct"):
        diagonal = live * (summing.sum(axis=1) if method == "wls_struct" else 1.0)
    else:
        # A missing residual counts as zero, and the node's others are scaled up to make good.
        known = np.isfinite(residuals) & live[:, None]
        scaled = (
            np.where(known, residuals, 0.0) / np.sqrt(np.maximum(known.sum(axis=1), 1))[:, None]
        )
        scaled = scaled[:, known.any(axis=0)] / (np.abs(scaled).max() or 1.0)
        diagonal = (scaled**2).sum(axis=1)
        if method == "mint_shrink":
            intensity = _shrinkage(scaled[diagonal > 0] / np.sqrt(diagonal[diagonal > 0, None]))
            diagonal, factors = intensity * diagonal, np.sqrt(1 - intensity) * scaled
    least = diagonal[diagonal > 0].min(initial=1.0)
    return Covariance(np.where(diagonal > 0, diagonal, NEGLIGIBLE * least), factors)


def _shrinkage(unit_rows: Matrix) -> float:
    """Schafer and Strimmer's intensity. Its sums over pairs of nodes become sums over times."""
    nodes, times = unit_rows.shape
    correlations = ((unit_rows.T @ unit_rows) ** 2).sum() - nodes
    if times < 3 or not correlations > 0:
        return 1.0
    products = ((unit_rows**2).sum(axis=0) ** 2).sum() - (unit_rows**4).sum()
    return float(np.clip((times * products - correlations) / (times - 1) / correlations, 1e-6, 1))


def _projection(
    hierarchy: Hierarchy, summing: Any, covariance: Covariance
) -> Callable[[Matrix], Matrix]:
    """y - W C'(C W C')^-1 C y, where C y = 0 says that y adds up; by Woodbury's identity."""
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import splu

    identity = eye_array(hierarchy.count, format="csr")
    aggregates = np.setdiff1d(np.arange(hierarchy.count), hierarchy.leaves)
    constraints = (identity - summing @ identity[hierarchy.leaves])[aggregates]
    weighted = (diags_array(covariance.diagonal) @ constraints.T).tocsr()
    sparse = splu(
        (constraints @ weighted).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    loadings = constraints @ covariance.factors
    solved = sparse.solve(loadings)
    capacitance = np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ solved)

    def project(values: Matrix) -> Matrix:
        multipliers = sparse.solve(constraints @ values)
        common = capacitance @ (loadings.T @ multipliers)
        return values - weighted @ (multipliers - solved @ common) - covariance.factors @ common

    return project


def _independent_variance(project: Callable[[Matrix], Matrix], variances: Matrix) -> Matrix:
    """What independent errors with these variances become once projected."""
    nodes, result = len(variances), np.zeros_like(variances)
    if nodes <= EXACT_NODES:
        for first in range(0, nodes, PROBES):
            columns = project(np.eye(nodes, min(PROBES, nodes - first), -first))
            result += columns**2 @ variances[first : first + PROBES]
        return result
    # Hutchinson's estimator: errors of random sign, whose cross terms cancel on average.
    generator = np.random.default_rng(0)
    for _ in range(PROBES // PROBES_AT_ONCE):
        signs = generator.choice([-1.0, 1.0], (nodes, PROBES_AT_ONCE))
        for step in range(variances.shape[1]):
            probes = project(signs * np.sqrt(variances[:, [step]]))
            result[:, step] += np.einsum("ij,ij->i", probes, probes) / PROBES
    return result
