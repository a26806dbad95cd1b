"""The reconciled sd as runs of format 1 published it, kept so that they load unchanged.

It takes base errors to correlate only as far as the method's own weights assume.
"""

from collections.abc import Callable

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.workflow.hierarchy.methods import Reconciler

EXACT_NODES = 5000  # beyond this, the independent part of each variance is estimated from probes
PROBES = 256
PROBES_AT_ONCE = 64


def first_spread(reconciler: Reconciler, mean: Matrix, sd: Matrix) -> Matrix:
    hierarchy, summing, sd = reconciler.hierarchy, reconciler.summing, np.nan_to_num(sd)
    if reconciler.method == "bottom_up":
        return np.sqrt(summing @ sd[hierarchy.leaves] ** 2)
    if reconciler.method == "top_down":
        return (summing @ reconciler.shares(np.nan_to_num(mean))) * sd[hierarchy.descent[0][0]]
    (diagonal, factors), project = reconciler.covariance, reconciler.project
    scales = sd / np.sqrt(diagonal + (factors**2).sum(axis=1))[:, None]
    variance = _independent_variance(project, scales**2 * diagonal[:, None])
    for step in range(mean.shape[1] if factors.size else 0):
        variance[:, step] += (project(scales[:, [step]] * factors) ** 2).sum(axis=1)
    return np.sqrt(variance)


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
