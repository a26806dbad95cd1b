"""The table of the sample's backtests, which weights and calibrations are both learnt from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.models.base import Model
from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.processes.progress import Progress, Stage, counter
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.ensembles.auto import fit_entrants
from nightcast.workflow.fitting.context import Context, Origin, telling_actuals, views
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.updates import Start, Thrifty
from nightcast.workflow.forecasting.fits import context_at
from nightcast.workflow.forecasting.publishing import ready_to_calibrate
from nightcast.workflow.learning.rationing import Ration, cuts_of
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.calibration import Likeness
from nightcast.workflow.uncertainty.scoring import tie_breakers, while_selling
from nightcast.workflow.uncertainty.totals import SumSpread, sum_spread
from nightcast.workflow.uncertainty.volatility import volatility_ahead


class Features(NamedTuple):
    """Of each series at its origin, and of its steps."""

    cuts: Ints  # how far back the origin lies
    likeness: Likeness
    change: Floats  # its usual change, in which its losses are measured
    is_count: Mask
    floor: Matrix
    closed: Mask  # a regressor or the week closes it
    volatility: Matrix
    draws: Matrix


class Column(NamedTuple):
    """One member's predictions."""

    forecast: Forecast
    stands: Mask
    is_exact: Mask
    has_known_spread: bool
    sums: SumSpread | None  # of its first so many steps, if the plan has totals


class Block(NamedTuple):
    """Some of the sample's series, and what followed their origin."""

    features: Features
    columns: list[Column]
    actual: Matrix  # NaN where nothing is to be scored
    steady_actual: Matrix  # the same, less the zeros of a series that has just stopped
    running_total: Matrix


BacktestTable = list[Block]


class SamplePart(NamedTuple):
    data: PanelData  # as it was known at the origin that is being learnt for
    lags: Ints  # how much earlier still each row ends: a small sample holds copies of its series
    ration: Ration


def backtest_sample(
    model: Model,
    entrants: Sequence[str],
    chunks: Sequence[SamplePart],
    window: int | None,
    plan: Plan,
    pooled: Pooled,
    jobs: int,
    progress: Progress,
) -> BacktestTable:
    """With a column for each of these entrants of the model, or else one for the model itself.

    Each chunk is forecast from one horizon back, and with the same forms from any later cut.
    """
    horizon = plan.forecast.steps(chunks[0].data.calendar)
    series = sum(int((chunk.lags == 0).sum()) for chunk in chunks)
    copies = len({lag for chunk in chunks for lag in chunk.lags.tolist()})
    advance = counter(progress, Stage("Calibrating", 0, series))

    def blocks_of(chunk: SamplePart) -> list[Block]:
        blocks, start = [], Start()
        truth = _less_wild(views(chunk.data, Origin(0, window))[1], model, pooled)
        for cut in cuts_of(horizon, copies):
            context = context_at(
                chunk.data, Origin(cut, window), horizon, plan.models, pooled, start
            )
            # Both cuts take the first's names, so that the second finds its forms.
            afforded = chunk.ration.get(cut, np.empty(0, np.int64))
            context = replace(context, origin=Origin(horizon, window), afforded=afforded)
            everyone = dict.fromkeys(entrants, np.ones(chunk.data.count, dtype=bool))
            parts = fit_entrants(model, context, everyone).values()
            fits = [part.fit for part in parts] or [context.fit(model)]
            actual = telling_actuals(truth, context.past, cut, horizon)
            blocks.append(_block(model, fits, context, actual, cut + chunk.lags, plan, pooled))
            start = Thrifty({name: rows for fit in fits for name, rows in fit.state.items()})
        advance(int((chunk.lags == 0).sum()))
        return blocks

    by_chunk = in_threads(blocks_of, chunks, jobs)
    return [block for by_cut in zip(*by_chunk, strict=True) for block in by_cut]


def first_steps(shape: tuple[int, ...]) -> tuple[IntMatrix, IntMatrix]:
    """The spans of each series' first step, its first two, and so on."""
    stop = np.tile(np.arange(1, shape[1] + 1), (shape[0], 1))
    return 0 * stop, stop


def _less_wild(data: PanelData, model: Model, pooled: Pooled) -> PanelData:
    """A guarded model is not judged on the values that it would set aside."""
    prepared = pooled.training.prepare(data, model)
    if prepared.trust is None:
        return data
    values, as_read = np.where(
        prepared.trust < 1, prepared.data.values, [data.values, data.actuals]
    )
    return replace(data, values=values, as_read=as_read)


def _block(
    model: Model,
    fits: Sequence[FittedModel],
    context: Context,
    actual: Matrix,
    cuts: Ints,
    plan: Plan,
    pooled: Pooled,
) -> Block:
    is_alone, horizon = not model.weighs_members, context.horizon
    prepared = fits[0].prepared if is_alone else context.prepared_for(model).prepared
    data, ragged, closed = prepared.data, prepared.data.ragged, prepared.closed_ahead(horizon)
    changes = (data.values - ragged.lag(data.values, lag) for lag in (1, data.calendar.period))
    features = Features(
        cuts,
        Likeness.of(prepared, is_alone and fits[0].lacks_its_function()),
        np.fmin(*(ragged.mean(np.abs(each)) for each in changes)),
        prepared.is_count,
        fits[0].floor() if is_alone else prepared.floor,
        closed,
        volatility_ahead(data, prepared.inputs, pooled.volatility, horizon),
        tie_breakers(data, horizon),
    )

    def column(fit: FittedModel) -> Column:
        sums = None
        if plan.forecast.totals and model.intervals == "calibrated":
            own = fit.forecast.closed_at(closed)
            own = ready_to_calibrate(fit.forecast, features.volatility, closed) if is_alone else own
            sums = sum_spread(fit, own, *first_steps(actual.shape), is_alone)
        is_exact = np.zeros(data.count, dtype=bool) if is_alone else fit.fits_exactly()
        stands = ~fit.fell_back & ~fit.failed if is_alone else fit.is_sound()
        return Column(fit.forecast, stands, is_exact, fit.has_known_spread, sums)

    steady = np.where(
        np.isnan(features.likeness.sizes)[:, None], np.nan, while_selling(actual, data)
    )
    running_total = np.cumsum(np.where(data.closed_ahead(horizon), 0, steady), axis=1)
    actual, steady = np.where(closed, np.nan, [actual, steady])
    return Block(features, list(map(column, fits)), actual, steady, running_total)
