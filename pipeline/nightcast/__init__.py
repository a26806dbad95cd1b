"""Batch forecasting from Parquet to Parquet, in the workflow of R's fable."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nightcast.version import __version__ as __version__

if TYPE_CHECKING:
    from nightcast import plot
    from nightcast.errors import HeldError, InputError, JobError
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
    from nightcast.workflow.custom.kind import Custom
    from nightcast.workflow.ensembles.auto import Auto
    from nightcast.workflow.ensembles.combination import Combination

__all__ = [
    "ARIMA",
    "ETS",
    "STL",
    "TSLM",
    "ARIMAProcess",
    "Auto",
    "Boost",
    "Combination",
    "Croston",
    "Custom",
    "Drift",
    "HeldError",
    "InputError",
    "JobError",
    "Mable",
    "Mean",
    "Naive",
    "Panel",
    "Pretrained",
    "SNaive",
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
    "Combination": "workflow.ensembles.combination",
    "Custom": "workflow.custom.kind",
    "HeldError": "errors",
    "InputError": "errors",
    "JobError": "errors",
    "run": "job.api",
    "Mable": "workflow",
    "Panel": "workflow",
    "Pretrained": "models.pretrained",
    "STL": "models.stl",
    "load": "job.results.loading",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nightcast' has no attribute {name!r}")
    if name == "plot":
        return import_module("nightcast.plot")
    return getattr(import_module(f"nightcast.{_HOMES.get(name, 'models.registry')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
