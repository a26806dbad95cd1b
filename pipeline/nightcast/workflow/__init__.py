"""The mable and its verbs: transformations, fallbacks, backtests, accuracy, reconciliation."""

from nightcast.numerics.jit import compile_missing as warm_up
from nightcast.workflow.api.for_job import check_future, forecast_chunk, pool_calibrations, restore
from nightcast.workflow.api.mable import Mable
from nightcast.workflow.api.panel import Panel
from nightcast.workflow.fitting.updates import UpdateOptions
from nightcast.workflow.hierarchy.aggregation import aggregate
from nightcast.workflow.hierarchy.structure import HierarchyOptions, check_structure
from nightcast.workflow.plan import (
    AccuracyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    Plan,
    parse_models,
)
from nightcast.workflow.pooling.pool import calibration_sample
from nightcast.workflow.tables.columns import output_names
from nightcast.workflow.tables.describing import describe_models
from nightcast.workflow.tables.summary import summarise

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
