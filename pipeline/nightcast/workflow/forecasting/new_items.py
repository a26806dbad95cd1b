"""Forecasts for series that have future rows and no history."""

from dataclasses import replace
from typing import Any

import numpy as np

from nightcast.models.new_items import Peers, estimate, peers_of
from nightcast.models.pretrained import Pretrained
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData, as_of
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import END
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.learner_terms import setting_of
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.fits import context_at
from nightcast.workflow.learnt import Pooled


def forecast_peers(sample: PanelData, horizon: int) -> Peers:
    """Of the series that are still selling, though their last days may have been closed."""
    end = sample.ends.max()
    is_current = sample.is_forecast & (sample.ends >= end - sample.calendar.week)
    if sample.is_sum is not None:
        is_current &= ~sample.is_sum
    if not is_current.any():
        return {}
    data = as_of(sample.take(is_current), np.full(is_current.sum(), end))
    forecast = context_at(data, END, horizon, {}, Pooled(), Start()).fit(Pretrained()).forecast
    return peers_of(
        setting_of(data, ()).labels, forecast.mean, forecast.sd, data.closed_ahead(horizon)
    )


def served(fit: FittedModel, peers: Peers) -> Mask:
    """The new items that a model forecasts. The textbook's kinds know only their own series."""
    return fit.data.is_new & bool(peers) & (fit.guard is not None and fit.refused is None)


def with_new_items(forecast: Forecast, fit: FittedModel, peers: Peers) -> Forecast:
    """A lognormal on each side. It is zero before its first row and where its peers are closed."""
    if not (is_new := served(fit, peers)).any():
        return forecast
    data, steps = fit.data, np.arange(fit.horizon)
    found = estimate(peers, setting_of(data, ()).labels)
    is_idle = found.closed[:, steps] | (data.ends[:, None] + steps < data.launches[:, None])
    mean = np.where(is_idle, 0, found.mean[:, steps])
    below, above = found.log_sd[:, steps], found.upper_log_sd[:, steps]

    def mixed(new: Matrix, old: Matrix) -> Matrix:
        return np.where(is_new[:, None], new, old)

    def at(score: Any) -> Matrix:
        logs = np.where(score < 0, below, above) * score - above**2 / 2
        return mixed(mean * np.exp(logs), forecast.at(score))

    return replace(
        forecast,
        mean=mixed(mean, forecast.mean),
        sd=mixed(mean * np.sqrt(np.expm1(above**2)), forecast.sd),
        median=mixed(at(0.0), forecast.median),
        at=at,
        normal=forecast.normal & ~is_new,
    )
