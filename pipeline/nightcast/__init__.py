"""Batch forecasting from Parquet to Parquet, in the workflow of R's fable.

    import pandas as pd
    import nightcast as nc

    rows = pd.read_csv("sales.csv", parse_dates=["ds"])  # unique_id, ds, y; see help(nc.Panel)
    is_past = rows["ds"] < "2025-01-01"
    panel = nc.Panel(rows[is_past])
    mable = panel.model(auto=nc.Auto(), arima=nc.ARIMA(), ets=nc.ETS()).with_horizon(12)
    print(mable)                             # each series' models
    forecasts = mable.forecast()             # a polars frame, which has to_pandas()
    scores = mable.accuracy(actuals=rows[~is_past]).filter(type="test")
    chart = nc.plot.forecast(forecasts, panel.to_frame(), key={"unique_id": "tea"})
    nc.plot.save(chart, "tea.png")
    mable.save("model")                      # nc.load("model") gives it back

Models: Auto (the most accurate), ARIMA, ETS, Theta, STL, TSLM, Croston, Mean, Naive, SNaive, Drift,
Boost, Pretrained, Chronos, Combination, Custom and Table. help(nc.ARIMA) lists a model's options,
help(nc.Mable) what a fitted table can do, and help(nc.plot) the charts. nc.run runs a nightly
job's config.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nightcast.version import __version__ as __version__

if TYPE_CHECKING:
    from nightcast import plot
    from nightcast.errors import FallbackWarning, HeldError, InputError, JobError
    from nightcast.job.api import run
    from nightcast.job.results.loading import load
    from nightcast.models.boost import Boost
    from nightcast.models.pretrained import Pretrained
    from nightcast.models.registry import (
        ARIMA,
        ETS,
        TSLM,
        Croston,
        Drift,
        Mean,
        Naive,
        SNaive,
        Theta,
    )
    from nightcast.models.stl import STL
    from nightcast.process import ARIMAProcess
    from nightcast.workflow import Mable, Panel
    from nightcast.workflow.chronos.kind import Chronos
    from nightcast.workflow.custom.kind import Custom
    from nightcast.workflow.ensembles.auto import Auto
    from nightcast.workflow.ensembles.combination import Combination
    from nightcast.workflow.imported.kind import Table

__all__ = [
    "ARIMA",
    "ETS",
    "STL",
    "TSLM",
    "ARIMAProcess",
    "Auto",
    "Boost",
    "Chronos",
    "Combination",
    "Croston",
    "Custom",
    "Drift",
    "FallbackWarning",
    "HeldError",
    "InputError",
    "JobError",
    "Mable",
    "Mean",
    "Naive",
    "Panel",
    "Pretrained",
    "SNaive",
    "Table",
    "Theta",
    "load",
    "plot",
    "run",
]

# Names are imported on first use, so that `nightcast --help` does not wait for polars.
_HOMES = {
    "ARIMAProcess": "process",
    "Auto": "workflow.ensembles.auto",
    "Boost": "models.boost",
    "Chronos": "workflow.chronos.kind",
    "Combination": "workflow.ensembles.combination",
    "Custom": "workflow.custom.kind",
    "FallbackWarning": "errors",
    "HeldError": "errors",
    "InputError": "errors",
    "JobError": "errors",
    "run": "job.api",
    "Mable": "workflow",
    "Panel": "workflow",
    "Pretrained": "models.pretrained",
    "STL": "models.stl",
    "Table": "workflow.imported.kind",
    "load": "job.results.loading",
}


def _find(name: str) -> Any:
    if name not in __all__:
        hint = import_module("nightcast.hints").suggest(name, __all__)
        raise AttributeError(f"module 'nightcast' has no attribute {name!r}. {hint}")
    if name == "plot":
        return import_module("nightcast.plot")
    return getattr(import_module(f"nightcast.{_HOMES.get(name, 'models.registry')}"), name)


if not TYPE_CHECKING:  # or else a type checker would accept any name
    __getattr__ = _find


def __dir__() -> list[str]:
    return list(__all__)
