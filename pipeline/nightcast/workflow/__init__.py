"""The mable and its verbs: transformations, fallbacks, backtests, accuracy, reconciliation."""

from nightcast.numerics.jit import compile_missing as warm_up
from nightcast.workflow.calibration import calibration_sample
from nightcast.workflow.columns import output_names
from nightcast.workflow.describing import describe_models
from nightcast.workflow.hierarchy.aggregation import aggregate
from nightcast.workflow.hierarchy.structure import HierarchyOptions, check_structure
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
from nightcast.workflow.summary import summarise

__all__ = [
    "AccuracyOptions",
    "DiagnosticsOptions",
    "ForecastOptions",
    "HierarchyOptions",
    "Mable",
    "Panel",
    "Plan",
    "UpdateOptions",
    "aggregate",
    "calibration_sample",
    "check_future",
    "check_structure",
    "describe_models",
    "forecast_chunk",
    "output_names",
    "parse_models",
    "pool_calibrations",
    "restore",
    "summarise",
    "warm_up",
]
