"""The table of totals, and that of their backtests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints, Matrix
from nightcast.series import PanelData
from nightcast.series.calendar.clock import as_type
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.spans import Spans
from nightcast.workflow.forecasting.totals import Totals
from nightcast.workflow.plan import ForecastOptions
from nightcast.workflow.tables.columns import block, table
from nightcast.workflow.tables.forecasts import figures_of
from nightcast.workflow.uncertainty.totals import over


def totals_table(
    data: PanelData, totals: Mapping[str, Totals], options: ForecastOptions
) -> pl.DataFrame:
    return table(data, [block(*_rows(data, x, options)[1:], name) for name, x in totals.items()])


def backtest_totals_table(backtests: Sequence[Backtest], options: ForecastOptions) -> pl.DataFrame:
    """`actual` is null for a span that lacks a value."""
    blocks = []
    for name in backtests[0].totals:
        for past, actual, _, by_model, _ in backtests:
            totals = by_model[name]
            made, rows, columns = _rows(past, totals, options)
            ahead = np.where(past.closed_ahead(actual.shape[1]), 0, actual)
            span = totals.spans.ahead
            lacking = over(np.isnan(ahead).astype(np.float64), *span) + totals.lacking > 0
            sums = np.where(lacking, np.nan, totals.so_far + over(np.nan_to_num(ahead), *span))
            origin = past.times(rows, past.lengths[rows] - 1)
            blocks.append(block(rows, {"origin": origin, **columns, "actual": sums[made]}, name))
    return table(backtests[0].past, blocks)


def span_columns(data: PanelData, spans: Spans, rows: Ints, places: Ints) -> dict[str, pl.Series]:
    """A span runs from its first step to its last, or over its own days if it shares steps."""

    def times(steps: Matrix, days: Matrix) -> pl.Series:
        of_steps = data.times(rows, data.lengths[rows] + steps[rows, places].astype(np.int64))
        own = pl.Series(days[rows, places], nan_to_null=True).cast(pl.Int32).cast(pl.Date)
        if not own.count():
            return of_steps
        return as_type(own, data.calendar.dtype).fill_null(of_steps.alias(""))

    return {
        "over": pl.Series(spans.names, dtype=pl.String).gather(places),
        "start": times(spans.first, spans.first_day),
        "end": times(spans.stop - 1, spans.last_day),
    }


def _rows(
    data: PanelData, totals: Totals, options: ForecastOptions
) -> tuple[Any, Ints, dict[str, Any]]:
    spans = totals.spans
    rows, places = made = np.nonzero(spans.covered & ~np.isnan(totals.forecast.mean))
    return (
        made,
        rows,
        {
            **span_columns(data, spans, rows, places),
            "actual_so_far": totals.so_far[made],
            **{name: values[made] for name, values in figures_of(totals.forecast, options).items()},
        },
    )
