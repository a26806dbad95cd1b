"""The price that turns each step's units into revenue."""

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.series.columns import PRICE
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.regressors import values_at

RECENT_WEEKS = 4  # or steps, if they are longer than a day
SETTLED = 3  # so many equal prices in a row are the list price


def prices_at(data: PanelData, positions: Ints) -> Matrix:
    """For a row of positions a series: the price paid or planned, or else the recent one."""
    given = values_at(data, PRICE, np.arange(data.count)[:, None], positions)
    return np.where(np.isnan(given), _recent_prices(data)[:, None], given)


def _recent_prices(data: PanelData) -> Floats:
    """The last one. But order lines differ by customer, and one step's few say little."""
    ragged, prices = data.ragged, data.regressors[PRICE]
    last = ragged.carry_forward(prices)[data.offsets[1:] - 1]
    if (planned := data.future[PRICE]).size:  # a new item has no other
        first_planned = planned[np.arange(data.count), np.isfinite(planned).argmax(axis=1)]
        last = np.where(np.isnan(last), first_planned, last)
    if not data.mixes_prices:
        return last
    sold = (data.actuals > 0) & np.isfinite(prices)
    running = np.cumsum(sold)
    later_sales = ragged.repeat(running[data.offsets[1:] - 1]) - running
    units = np.where(
        sold & (later_sales < RECENT_WEEKS * max(data.calendar.week, 1)), data.actuals, 0
    )
    latest = np.where(sold & (later_sales < SETTLED), prices, np.nan)
    low, high = ragged.minimum(latest), ragged.maximum(latest)
    with np.errstate(all="ignore"):
        mean = ragged.total(units * prices) / ragged.total(units)
    return np.where(np.isnan(low), last, np.where(np.isclose(low, high), high, mean))
