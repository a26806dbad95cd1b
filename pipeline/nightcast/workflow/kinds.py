"""The registry of kinds: their names, and what fits each. Nothing else asks a model's kind."""

from collections.abc import Callable, Mapping
from typing import Any

from nightcast.errors import InputError
from nightcast.models.base import Estimator, Model
from nightcast.models.boost import Boost
from nightcast.models.learner import Learner
from nightcast.models.pretrained import Pretrained
from nightcast.models.registry import ESTIMATORS, parse_model
from nightcast.models.stl import STL
from nightcast.workflow.chronos.kind import Chronos
from nightcast.workflow.custom.kind import Custom
from nightcast.workflow.ensembles.auto import Auto, fit_auto
from nightcast.workflow.ensembles.combination import Combination, fit_combination
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimator_fit import fit_estimator
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.member import Member, fit_member
from nightcast.workflow.imported.kind import Table, fit_table
from nightcast.workflow.members.learners import fit_learner
from nightcast.workflow.members.local import LocalEnsemble, fit_local

KINDS: dict[str, type[Model]] = ESTIMATORS | {
    model.kind: model
    for model in (STL, Boost, Pretrained, Chronos, Combination, Auto, Custom, Table)
}
FITTERS: dict[type, Callable[[Any, Context], FittedModel]] = {
    Auto: fit_auto,
    Combination: fit_combination,
    LocalEnsemble: fit_local,
    Learner: fit_learner,
    Table: fit_table,
    Member: fit_member,
    Estimator: fit_estimator,
}


def fit_kind(model: Model, context: Context) -> FittedModel:
    """By the fitter of the model's nearest class that has one."""
    return next(FITTERS[kind] for kind in type(model).__mro__ if kind in FITTERS)(model, context)


def parse_models(tables: Mapping[str, Any]) -> dict[str, Model]:
    """The models of a config's `[models]`; with none, an automatic ARIMA."""
    models = {}
    for name, table in (tables or {"arima": {}}).items():
        try:
            models[name] = parse_model(name, table, KINDS)
        except InputError as error:
            raise InputError(f"[models.{name}] {error}") from None
    return models
