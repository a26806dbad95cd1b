"""Fitting the kinds that are trained on a panel, or were trained before: `boost`, `pretrained`."""

from dataclasses import replace
from functools import partial

from nightcast.models.learner import Learner
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimator_fit import EstimatorFit, estimated_afresh
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.naming import pooled_name
from nightcast.workflow.fitting.stored_fits import AGE, MODE
from nightcast.workflow.members.adjusted import AdjustedFit
from nightcast.workflow.members.adjustment import CalendarAdjustment
from nightcast.workflow.members.clocked import by_local_clock


def fit_learner(model: Learner, context: Context) -> FittedModel:
    context = context.prepared_for(model)
    context = replace(context, prepared=context.prepared.without_last_closure())
    fit = _fit_adjusted if model.takes_out_effects else _fit
    return by_local_clock(partial(fit, model), context)


def _fit_adjusted(model: Learner, context: Context) -> FittedModel:
    adjustment, data = CalendarAdjustment(context.prepared), context.data
    if adjustment.is_idle:
        return _fit(model, context)
    fit = _fit(model, context.with_data(adjustment.series(data.is_forecast)))
    return AdjustedFit(fit, adjustment, adjustment.ahead(data, context.horizon))


def _fit(model: Learner, context: Context) -> FittedModel:
    training = context.training
    if trainings := training.learners.get(pooled_name(model)):
        model = model.given(trainings)
    estimation, estimated = estimated_afresh(model, context)
    estimated.stored[:, MODE], estimated.stored[:, AGE] = training.mode, training.age
    return EstimatorFit(estimation, estimated, context)
