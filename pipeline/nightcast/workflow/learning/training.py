"""Training the members that learn across the panel, once for each date that they are needed at."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import call
from typing import Any, NamedTuple, TypeVar, cast

from nightcast.models.base import Model
from nightcast.models.batch import Batch
from nightcast.models.effects import Priors
from nightcast.models.learner import Learner, Trained
from nightcast.numerics.jit import Floats
from nightcast.processes.progress import Progress, Stage, counter
from nightcast.processes.threads import in_threads, thread_count
from nightcast.series import PanelData
from nightcast.series.design import ClosingValues
from nightcast.series.panel.local_clock import LocalClock
from nightcast.workflow.blending.series_weights import recent_span
from nightcast.workflow.fitting.context import Learners, Training
from nightcast.workflow.fitting.estimation import Estimation
from nightcast.workflow.fitting.naming import inputs_name, pooled_name, within
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.learning.sample import Cutoff
from nightcast.workflow.members.adjustment import panel_priors
from nightcast.workflow.preparing.prepared import Prepared

POOLED_POINTS = 200_000

Key = TypeVar("Key")


class Request(NamedTuple):
    """A `Training` that is wanted."""

    models: Sequence[Model]  # with all their members
    cutoffs: Mapping[int, Cutoff]  # by date: the panel's, after any for series that end earlier


def train(
    requests: Mapping[Key, Request],
    sample: PanelData,
    named: Mapping[str, Model],
    horizon: int,
    jobs: int,
    progress: Progress,
) -> dict[Key, Training]:
    """Requests often share a cutoff, as one origin's backtests do with the origin before."""
    before = {key: _for_combinations(each, named, sample) for key, each in requests.items()}
    wanted = {
        (pooled_name(model), cutoff): model
        for request in (*requests.values(), *before.values())
        for model in _learners(request.models)
        for cutoff in request.cutoffs.values()
    }
    advance = counter(progress, Stage("Training", 0, len(wanted), "models"))
    spare = max(thread_count(jobs) // max(len(wanted), 1), 1)  # more would only cost memory

    def trained_at(key: tuple[str, Cutoff]) -> Trained:
        model, cutoff = wanted[key], key[1].at_weeks_end(sample, horizon)
        batch = _batch(model, cutoff.applied(sample))
        result = model.train(batch, horizon, lambda tasks: in_threads(call, tasks, spare))
        if cutoff != key[1]:
            result = _refreshed(model, result, key[1].applied(sample))
        advance(1)
        return result

    def learners_for(request: Request) -> Learners:
        return {
            name: {date: trained[name, cutoff] for date, cutoff in request.cutoffs.items()}
            for name in map(pooled_name, _learners(request.models))
        }

    trained = _each(trained_at, wanted, jobs)
    guarded = {key: _guarded(each) for key, each in requests.items()}
    alike = {key: model for each in guarded.values() for key, model in each.items()}
    regressed = {key for each in requests.values() for key in _guarded(each, with_effects=True)}

    def shared_at(key: tuple[str, Cutoff]) -> tuple[Priors, dict[str, Floats]]:
        """What the panel says of the effects, and which values close its series."""
        some, model = _some(key[1].applied(sample)), alike[key]
        priors = panel_priors(Prepared.of(some, model)) if key in regressed else {}
        return priors, ClosingValues.of(some, model.inputs.known).shared(some)

    shared = _each(
        shared_at, [k for k, x in alike.items() if k in regressed or x.inputs.known], jobs
    )
    return {
        key: Training(
            learners_for(request),
            learners_for(before[key]),
            priors={x[0]: shared[x][0] for x in guarded[key] if x in shared},
            closures={x[0]: shared[x][1] for x in guarded[key] if x in shared},
        )
        for key, request in requests.items()
    }


def refreshed(training: Training, models: Sequence[Model], sample: PanelData) -> Training:
    """An earlier night's, with each learner's latest training brought up to tonight's sample."""
    learners = dict(training.learners)
    for name, model in {pooled_name(each): each for each in _learners(models)}.items():
        if by_date := learners.get(name):
            latest = _refreshed(model, by_date[max(by_date)], sample)
            learners[name] = {**by_date, max(by_date): latest}
    return replace(training, learners=learners)


def _refreshed(model: Learner, trained: Trained, sample: PanelData) -> Trained:
    plain = model.model_copy(update={"regressors": (), "holidays": None, "holidays_by": None})
    return model.refreshed(trained, _batch(plain, sample))


def _for_combinations(request: Request, named: Mapping[str, Model], sample: PanelData) -> Request:
    """A combination that backtests a learner needs it trained before those backtests begin."""
    calendar = sample.calendar
    parts = (x.parts(named, calendar.periods) for x in request.models if x.tests_members)
    tested = [member for each in parts for member in each.values()]
    span = max((recent_span(member, calendar.period) for member in tested), default=0)
    models = (each for member in tested for each in within(member, named, calendar))
    cutoffs = {date - span: cutoff.earlier(span) for date, cutoff in request.cutoffs.items()}
    return Request([model for model in models if model in request.models], cutoffs)


def _learners(models: Iterable[Model]) -> list[Learner]:
    return [cast(Learner, model) for model in models if model.is_trained]


def _guarded(request: Request, with_effects: bool = False) -> dict[tuple[str, Cutoff], Model]:
    """By the name of their inputs, and by the panel's cutoff."""
    cutoff, models = request.cutoffs[max(request.cutoffs)], request.models
    wanted = (x for x in models if (x.takes_out_effects if with_effects else x.is_guarded))
    return {(inputs_name(model), cutoff): model for model in wanted}


def _some(sample: PanelData) -> PanelData:
    """Evenly spaced series, whose design matrix fits in memory."""
    return sample.take(slice(None, None, -(-len(sample.values) // POOLED_POINTS)))


def _batch(model: Learner, sample: PanelData) -> Batch:
    data = Prepared.of(sample, model).data
    data = clock.even(data, 1) if (clock := LocalClock.of(data)) else data
    return Estimation(model, data, Start(), None).on_model_scale()


def _each(work: Callable[[Any], Any], keys: Iterable[Any], jobs: int) -> dict[Any, Any]:
    distinct = list(dict.fromkeys(keys))
    return dict(zip(distinct, in_threads(work, distinct, jobs), strict=True))
