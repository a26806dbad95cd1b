"""The newest values, judged by a forecast that had not seen them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.judgement import ENOUGH_POINTS
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.outliers.spikes import find_spikes
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData, as_of
from nightcast.series.keys import key_hashes
from nightcast.series.panel.lateness import caught_up
from nightcast.workflow.chunking import whole_groups
from nightcast.workflow.distributions.forecast import normal_score
from nightcast.workflow.fitting.context import END
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.fits import Fits, context_at
from nightcast.workflow.forecasting.publishing import bounded, calibrated
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan
from nightcast.workflow.watching.frozen import frozen_series
from nightcast.workflow.watching.night import Night

FINDINGS = ("high", "low", "late", "frozen")
SUSPECT = 0.6  # of the way to a normal bound: a residual so large has its series forecast again
FREAK = 10.0  # sds
ROUNDING = 1e-9


class Anomalies(NamedTuple):
    """Each matrix is series x new step."""

    kinds: np.ndarray  # one more axis, in the order of FINDINGS
    positions: np.ndarray
    actual: Matrix
    expected: Matrix
    lo: Matrix
    hi: Matrix


def find_anomalies(fits: Fits, plan: Plan, pooled: Pooled, night: Night) -> Anomalies:
    data, ragged, level, late = fits.data, fits.data.ragged, plan.anomalies.level, fits.data.late
    new_steps, model = min(night.new_steps, fits.horizon), plan.models[plan.leading]
    # What a series sends after it was late is new too, up to a week of it.
    arrears = min(max(data.calendar.week, 1), fits.horizon - new_steps) if night.were_late else 0
    first_new, steps = np.full(data.count, night.last_tick + 1 - new_steps), new_steps + arrears
    frozen = frozen_series(data, first_new[0], list(plan.regressors), 1 - level / 100)
    if arrears:
        first_new -= arrears * (np.isin(key_hashes(data.keys), night.were_late) & ~late)
    positions = (first_new - data.starts)[:, None] + np.arange(steps)
    actual = ragged.at(data.scored(data.values), positions)
    actual = np.where(data.is_lent(positions), np.nan, actual)

    is_old = ragged.positions < ragged.repeat(positions[:, 0])
    fit = fits.by_name[plan.leading]
    # With no fitted values to go by, a costly model would forecast every series again.
    residuals = np.abs(fit.errors() if model.is_costly else data.values - fit.fitted())
    usual = _usual_size(np.where(is_old, residuals, np.nan), ragged)
    is_calm = ragged.at(residuals, positions) < SUSPECT * normal_score(level) * usual[:, None]
    if not model.is_pooled:
        # A freak bends a textbook fit, and even its form, so that it would pass any new value.
        freaks = _freaks(data, is_old, residuals, usual)
        is_calm[ragged.tally(freaks) > 0] = False
        values, as_read = np.where(freaks, np.nan, [data.values, data.actuals])
        data = replace(data, values=values, as_read=as_read)
    is_known = ragged.tally(is_old & ~np.isnan(data.values)) >= ENOUGH_POINTS
    suspect = (~is_calm & ~np.isnan(actual)).any(axis=1) & is_known & ~data.skipped

    _, lo, hi = figures = np.full((3, *actual.shape), np.nan)
    if (wanted := suspect | late | frozen).any():
        rows = np.flatnonzero(whole_groups(wanted, plan.sizing(data.calendar).group))
        past = as_of(caught_up(data.take(rows), night.last_tick), first_new[rows])
        context = context_at(past, END, steps, plan.models, pooled, Start())
        afforded = key_hashes(data.keys)[wanted] if plan.is_costly else None
        fit = replace(context, afforded=afforded).fit(model)
        forecast = bounded(calibrated(plan.leading, plan, pooled, None, fit), fit, plan.forecast)
        figures[:, rows] = forecast.mean, *forecast.interval(level)

    slack, is_judged = ROUNDING * np.abs(actual), (suspect & ~frozen)[:, None]
    is_last = data.starts[:, None] + positions == night.last_tick
    has_value = ~np.isnan(actual)
    is_last_value = has_value & (np.cumsum(has_value[:, ::-1], axis=1)[:, ::-1] == 1)
    kinds = [
        is_judged & (actual > hi + slack),
        is_judged & (actual < lo - slack),
        late[:, None] & is_last,
        frozen[:, None] & is_last_value,
    ]
    others = np.nan_to_num(ragged.at(data.as_summed(data.values), positions) - actual)
    return Anomalies(np.stack(kinds, axis=2), positions, actual + others, *(figures + others))


def _usual_size(errors: Floats, ragged: Ragged) -> Floats:
    """As an sd, from absolute errors whose freaks are cut down."""
    usual = ragged.mean(errors)
    for _ in range(2):
        usual = ragged.mean(np.minimum(errors, FREAK / 2 * ragged.repeat(usual)))
    return np.sqrt(np.pi / 2) * usual


def _freaks(data: PanelData, is_old: Mask, residuals: Floats, usual: Floats) -> Mask:
    """Old points far from their neighbours, unless the model explains them."""
    ragged, period, old = data.ragged, data.calendar.period, np.where(is_old, data.values, np.nan)
    # A bent fit errs by more than seasonal naive does.
    usual = np.fmin(usual, _usual_size(np.abs(old - ragged.lag(old, period)), ragged))
    limit = FREAK * ragged.repeat(usual)
    has_any = ragged.tally(is_old & (residuals > limit)) > 0  # the search is slow
    jumps = np.abs(old - find_spikes(np.where(ragged.repeat(has_any), old, np.nan), ragged, period))
    return (jumps > limit) & ~(residuals <= limit)
