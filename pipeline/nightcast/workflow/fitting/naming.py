"""What a model is made of, and the names that follow from that."""

from collections.abc import Mapping
from typing import Any

from nightcast.models.base import Model
from nightcast.series import Calendar, PanelData
from nightcast.workflow.fitting.stored_fits import fit_name


def handed_down(model: Model, member: Model) -> Model:
    """The member with the model's transformation, period and outliers, where it has none."""
    options: dict[str, Any] = {"outliers": model.outliers or member.outliers}
    options["period"] = member.period or model.period
    if member.transform is None and not member.reads_plain_columns:
        options |= {"transform": model.transform, "box_cox_lambda": model.box_cox_lambda}
    return member.model_copy(update=options)


def within(model: Model, named: Mapping[str, Model], calendar: Calendar) -> list[Model]:
    """The model, its members, and theirs."""
    members = model.parts(named, calendar.periods).values()
    return [model, *(each for member in members for each in within(member, named, calendar))]


def stored_name(model: Model, named: Mapping[str, Model], data: PanelData, *place: Any) -> str:
    """Under which a run keeps the model's fit. `place` is its origin, and then any scope."""
    identity, calendar = _identity(model, named, data), data.calendar
    return fit_name(model.kind, identity, calendar.interval, calendar.period, *place)


def pooled_name(model: Model) -> str:
    """Under which what is learnt for the model across the panel is kept."""
    return fit_name(model.kind, _options(model))


def inputs_name(model: Model) -> str:
    """Models with the same inputs and period have their series prepared alike."""
    return fit_name("inputs", model.inputs, model.period)


def borrows_the_period(model: Model) -> bool:
    """Up to format 3 such a model had no seasonal terms, so those runs' fits cannot serve it."""
    return model.period == 1 and bool(model.regression and model.regression.follows_the_period)


def _identity(model: Model, named: Mapping[str, Model], data: PanelData) -> dict[str, Any]:
    """All that decides a fit. Stored fits are found by its hash, so its keys stay as they are."""
    options, columns = _options(model), model.inputs.columns
    if categories := [data.categories[name] for name in columns if name in data.categories]:
        options["words"] = categories  # each is a term
    if borrows_the_period(model):
        options["cycles"] = data.calendar.periods
    if members := model.parts(named, data.calendar.periods).values():
        options["parts"] = [[each.kind, _identity(each, named, data)] for each in members]
    return options


def _options(model: Model) -> dict[str, Any]:
    """Neither how its intervals are made, nor whether a stand-in is published, changes a fit."""
    return {x: y for x, y in model.changed_options().items() if x not in ("intervals", "fallback")}
