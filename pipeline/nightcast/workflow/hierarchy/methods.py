"""Reconciliation, on sparse and low-rank algebra. Matrices have a row per node."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series.structure import Hierarchy, Method

NEGLIGIBLE = 1e-9  # the relative variance that holds a node where it is


class Covariance(NamedTuple):
    """diag(diagonal) + factors factors'."""

    diagonal: Floats
    factors: Matrix


class Reconciler:
    """One method's way from every node's figures to the leaves'. Nodes not `live` stay zero."""

    def __init__(self, hierarchy: Hierarchy, method: Method, live: Mask, residuals: Matrix) -> None:
        self.hierarchy, self.method, self.live = hierarchy, method, live
        self.summing = hierarchy.summing_matrix()
        if method not in ("bottom_up", "top_down"):
            covariance = _covariance(method, self.summing, residuals, live)
            self.project = _projection(hierarchy, self.summing, covariance)

    def leaves(self, values: Matrix) -> Matrix:
        values, leaves = np.nan_to_num(values) * self.live[:, None], self.hierarchy.leaves
        if self.method == "bottom_up":
            return values[leaves]
        if self.method == "top_down":
            shares = _forecast_proportions(self.hierarchy, values, self.live)
            return shares * values[self.hierarchy.descent[0][0]]
        return self.project(values)[leaves] * self.live[leaves, None]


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
