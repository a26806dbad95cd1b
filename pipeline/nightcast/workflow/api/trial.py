"""Loading weights and tables, and trying custom models, before anything relies on them."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from nightcast.series import Calendar, PanelData
from nightcast.workflow.custom.trial import gives_quantiles
from nightcast.workflow.fitting.context import END, Context
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.fits import context_at
from nightcast.workflow.imported.kind import Table
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan

log = logging.getLogger("nightcast")

MOST_CHUNKS = 5


def tried(plan: Plan, chunk: Callable[[int], PanelData], chunks: int, calendar: Calendar) -> Plan:
    """A function that gives only means is calibrated, as is any combination that it is in."""
    for model in plan.models.values():
        model.load()
    some = np.unique(np.linspace(0, chunks - 1, MOST_CHUNKS).astype(int)).tolist()
    customs = {name: model.with_new_workers() for name, model in plan.customs.items()}
    tables = {name: model.read_afresh() for name, model in plan.imported.items()}
    models, horizon = {**plan.models, **customs, **tables}, plan.forecast.steps(calendar)
    for name, model in tables.items():
        _check_origins(name, model, chunk(0), plan)

    def context(number: int) -> Context:
        return context_at(chunk(number), END, horizon, models, Pooled(), Start())

    bare = [x for x, model in customs.items() if not gives_quantiles(x, model, map(context, some))]

    def holds_bare(name: str) -> bool:
        """A model that weighs its members also makes their spreads fit."""
        members = () if models[name].weighs_members else models[name].named_members
        return name in bare or any(map(holds_bare, members))

    for name, model in models.items():
        if model.intervals == "normal" and holds_bare(name):
            models[name] = model.model_copy(update={"intervals": "calibrated"})
    return replace(plan, models=models)


def _check_origins(name: str, model: Table, data: PanelData, plan: Plan) -> None:
    """A table that shares no origin with the backtests would be scored on nothing."""
    written, ticks = model.sheet_for(data).origins
    cuts = [x.cut for x in plan.accuracy.test_origins(plan.forecast.steps(data.calendar))]
    if cuts and not np.isin(np.subtract.outer(data.ends - 1, cuts), ticks).any():
        row = int(data.ends.argmax())
        ours = data.times([row], [data.lengths[row] - 1 - cuts[-1]]).item()
        theirs = f"Its latest is {written[int(ticks.argmax())]}" if len(ticks) else "It is empty"
        log.warning(
            f"The table of {name} has none of the backtests' origins, so it is not scored. "
            f"{theirs}, and theirs is {ours}. An origin is the last time seen. Make them meet, "
            "by forecast.horizon and accuracy.step."
        )


def log_tracebacks(tracebacks: Mapping[str, str]) -> None:
    for name, text in tracebacks.items():
        log.warning(
            f"The function of {name} failed for some series, which fell back, or did in a "
            f"backtest. The mable's notes name the first kind. For one of them:\n{text.rstrip()}"
        )
