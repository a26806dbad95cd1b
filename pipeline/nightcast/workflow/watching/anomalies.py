"""The newest values, judged by a forecast that had not seen them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.judgement import ENOUGH_POINTS
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.outliers.spikes import find_spikes
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData, as_of
from nightcast.series.keys import key_hashes
from nightcast.workflow.distributions.forecast import normal_score
from nightcast.workflow.fitting.context import END, Context, Origin
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.stored_fits import State
from nightcast.workflow.fitting.updates import Reapply, Refit, Start
from nightcast.workflow.forecasting.fits import Fits, fit_models
from nightcast.workflow.forecasting.publishing import Forecasts, bounded, calibrated
from nightcast.workflow.learnt import Learnt, Pooled
from nightcast.workflow.plan import Plan
from nightcast.workflow.watching.reporting import Night, frozen_series, last_values

KINDS = ("high", "low", "late", "frozen")
SUSPECT = 0.6  # of the way to a normal bound: a residual so large has its series forecast again
FREAK = 10.0  # sds
ROUNDING = 1e-9


class Anomalies(NamedTuple):
    """Each matrix is series x new step."""

    kinds: np.ndarray  # one more axis, in the order of KINDS
    positions: np.ndarray
    actual: Matrix
    expected: Matrix
    lo: Matrix
    hi: Matrix


class Part(NamedTuple):
    """Forecasts that stand for some of a chunk's."""

    rows: Ints  # of the chunk, for each of its series; or -1
    fits: Fits
    forecasts: Forecasts


def find_anomalies(
    fits: Fits, plan: Plan, learnt: Learnt, night: Night, late: Mask, tested: tuple[Origin, State]
) -> Anomalies:
    """`tested` is the last backtest, whose forms and training are older than the new values."""
    data, ragged, level = fits.data, fits.data.ragged, plan.anomalies.level
    # What a series sends after it was late is new too, up to a week of it.
    longest = min(max(data.calendar.week, 1), fits.horizon - night.new_steps)
    arrears = longest if night.were_late else 0
    first_new = np.full(data.count, night.last_tick + 1 - night.new_steps)
    steps = night.new_steps + arrears
    if arrears:
        first_new -= arrears * (np.isin(key_hashes(data.keys), night.were_late) & ~late)
    positions = (first_new - data.starts)[:, None] + np.arange(steps)
    actual = ragged.at(data.values, positions)
    if data.gaps_are_zero:
        actual[late] = ragged.at(np.where(data.present, data.values, np.nan), positions)[late]
    frozen = frozen_series(data, night, list(plan.regressors), 1 - level / 100)

    is_old = ragged.positions < ragged.repeat(positions[:, 0])
    residuals = np.abs(data.values - fits.by_name[plan.leading].fitted())
    usual = _usual_size(np.where(is_old, residuals, np.nan), ragged)
    is_calm = ragged.at(residuals, positions) < SUSPECT * normal_score(level) * usual[:, None]
    origin, state = tested
    if plan.leading not in plan.learners:
        # A freak bends a textbook fit, and even its form, so that it would pass any new value.
        freaks = _freaks(data, is_old, residuals, usual)
        is_bent = ragged.tally(freaks) > 0
        is_calm[is_bent] = False
        state = {name: np.where(is_bent[:, None], np.nan, each) for name, each in state.items()}
        values, as_read = np.where(freaks, np.nan, [data.values, data.actuals])
        data = replace(data, values=values, as_read=as_read)
    is_known = ragged.tally(is_old & ~np.isnan(data.values)) >= ENOUGH_POINTS
    suspect = (~is_calm & ~np.isnan(actual)).any(axis=1) & is_known & ~data.skipped

    expected, lo, hi = figures = np.full((3, *actual.shape), np.nan)
    if (wanted := suspect | late | frozen).any():
        rows = np.flatnonzero(wanted | plan.needs_whole_panel)
        start = Start() if origin == END else Refit(state).take(rows)
        past = _as_reported(data.take(rows), late[rows], first_new[rows])
        asked = [plan.leading], plan, learnt.at(origin)
        forecast = _forecasts(past, origin, steps, start, *asked)[1][plan.leading]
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
    return Anomalies(np.stack(kinds, axis=2), positions, actual, expected, lo, hi)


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


def catching_up(fits: Fits, late: Mask, plan: Plan, pooled: Pooled, night: Night) -> list[Part]:
    """Late series with missing values up to the table's end, if they lack them, and so forecast."""
    data = fits.data
    behind = late & ((data.ends <= night.last_tick) | data.gaps_are_zero)
    if not (plan.finalists and behind.any()):
        return []
    rows = np.flatnonzero(behind | plan.needs_whole_panel)
    ends = np.where(behind, night.last_tick + 1, data.ends)
    padded = _as_reported(data.take(rows), behind[rows], ends[rows])
    start = Reapply(fits.state).take(rows)
    names = list(plan.models) if plan.forecast.totals else plan.finalists
    by_name, forecasts = _forecasts(padded, END, fits.horizon, start, names, plan, pooled)
    caught_up = replace(fits, data=padded, past=padded, by_name=by_name)
    return [Part(np.where(behind[rows], rows, -1), caught_up, forecasts)]


def _as_reported(data: PanelData, late: Mask, ends: Ints) -> PanelData:
    """`as_of`, but a late series' silence is missing values, even where gaps are zeros."""
    silent_from = np.minimum(data.starts + last_values(data) + 1, ends)
    past = as_of(data, np.where(late, silent_from, ends))
    if not late.any():
        return past
    padded = as_of(replace(past, gaps_are_zero=False), ends)
    return replace(padded, gaps_are_zero=data.gaps_are_zero)


def _forecasts(
    data: PanelData,
    origin: Origin,
    horizon: int,
    start: Start,
    names: list[str],
    plan: Plan,
    pooled: Pooled,
) -> tuple[dict[str, FittedModel], Forecasts]:
    """`origin` only names the fits, so that they find their forms in `start`."""
    context = Context(
        data, data, origin, horizon, plan.models, pooled.training, pooled.weights, start
    )
    fits = fit_models({name: plan.models[name] for name in names}, context)
    return fits, {
        name: bounded(calibrated(name, plan, pooled, None, fit), fit, plan.forecast)
        for name, fit in fits.items()
    }
