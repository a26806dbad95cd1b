"""What `final` needs to know of each chunk to give a revenue."""

import numpy as np
import polars as pl

from nightcast.numerics.ragged import Ragged
from nightcast.series import PanelData
from nightcast.series.panel.data import as_lists
from nightcast.series.panel.prices import prices_at
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.spans import past_of, spans_of
from nightcast.workflow.plan import Plan
from nightcast.workflow.tables.columns import block, table
from nightcast.workflow.tables.totals import span_columns

PRICES, REVENUE_SO_FAR = "state/prices", "state/revenue_so_far"


def price_table(data: PanelData, horizon: int) -> pl.DataFrame:
    """Each series' list of the prices of its steps ahead."""
    prices = prices_at(data, data.lengths[:, None] + np.arange(horizon))
    lists = as_lists(prices.ravel(), Ragged.of_rows(prices).offsets)
    return table(data, [block(np.arange(data.count), {"prices": lists})])


def revenue_so_far_table(fits: Fits, plan: Plan) -> pl.DataFrame:
    """For each model and span: the edges of its steps ahead, and the revenue of those before.

    A missing value counts as the model estimates it, since the span's units do.
    """
    data = fits.data
    spans = spans_of(data, plan.forecast.totals, fits.horizon)
    rows, places = made = np.nonzero(spans.covered)
    first, stop = spans.ahead
    columns = {**span_columns(data, spans, rows, places), "first": first[made], "stop": stop[made]}
    blocks = []
    for name, fit in fits.by_name.items():
        past = past_of(spans, fit, plan.hierarchy is not None)
        # A stale leaf is left out of its sums' units too.
        units = np.where(data.skipped[:, None], 0, past.actual + past.estimated)
        revenue = np.where(units == 0, 0, units * prices_at(data, past.positions.clip(0)))
        blocks.append(block(rows, {**columns, "so_far": spans.so_far(revenue)[made]}, name))
    return table(data, blocks)
