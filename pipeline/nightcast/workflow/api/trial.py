"""Loading weights, and trying custom models on a few series, before anything relies on them."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from nightcast.series import Calendar, PanelData
from nightcast.workflow.custom.trial import gives_quantiles
from nightcast.workflow.fitting.context import END, Context
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.fits import context_at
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
    models, horizon = {**plan.models, **customs}, plan.forecast.steps(calendar)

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


def log_tracebacks(tracebacks: Mapping[str, str]) -> None:
    for name, text in tracebacks.items():
        log.warning(
            f"The function of {name} failed for some series, which fell back, or did in a "
            f"backtest. The mable's notes name the first kind. For one of them:\n{text.rstrip()}"
        )
