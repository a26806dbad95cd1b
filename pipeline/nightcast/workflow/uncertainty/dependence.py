"""How a series' errors at different steps move together, found by probing its simulator."""

from collections.abc import Iterator

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitted_model import FittedModel

PROBE = 2.0  # in sds: enough to lift a slow seller off its floor
MOST_UNSEEN = 100  # missing last steps whose shocks are told apart
LEAST_EXPLAINED = 0.8  # for a skewed model, which a probe measures roughly
# Of a panel's model's variance, its error in a series' level, which no shock shows. In an ensemble,
# the other members' wandering levels stand for it.
LEVEL_SHARE = 0.25


def loadings(
    fit: FittedModel, forecast: Forecast, is_alone: bool = True
) -> Iterator[tuple[int, Matrix]]:
    """Each series' row, and a matrix of independent shocks by steps whose columns have length one.

    Variance that no shock explains, such as that of an estimated trend, is common to all steps.
    """
    simulate, horizon = fit.simulator(), fit.horizon
    ragged = fit.data.ragged
    unseen = (
        ragged.lengths
        - 1
        - ragged.maximum(np.where(np.isnan(fit.data.values), -1, ragged.positions))
    )
    most = 1 - LEVEL_SHARE * (fit.is_learner and is_alone)
    for row in np.flatnonzero(is_made(forecast.mean)).tolist():
        shocks = horizon + min(int(unseen[row]), MOST_UNSEEN)

        def probes(_: Floats, sigma: float, steps: int, shocks: int = shocks) -> Matrix:
            return PROBE * np.nan_to_num(sigma) * np.eye(shocks + 1, steps, steps - shocks)

        paths = simulate(row, probes)
        responses = np.nan_to_num(
            (paths[:-1] - paths[-1]) / (PROBE * forecast.sd[row]), posinf=0, neginf=0
        )
        explained = (responses**2).sum(axis=0)
        responses = np.where(
            explained > 0, responses / np.sqrt(explained), np.eye(shocks, horizon, horizon - shocks)
        )
        is_rough = not forecast.normal[row] and explained.any()
        explained = np.clip(explained, LEAST_EXPLAINED * is_rough, 1)
        explained = np.minimum(explained, most)
        yield row, np.vstack([responses * np.sqrt(explained), np.sqrt(1 - explained)])
