"""The mable and its verbs: transformations, fallbacks, backtests, accuracy, reconciliation."""

from nightcast.numerics.jit import compile_missing as warm_up
from nightcast.workflow.api.for_job import (
    MEMOS,
    MODELS,
    TRIED,
    check_regressors,
    forecast_chunk,
    learn,
    restore,
)
from nightcast.workflow.api.mable import Mable
from nightcast.workflow.api.panel import Panel
from nightcast.workflow.fitting.stored_fits import Mode
from nightcast.workflow.fitting.updates import UpdateOptions
from nightcast.workflow.forecasting.spans import check_spans
from nightcast.workflow.hierarchy.aggregation import aggregate
from nightcast.workflow.hierarchy.structure import HierarchyOptions, check_structure
from nightcast.workflow.plan import (
    AccuracyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    Plan,
    parse_models,
)
from nightcast.workflow.pooling.learnt import Learnt
from nightcast.workflow.pooling.sample import sample_rows
from nightcast.workflow.tables.columns import output_names
from nightcast.workflow.tables.describing import describe_models
from nightcast.workflow.tables.summary import summarise

__all__ = [
    "MEMOS",
    "MODELS",
    "TRIED",
    "AccuracyOptions",
    "DiagnosticsOptions",
    "ForecastOptions",
    "HierarchyOptions",
    "Learnt",
    "Mable",
    "Mode",
    "Panel",
    "Plan",
    "UpdateOptions",
    "aggregate",
    "check_regressors",
    "check_spans",
    "check_structure",
    "describe_models",
    "forecast_chunk",
    "learn",
    "output_names",
    "parse_models",
    "restore",
    "sample_rows",
    "summarise",
    "warm_up",
]
