"""The table of totals, and that of their backtests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.workflow.fitting.fitter import Fitter
from nightcast.workflow.forecasting.forecaster import Totals
from nightcast.workflow.plan import AccuracyOptions
from nightcast.workflow.tables.columns import block, table
from nightcast.workflow.tables.forecasts import figures_of
from nightcast.workflow.uncertainty.totals import over


def totals_table(
    fitter: Fitter, totals: Mapping[str, Totals], levels: Sequence[float]
) -> pl.DataFrame:
    return table(
        fitter.data, [block(*_rows(fitter, own, levels)[1:], name) for name, own in totals.items()]
    )


def backtest_totals_table(
    fitter: Fitter,
    totals: Mapping[str, Sequence[Totals]],
    levels: Sequence[float],
    scheme: AccuracyOptions,
) -> pl.DataFrame:
    """`actual` is null for a span that lacks a value."""
    data, blocks = fitter.data, []
    for name, by_origin in totals.items():
        for cut, own in zip(scheme.cuts(fitter.horizon), by_origin, strict=True):
            earlier = fitter.earlier(cut)
            made, rows, columns = _rows(earlier, own, levels)
            ahead = np.where(
                earlier.data.closed_ahead(fitter.horizon), 0, fitter.held_out(cut, fitter.horizon)
            )
            lacking = over(np.isnan(ahead).astype(np.float64), *own.spans.ahead) + own.lacking > 0
            actual = np.where(
                lacking, np.nan, own.so_far + over(np.nan_to_num(ahead), *own.spans.ahead)
            )
            origin = data.times(rows, data.lengths[rows] - cut - 1)
            blocks.append(block(rows, {"origin": origin, **columns, "actual": actual[made]}, name))
    return table(data, blocks)


def _rows(
    fitter: Fitter, totals: Totals, levels: Sequence[float]
) -> tuple[Any, Ints, dict[str, Any]]:
    data, spans = fitter.data, totals.spans
    rows, places = made = np.nonzero(spans.covered & ~np.isnan(totals.forecast.mean))
    return (
        made,
        rows,
        {
            "over": pl.Series(spans.names, dtype=pl.String).gather(places),
            "start": data.times(rows, data.lengths[rows] + spans.first[made]),
            "end": data.times(rows, data.lengths[rows] + spans.stop[made] - 1),
            "actual_so_far": totals.so_far[made],
            **{name: values[made] for name, values in figures_of(totals.forecast, levels).items()},
        },
    )
