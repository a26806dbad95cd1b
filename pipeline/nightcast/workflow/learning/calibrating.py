"""A model's calibrations, from where the actuals fell in its backtests."""

from collections.abc import Iterator

import numpy as np

from nightcast.models.base import Model
from nightcast.workflow.ensembles.auto import blended, standing_weights, weights_of_series
from nightcast.workflow.fitting.context import Blending
from nightcast.workflow.forecasting.publishing import ready_to_calibrate
from nightcast.workflow.learning.backtests import BacktestTable, Block, first_steps
from nightcast.workflow.uncertainty.calibration import (
    OF_FITTED,
    OF_PRETRAINED,
    OF_UNKNOWN,
    STEP_REACH,
    TOTAL_REACH,
    Calibration,
    Errors,
)
from nightcast.workflow.uncertainty.scoring import scores_of
from nightcast.workflow.uncertainty.totals import blended_spread, summed


def calibrate(model: Model, table: BacktestTable, blending: Blending | None) -> list[Calibration]:
    """That of its steps, and then that of its totals if the table has their spreads.

    `blending` is for the table's columns, if they are the model's members.
    """
    of_steps, *of_totals = zip(*(_errors(block, blending) for block in table), strict=True)
    steps_default, totals_default = OF_PRETRAINED if model.knows_own_doubt else OF_FITTED, OF_FITTED
    if blending is None and not table[0].columns[0].has_known_spread:
        steps_default = totals_default = OF_UNKNOWN
    totals = (
        Calibration.pool(each, TOTAL_REACH, totals_default, are_sums=True) for each in of_totals
    )
    return [Calibration.pool(of_steps, STEP_REACH, steps_default), *totals]


def _errors(block: Block, blending: Blending | None) -> Iterator[Errors]:
    features, spans = block.features, first_steps(block.actual.shape)
    forecasts, stands, is_exact, _, sums = zip(*block.columns, strict=True)
    forecast, spread, classes = forecasts[0], sums[0], features.likeness.classes
    if blending is not None:
        weights = weights_of_series(blending.weights, classes, block.actual.shape[1])
        standing = standing_weights(weights, stands, is_exact, classes)
        forecast = blended(forecasts, standing, blending.spreads, features.is_count)
    forecast = ready_to_calibrate(forecast, features.volatility, features.closed)
    scored = [(forecast, block.steady_actual)]
    if spread is not None:
        if blending is not None:
            spread = blended_spread(sums, list(np.mean(standing.table, axis=2)), forecast, *spans)
        scored.append((summed(forecast, spread, *spans), block.running_total))
    for each, actual in scored:
        scores = scores_of(each.bounded(features.floor), actual, features.draws)
        yield Errors(scores, features.cuts, *features.likeness)
