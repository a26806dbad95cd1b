"""Learning, as a row of stages: look at the sample as of each origin, train, weigh, calibrate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.models.base import Model
from nightcast.models.new_items import Peers
from nightcast.processes.progress import Progress, unwatched
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData
from nightcast.workflow.chunking import split
from nightcast.workflow.fitting.context import Blending, Origin
from nightcast.workflow.fitting.naming import pooled_name, within
from nightcast.workflow.forecasting.new_items import forecast_peers
from nightcast.workflow.learning.backtests import SamplePart, backtest_sample
from nightcast.workflow.learning.calibrating import calibrate
from nightcast.workflow.learning.rationing import rations
from nightcast.workflow.learning.sample import BACKTEST_HISTORY, Cutoff, PanelSize, Sample
from nightcast.workflow.learning.training import Request, refreshed, train
from nightcast.workflow.learning.weights import choose_blending, eligible
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.volatility import Volatility, seasonal_volatility


class View(NamedTuple):
    """The sample as of an origin."""

    origin: Origin
    cutoff: Cutoff
    size: PanelSize
    repeats: int  # how often a small sample is backtested, each time a horizon earlier
    volatility: Volatility


def learn(
    sample: Sample, plan: Plan, origins: Sequence[Origin], jobs: int, progress: Progress = unwatched
) -> Iterator[tuple[Origin, Pooled]]:
    """What the forecasts from each origin need, from nothing that came after it."""
    plan = plan.resolved(sample.training.calendar)
    horizon = plan.forecast.steps(sample.training.calendar)
    with np.errstate(all="ignore"):
        views = [_view(sample, plan, origin, horizon) for origin in origins]
        requests = {k: each for view in views for k, each in _requests(sample, plan, view).items()}
        trainings = train(requests, sample.training, plan.models, horizon, jobs, progress)
    for view in views:
        tested = Pooled(trainings[view.origin, "backtests"], volatility=view.volatility)
        for model in _tested_models(sample, plan):
            tested = _learn_from_backtests(model, sample, plan, view, tested, jobs, progress)
        training, peers = trainings[view.origin, "forecasts"], _peers(sample, plan, view.origin)
        yield view.origin, replace(tested, training=training, peers=peers)


@np.errstate(all="ignore")
def _peers(sample: Sample, plan: Plan, origin: Origin) -> Peers:
    if origin.cut or not (sample.has_new_items and plan.learners):
        return {}
    return forecast_peers(sample.training, plan.forecast.steps(sample.training.calendar))


def _view(sample: Sample, plan: Plan, origin: Origin, horizon: int) -> View:
    cutoff = sample.cutoff(sample.training, origin.cut)._replace(window=origin.window)
    past = cutoff.applied(sample.training)
    size = PanelSize.of(past, sample.panel_points)
    volatility = seasonal_volatility(past, (model.inputs for model in plan.models.values()))
    return View(origin, cutoff, size, size.repeats(horizon), volatility)


def _requests(sample: Sample, plan: Plan, view: View) -> dict[tuple[Origin, str], Request]:
    """The training for an origin's forecasts, and an earlier one for its sample's backtests."""
    origin, calendar = view.origin, sample.training.calendar

    def needed(model: Model) -> list[Model]:
        members = model.parts(plan.models, calendar.periods)
        if model.weighs_members:
            worthy = eligible(model.entrants(plan.models, calendar.periods), view.size)
            members = {name: members[name] for name in worthy}
        return [model, *(each for member in members.values() for each in needed(member))]

    models = [each for model in plan.models.values() for each in needed(model)]
    tested = [each for model in _tested_models(sample, plan) for each in needed(model)]
    date, back = sample.end - origin.cut, view.repeats * plan.forecast.steps(calendar)
    return {
        (origin, "forecasts"): Request(models, sample.early_cutoffs(origin) | {date: view.cutoff}),
        (origin, "backtests"): Request(tested, {date - back: view.cutoff.earlier(back)}),
    }


def _tested_models(sample: Sample, plan: Plan) -> list[Model]:
    """Those that need weights, each after its members, and then the others to be calibrated."""
    members_first = reversed(plan.all_models(sample.training.calendar))
    weighing = [model for model in members_first if model.weighs_members]
    calibrated = [model for model in plan.models.values() if model.intervals == "calibrated"]
    return list({pooled_name(model): model for model in (*weighing, *calibrated)}.values())


@np.errstate(all="ignore")
def _learn_from_backtests(
    model: Model,
    sample: Sample,
    plan: Plan,
    view: View,
    pooled: Pooled,
    jobs: int,
    progress: Progress,
) -> Pooled:
    """`pooled`, with the model's weights if it has members, and with any calibrations of it."""
    calendar, key = sample.training.calendar, pooled_name(model)
    entrants, horizon = model.entrants(plan.models, calendar.periods), plan.forecast.steps(calendar)
    worthy, table, blending = eligible(entrants, view.size), [], None
    if model.intervals == "calibrated" or len(worthy) > 1:
        chunks, window = _chunks(model, sample, plan, view), view.origin.window
        table = backtest_sample(model, list(worthy), chunks, window, plan, pooled, jobs, progress)
    if worthy:
        blending = choose_blending(table, list(worthy.values()), view.size, horizon)
        weights = np.zeros((*blending.weights.shape[:2], len(entrants)))
        spreads, places = np.ones((horizon, len(entrants))), [name in worthy for name in entrants]
        weights[..., places], spreads[:, places] = blending
        pooled = replace(pooled, blendings={**pooled.blendings, key: Blending(weights, spreads)})
    if model.intervals != "calibrated":
        return pooled
    of_steps, *of_totals = calibrate(model, table, blending)
    names = [
        x
        for x, each in plan.models.items()
        if (pooled_name(each), each.intervals) == (key, "calibrated")
    ]
    return replace(
        pooled,
        calibrations={**pooled.calibrations, **dict.fromkeys(names, of_steps)},
        total_calibrations={
            **pooled.total_calibrations,
            **{x: y for x in names for y in of_totals},
        },
    )


def _chunks(model: Model, sample: Sample, plan: Plan, view: View) -> list[SamplePart]:
    """Each repeat is a copy of the series that ends earlier. A textbook kind has one, uncut."""
    calendar = sample.backtesting.calendar
    horizon, sizing = plan.forecast.steps(calendar), plan.sizing(calendar, is_rationed=True)
    cutoff = sample.cutoff(sample.backtesting, view.origin.cut)
    if model.is_pooled and sample.backtesting.lengths.max() > BACKTEST_HISTORY + 2 * horizon:
        cutoff = cutoff._replace(window=BACKTEST_HISTORY + 2 * horizon)
    lags = (horizon * np.arange(view.repeats if model.is_pooled else 1)).tolist()
    copies = [cutoff.earlier(lag).applied(sample.backtesting) for lag in lags]
    models = within(model, plan.models, calendar)
    shares = rations([x for x in models if x.is_costly], copies, horizon, view.origin.window)
    wholes = [
        SamplePart(each, np.full(each.count, lag), ration)
        for each, lag, ration in zip(copies, lags, shares, strict=True)
    ]
    # Copies are far quicker in one batch, but there a member could read a series' own future.
    rest = [each for each in wholes if not each.ration]
    if rest and not any(each.sees_neighbours and not each.is_costly for each in models):
        joined = PanelData.concat([x.data for x in rest]), np.concatenate([x.lags for x in rest])
        wholes = [*(each for each in wholes if each.ration), SamplePart(*joined, {})]
    return [
        SamplePart(data.take(rows), lags[rows], ration)
        for data, lags, ration in wholes
        for rows in split(data, sizing)
    ]


def refresh(
    sample: Sample, plan: Plan, by_origin: Mapping[Origin, Pooled], jobs: int
) -> dict[Origin, Pooled]:
    """What an earlier night learnt, with its learners' view of the panel brought up to date."""
    data, models = sample.training, plan.all_models(sample.training.calendar)

    def of_origin(origin: Origin) -> Pooled:
        past = sample.cutoff(data, origin.cut)._replace(window=origin.window).applied(data)
        training = refreshed(by_origin[origin].training, models, past)
        return replace(by_origin[origin], training=training, peers=_peers(sample, plan, origin))

    return dict(zip(by_origin, in_threads(of_origin, list(by_origin), jobs), strict=True))
