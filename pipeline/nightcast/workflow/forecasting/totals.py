"""Sums of the published means, with the spread that the model's errors give them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Matrix
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.publishing import Forecasts, uncalibrated
from nightcast.workflow.forecasting.spans import Spans, past_of, spans_of
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.calibration import Likeness
from nightcast.workflow.uncertainty.totals import following, over, shifted, sum_spread, summed


class Totals(NamedTuple):
    """A column for each span."""

    spans: Spans
    so_far: Matrix
    lacking: Matrix  # how many of the span's past steps are missing, and were estimated
    forecast: Forecast


def totals_of(fits: Fits, published: Forecasts, plan: Plan, pooled: Pooled) -> dict[str, Totals]:
    """By model; none if the options name no span."""
    if not plan.forecast.totals:
        return {}
    spans = spans_of(fits.data, plan.forecast.totals, fits.horizon)
    return {
        name: _totals(name, fit, published[name], spans, plan, pooled)
        for name, fit in fits.by_name.items()
    }


def _totals(
    name: str,
    fit: FittedModel,
    published: Forecast,
    spans: Spans,
    plan: Plan,
    pooled: Pooled,
) -> Totals:
    options = plan.forecast
    unreconciled = base = uncalibrated(fit, pooled, name in pooled.calibrations)
    total = summed(base, sum_spread(fit, base, *spans.ahead), *spans.ahead)
    if name in pooled.calibrations:
        like = Likeness.of(fit.prepared, fit.lacks_its_function())
        total = pooled.total_calibrations[name].apply(total, like, spans.last_steps)
        unreconciled = pooled.calibrations[name].apply(base, like)
    total = following(total, unreconciled, published, *spans.ahead)
    steps = over(~fit.closed_ahead(), *spans.ahead)
    floor = np.maximum(fit.floor(), -np.inf if options.lower is None else options.lower)
    ceiling = None if options.upper is None else steps * options.upper
    total = _rounded(total, spans).bounded(np.where(steps > 0, steps * floor, 0), ceiling)
    past = past_of(spans, fit, plan.hierarchy is not None)
    so_far, estimated = spans.so_far(past.actual), spans.so_far(past.estimated)
    lacking = spans.so_far(past.missing.astype(np.float64))
    return Totals(spans, so_far, lacking, shifted(total, so_far + estimated))


def _rounded(total: Forecast, spans: Spans) -> Forecast:
    """A share of a count is no whole number, so a span that cuts a step is not rounded."""
    first, stop = spans.ahead
    rounded, is_cut = total.rounded(), (first % 1 > 0) | (stop % 1 > 0)
    if rounded is total or not is_cut.any():
        return rounded
    return replace(
        rounded,
        median=np.where(is_cut, total.median, rounded.median),
        at=lambda score: np.where(is_cut, total.at(score), rounded.at(score)),
    )
