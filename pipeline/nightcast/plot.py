"""Charts of one series, from the frames that the verbs return or the tables that a run stores.

Each function returns an Altair chart, and needs the `plot` extra. Its `key` picks the series,
as in `key={"Country": "Egypt"}`, and may be left out when the table holds only one.
"""

from nightcast.report.plots.diagnostics import residuals, roots, series
from nightcast.report.plots.forecasts import backtest, forecast
from nightcast.report.plots.saving import save
from nightcast.report.plots.seasons import components, seasonal

__all__ = ["backtest", "components", "forecast", "residuals", "roots", "save", "seasonal", "series"]
