"""Seeded future paths, and intervals made from them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field, StrictInt

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.tails import normal_tail
from nightcast.options import Options
from nightcast.series.keys import key_hashes
from nightcast.workflow.distributions.forecast import SCORE_GRID, Forecast
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel

INTERVAL_PATHS = 5000
MOST_DRAWS = 10_000_000  # per series: a very long horizon gets fewer paths


class PathOptions(Options):
    times: StrictInt = Field(ge=1, le=1_000_000)
    seed: StrictInt = Field(ge=0)
    bootstrap: bool = False


def with_paths(forecast: Forecast, fit: FittedModel, options: PathOptions) -> Forecast:
    count, horizon = forecast.mean.shape
    paths = np.full((options.times, count, horizon), np.nan)
    for row, own in _simulate(fit, horizon, options):
        paths[:, row] = own
    return replace(forecast, paths=paths)


def with_simulated_intervals(forecast: Forecast, fit: FittedModel, bootstrap: bool) -> Forecast:
    count, horizon = forecast.mean.shape
    times = min(INTERVAL_PATHS, MOST_DRAWS // horizon)
    ranks = np.rint(normal_tail(-SCORE_GRID) * (times - 1)).astype(np.int64)
    quantiles = np.full((len(SCORE_GRID), count, horizon), np.nan)
    sd = np.full((count, horizon), np.nan)
    for row, paths in _simulate(
        fit, horizon, PathOptions(times=times, seed=0, bootstrap=bootstrap)
    ):
        if not np.isnan(forecast.sd[row]).all():
            quantiles[:, row], sd[row] = np.sort(paths, axis=0)[ranks], paths.std(axis=0)
    return forecast.with_quantiles(quantiles, sd)


def _simulate(fit: FittedModel, horizon: int, options: PathOptions) -> Iterator[tuple[int, Matrix]]:
    """Each series' row and paths. They depend on its key and the seed, not on its neighbours."""
    paths = fit.simulator(horizon)
    for row, key_hash in enumerate(key_hashes(fit.data.keys).tolist()):
        if not fit.failed[row]:
            yield row, paths(row, _draw([options.seed, key_hash], options.times, options.bootstrap))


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
