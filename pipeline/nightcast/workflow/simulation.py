"""Seeded future paths, and intervals made from them."""

from collections.abc import Iterator

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.tails import normal_tail
from nightcast.series import PanelData
from nightcast.workflow.distribution import SCORE_GRID, Forecast
from nightcast.workflow.hashing import key_hashes
from nightcast.workflow.outcome import Draw, Outcome

INTERVAL_PATHS = 5000
MOST_DRAWS = 10_000_000  # per series: a very long horizon gets fewer paths


def simulate(
    outcome: Outcome, data: PanelData, horizon: int, times: int, seed: int, bootstrap: bool
) -> Iterator[tuple[int, Matrix]]:
    """Each series' row and paths. They depend on its key and the seed, not on its neighbours."""
    paths = outcome.simulator(horizon, data)
    for row, key_hash in enumerate(key_hashes(data.keys).tolist()):
        if not outcome.failed[row]:
            yield row, paths(row, _draw([seed, key_hash], times, bootstrap))


def with_simulated_intervals(
    outcome: Outcome, data: PanelData, forecast: Forecast, bootstrap: bool
) -> Forecast:
    horizon = forecast.mean.shape[1]
    times = min(INTERVAL_PATHS, MOST_DRAWS // horizon)
    ranks = np.rint(normal_tail(-SCORE_GRID) * (times - 1)).astype(np.int64)
    quantiles = np.full((len(SCORE_GRID), data.count, horizon), np.nan)
    sd = np.full((data.count, horizon), np.nan)
    for row, paths in simulate(outcome, data, horizon, times, 0, bootstrap):
        if not np.isnan(forecast.sd[row]).all():
            quantiles[:, row], sd[row] = np.sort(paths, axis=0)[ranks], paths.std(axis=0)
    return forecast.with_quantiles(quantiles, sd)


def _draw(seed: list[int], times: int, bootstrap: bool) -> Draw:
    def draw(innovations: Floats, sigma: float, steps: int) -> Matrix:
        # A new generator on each call gives the members of a combination common shocks.
        generator = np.random.default_rng(seed)
        past = innovations[np.isfinite(innovations)]
        if not bootstrap or len(past) == 0:
            return np.nan_to_num(sigma) * generator.standard_normal((steps, times)).T
        chosen = (generator.random((steps, times)).T * len(past)).astype(np.int64)
        return (past - past.mean())[chosen]

    return draw
