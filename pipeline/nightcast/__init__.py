"""Batch forecasting from Parquet to Parquet, in the workflow of R's fable."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nightcast import plot
    from nightcast.errors import InputError
    from nightcast.job.loading import load
    from nightcast.models.registry import (
        ARIMA,
        ETS,
        STL,
        TSLM,
        Croston,
        Drift,
        Mean,
        Naive,
        SNaive,
        Theta,
    )
    from nightcast.workflow import Mable, Panel
    from nightcast.workflow.auto import Auto
    from nightcast.workflow.combination import Combination
    from nightcast.workflow.process import ARIMAProcess

__version__ = "1.0.0"
__all__ = [
    "ARIMA",
    "ETS",
    "STL",
    "TSLM",
    "ARIMAProcess",
    "Auto",
    "Combination",
    "Croston",
    "Drift",
    "InputError",
    "Mable",
    "Mean",
    "Naive",
    "Panel",
    "SNaive",
    "Theta",
    "load",
    "plot",
]

# Names are imported on first use, so that `nightcast --help` does not wait for polars.
_HOMES = {
    "ARIMAProcess": "workflow.process",
    "Auto": "workflow.auto",
    "Combination": "workflow.combination",
    "InputError": "errors",
    "Mable": "workflow",
    "Panel": "workflow",
    "load": "job.loading",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nightcast' has no attribute {name!r}")
    if name == "plot":
        return import_module("nightcast.plot")
    return getattr(import_module(f"nightcast.{_HOMES.get(name, 'models.registry')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
