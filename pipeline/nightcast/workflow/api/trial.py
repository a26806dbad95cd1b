"""Trying the custom models on a few series, before anything relies on them."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from nightcast.series import Calendar, PanelData
from nightcast.workflow.custom.fitting import gives_quantiles
from nightcast.workflow.ensembles.auto import Auto
from nightcast.workflow.ensembles.combination import Combination
from nightcast.workflow.plan import Plan

log = logging.getLogger("nightcast")

MOST_CHUNKS = 5


def tried(plan: Plan, chunk: Callable[[int], PanelData], chunks: int, calendar: Calendar) -> Plan:
    """A function that gives only means is calibrated, as is any combination that it is in."""
    some = np.unique(np.linspace(0, chunks - 1, MOST_CHUNKS).astype(int)).tolist()
    bare = [
        name
        for name, model in plan.customs.items()
        if not gives_quantiles(name, model, map(chunk, some), plan.forecast.steps(calendar))
    ]

    def holds_bare(name: str) -> bool:
        model = plan.models[name]
        members = model.members if isinstance(model, Auto | Combination) else ()
        return name in bare or any(map(holds_bare, members))

    models = dict(plan.models)
    for name, model in plan.models.items():
        if model.intervals == "normal" and not isinstance(model, Auto) and holds_bare(name):
            models[name] = model.model_copy(update={"intervals": "calibrated"})
    return replace(plan, models=models)


def log_tracebacks(tracebacks: Mapping[str, str]) -> None:
    for name, text in tracebacks.items():
        log.warning(
            f"The function of {name} failed for some series, which fell back, or did in a "
            f"backtest. The mable's notes name the first kind. For one of them:\n{text.rstrip()}"
        )
