"""Tables of simulated futures and of filled-in pasts."""

import numpy as np
import polars as pl

from nightcast.series import PanelData
from nightcast.workflow.chunk import Chunk
from nightcast.workflow.columns import TIME, block, table
from nightcast.workflow.plan import ForecastOptions
from nightcast.workflow.simulation import simulate


def path_table(
    chunk: Chunk, data: PanelData, options: ForecastOptions, times: int, seed: int, bootstrap: bool
) -> pl.DataFrame:
    horizon, blocks = options.steps(data.calendar), []
    for name, outcome in chunk.outcomes():
        chunk.require_future(name, horizon, data)
        paths = np.full((data.count, times, horizon), np.nan)
        for row, own in simulate(outcome, data, horizon, times, seed, bootstrap):
            paths[row] = own
        if chunk.fitter.named[name].intervals == "calibrated":
            centre = outcome.forecast(horizon, data).mean[:, None]
            paths = (
                centre + (paths - centre) * chunk.calibrations(name, 0, None, horizon).sd_factors
            )
        paths = np.clip(np.maximum(paths, outcome.floor()[:, None]), options.lower, options.upper)
        rows, numbers, steps = at = np.nonzero(~np.isnan(paths))
        columns = {
            "path": numbers + 1,
            TIME: data.times(rows, data.lengths[rows] + steps),
            "h": steps + 1,
            "value": paths[at],
        }
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def interpolation_table(chunk: Chunk) -> pl.DataFrame:
    data, ragged = chunk.data, chunk.fitter.ragged
    times, missing = data.times(ragged.rows, ragged.positions), np.isnan(data.values)
    blocks = []
    for name, outcome in chunk.outcomes():
        values = np.where(missing, outcome.smoothed(), data.values)
        blocks.append(block(ragged.rows, {TIME: times, "value": values, "filled": missing}, name))
    return table(data, blocks)
