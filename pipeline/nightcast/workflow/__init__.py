"""The mable and its verbs: transformations, fallbacks, backtests, accuracy, reconciliation."""

from nightcast.numerics.jit import compile_missing as warm_up
from nightcast.workflow.accuracy import summarise
from nightcast.workflow.calibration import calibration_sample
from nightcast.workflow.columns import output_names
from nightcast.workflow.describing import describe_models
from nightcast.workflow.mable import Mable
from nightcast.workflow.memory import UpdateOptions
from nightcast.workflow.night import check_future, forecast_chunk, pool_calibrations, restore
from nightcast.workflow.panel import Panel
from nightcast.workflow.plan import (
    AccuracyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    Plan,
    parse_models,
)

__all__ = [
    "AccuracyOptions",
    "DiagnosticsOptions",
    "ForecastOptions",
    "Mable",
    "Panel",
    "Plan",
    "UpdateOptions",
    "calibration_sample",
    "check_future",
    "describe_models",
    "forecast_chunk",
    "output_names",
    "parse_models",
    "pool_calibrations",
    "restore",
    "summarise",
    "warm_up",
]
