"""Fitting every model to a chunk: members first, and then their blends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nightcast.models.base import Estimator, Model
from nightcast.models.learner import Learner
from nightcast.models.new_items import Peers
from nightcast.models.pretrained import Pretrained
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.design import Shutters
from nightcast.workflow.custom.fitting import FittedCustom, fit_custom
from nightcast.workflow.custom.model import Custom
from nightcast.workflow.distributions.classes import life_and_classes
from nightcast.workflow.ensembles.adjusted import AdjustedFit
from nightcast.workflow.ensembles.adjustment import SHUT, CalendarAdjustment
from nightcast.workflow.ensembles.auto import MEMBERS, Auto, AutoFit
from nightcast.workflow.ensembles.combination import Combination, CombinationFit
from nightcast.workflow.ensembles.local import LocalEnsemble, fit_local
from nightcast.workflow.ensembles.series_weights import (
    backtest_errors,
    recent_span,
    stored_rows,
    weights_in,
)
from nightcast.workflow.fitting.clocked import by_local_clock
from nightcast.workflow.fitting.context import Context, Origin, views
from nightcast.workflow.fitting.estimator_fit import fit_estimator
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.learner_terms import ends_of
from nightcast.workflow.fitting.naming import pooled_name, within
from nightcast.workflow.fitting.stitched import stitched
from nightcast.workflow.fitting.stored_fits import State
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.learnt import Pooled

Made = dict[str, FittedModel]  # by stored name


@dataclass(frozen=True)
class Fits:
    """The user's models, fitted to a chunk as it stood at an origin."""

    data: PanelData
    past: PanelData  # `data` before any window was cut from it
    horizon: int
    models: Mapping[str, Model]
    by_name: dict[str, FittedModel]
    peers: Peers

    @property
    def state(self) -> State:
        return {name: rows for fit in self.by_name.values() for name, rows in fit.state.items()}

    @property
    def tracebacks(self) -> dict[str, str]:
        """By custom model, that of its function's first fault."""
        customs = {x: fit for x, fit in self.by_name.items() if isinstance(fit, FittedCustom)}
        return {x: text for x, fit in customs.items() if (text := fit.own.first_answer.traceback)}

    def within(self, name: str) -> list[Model]:
        return within(self.models[name], self.models, self.data.calendar)


def fit_chunk(
    whole: PanelData,
    origin: Origin,
    horizon: int,
    models: Mapping[str, Model],
    pooled: Pooled,
    start: Start,
) -> Fits:
    past, data = views(whole, origin)
    context = Context(data, past, origin, horizon, models, pooled.training, pooled.weights, start)
    return Fits(data, past, horizon, models, fit_models(models, context), pooled.peers)


def fit_models(
    models: Mapping[str, Model], context: Context, made: Made | None = None
) -> dict[str, FittedModel]:
    """Each is fitted once, however many others use it."""
    made = {} if made is None else made
    for model in _members_first(models, context):
        if (name := context.name_of(model)) not in made:
            made[name] = _fit(model, context, made)
    return {name: made[context.name_of(model)] for name, model in models.items()}


def _members_first(models: Mapping[str, Model], context: Context) -> list[Model]:
    """Estimators lead, since `auto` can use one that the user has asked for anyway."""
    ordered: list[Model] = []
    for model in models.values():
        if isinstance(model, Combination):
            ordered += _members_first(model.parts(context.named, context.data.calendar), context)
        ordered.append(model)
    return sorted(ordered, key=lambda model: not isinstance(model, Estimator))


def _fit(model: Model, context: Context, made: Made) -> FittedModel:
    if isinstance(model, Combination):
        return _fit_combination(model, context, made)
    if isinstance(model, Auto):
        return _fit_auto(model, context, made)
    if isinstance(model, Custom):
        return fit_custom(model, context.data, context.horizon, context.name_of(model))
    if isinstance(model, Learner):
        context = replace(context, data=ends_of(model, context.data).data)
    return _fit_one(model, context)


def _fit_one(model: Model, context: Context) -> FittedModel:
    """A kind that needs none of the user's other models."""
    if isinstance(model, LocalEnsemble):
        return by_local_clock(partial(fit_local, model), context)
    if isinstance(model, Pretrained) and model.is_adjusted:
        return by_local_clock(partial(_fit_adjusted, model), context)
    assert isinstance(model, Estimator)
    fit = partial(fit_estimator, model)
    return by_local_clock(fit, context) if isinstance(model, Learner) else fit(context)


def _fit_adjusted(model: Pretrained, context: Context) -> FittedModel:
    data, priors = context.data, context.training.priors[pooled_name(model.effects)]
    adjustment = CalendarAdjustment(model, data, priors)
    fit = fit_estimator(model, replace(context, data=adjustment.series(data.is_forecast)))
    return AdjustedFit(fit, adjustment, adjustment.ahead(data, context.horizon))


def _fit_auto(model: Auto, context: Context, made: Made) -> FittedModel:
    """Each series takes the weights of its class. A member is fitted only where it has some."""
    ends, period = ends_of(model, context.data), model.period or context.data.calendar.period
    data = ends.data
    life, classes = life_and_classes(data, period, model.regressors, ends.since_change)
    by_class = context.weights[pooled_name(model)][:, : context.horizon]
    scoped = replace(context, data=data, scope=(*context.scope, pooled_name(model)))
    shared = context.training.priors.get(pooled_name(model.effects), {}).get(SHUT, {})
    shutters = Shutters.of(data, model.regressors).borrowing(data, shared)
    as_if_open = replace(scoped, data=shutters.without_last_closure(data, period))
    fits, weights = dict[str, FittedModel](), []
    for k, (name, member) in enumerate(model.parts(context.named, data.calendar).items()):
        if by_class[..., k : k + 1].any():  # the user's have no weights until they have earned them
            weights.append(by_class[classes, :, k])
            if k >= len(MEMBERS):  # the user's, fitted just as it is on its own
                fits |= fit_models({name: member}, context, made)
                continue
            # With regressors, the user's fit of the same kind may have seen a closure.
            ready = None if model.regressors else made.get(context.name_of(member))
            seen = scoped if isinstance(member, LocalEnsemble) else as_if_open
            fits[name] = ready or _fit_some(member, seen, weights[-1].sum(axis=1) > 0)
    return AutoFit(model, context.name_of(model), fits, np.array(weights), life, classes, shutters)


def _fit_some(model: Model, context: Context, wanted: Mask) -> FittedModel:
    rows = np.flatnonzero(wanted) if wanted.any() else np.zeros(1, np.int64)
    part = context.take(rows)
    if not wanted.any():  # it skips one series, so that all chunks store the same columns
        part = replace(part, data=replace(part.data, skipped=np.ones(1, bool)), start=Start())
    fit = _fit_one(model, part)
    if not wanted.any():
        fit.state = {name: np.full_like(stored, np.nan) for name, stored in fit.state.items()}
    return stitched([(rows, fit)], context.data)


def _fit_combination(model: Combination, context: Context, made: Made) -> FittedModel:
    name, members = context.name_of(model), model.parts(context.named, context.data.calendar)
    fits = {each: made[context.name_of(member)] for each, member in members.items()}
    stored, state = context.start.standing(name), State()
    if stored is None:
        errors = None
        if model.weights == "backtest":
            errors, state = _backtest_members(members, context)
        stored = stored_rows(name, model.weigh(list(fits.values()), errors), context)
    return CombinationFit(name, stored, fits, weights_in(stored), state)


def _backtest_members(members: Mapping[str, Model], context: Context) -> tuple[Matrix, State]:
    """Each over the span that suits its period."""

    def tested(model: Model) -> tuple[Matrix, State]:
        span = recent_span(model, context.data.calendar.period)
        return backtest_errors(context, span, lambda then: [fit_models({"": model}, then)[""]])

    errors, states = zip(*map(tested, members.values()), strict=True)
    return np.hstack(errors), {name: rows for state in states for name, rows in state.items()}
