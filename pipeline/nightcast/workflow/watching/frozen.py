"""Series that report one value again and again."""

import numpy as np

from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.design import ClosingValues
from nightcast.series.panel.lateness import patience

SHORTEST_FREEZE = 3


def frozen_series(data: PanelData, first_new: int, regressors: list[str], chance: float) -> Mask:
    """Those whose last value has come more often in a row than ever, and than chance allows."""
    ragged, values = data.ragged, np.where(data.present, data.scored(data.values), np.nan)
    points = np.flatnonzero(_is_telling(data, values, regressors))
    if not len(points):
        return np.zeros(data.count, dtype=bool)
    rows, told = ragged.rows[points], values[points]
    repeats = np.append(False, (told[1:] == told[:-1]) & (rows[1:] == rows[:-1]))
    runs = np.cumsum(~repeats) - 1
    lengths, owners = np.bincount(runs), rows[~repeats]
    lasts = np.flatnonzero(np.append(rows[1:] != rows[:-1], True))
    is_new = (data.starts[rows] + ragged.positions[points])[lasts] >= first_new
    frozen = np.zeros(data.count, dtype=bool)
    for last in lasts[is_new & (lengths[runs[lasts]] >= SHORTEST_FREEZE)].tolist():
        run, row = runs[last], rows[last]
        earlier = lengths[np.searchsorted(owners, row) : run]
        before = told[last + 1 - lengths[run] - earlier.sum() : last + 1 - lengths[run]]
        repeated = max(earlier.sum() - len(earlier), (before == told[last]).sum())
        likelihood = ((repeated + 1) / (len(before) + 1)) ** (lengths[run] - 1)
        frozen[row] = lengths[run] > earlier.max(initial=0) and likelihood < chance
    return frozen & data.is_forecast


def _is_telling(data: PanelData, values: np.ndarray, regressors: list[str]) -> Mask:
    """Zeros are closed days and slow sales, unless they are recent and the series' first."""
    ragged, is_zero = data.ragged, values == 0
    last_sale = ragged.maximum(np.where(np.abs(values) > 0, ragged.positions, -1))
    zeros, trailing = ragged.tally(is_zero), data.lengths - 1 - last_sale
    are_news = (zeros > 0) & (zeros == trailing) & (trailing <= patience(data.calendar))
    if are_news.any():
        are_news &= ragged.tally(ClosingValues.of(data, regressors).past(data)) == 0
    return ~np.isnan(values) & (~is_zero | ragged.repeat(are_news))
