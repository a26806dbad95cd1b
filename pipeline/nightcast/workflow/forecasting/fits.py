"""Fitting every model to a chunk, as it stood at an origin."""

from collections.abc import Mapping
from dataclasses import dataclass

from nightcast.models.base import Model
from nightcast.models.new_items import Peers
from nightcast.series import PanelData
from nightcast.workflow.fitting.context import Context, Origin, views
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.naming import within
from nightcast.workflow.fitting.stored_fits import State
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.kinds import fit_kind
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.preparing.prepared import Prepared


@dataclass(frozen=True)
class Fits:
    """The user's models, fitted to a chunk."""

    data: PanelData
    past: PanelData  # `data` before any window was cut from it
    horizon: int
    models: Mapping[str, Model]
    by_name: dict[str, FittedModel]
    peers: Peers

    @property
    def state(self) -> State:
        return {name: rows for fit in self.by_name.values() for name, rows in fit.state.items()}

    def within(self, name: str) -> list[Model]:
        return within(self.models[name], self.models, self.data.calendar)


def context_at(
    whole: PanelData,
    origin: Origin,
    horizon: int,
    models: Mapping[str, Model],
    pooled: Pooled,
    start: Start,
) -> Context:
    past, data = views(whole, origin)
    learnt = pooled.training, pooled.blendings
    return Context(Prepared.as_given(data), past, origin, horizon, models, *learnt, start, fit_kind)


def fit_chunk(context: Context, peers: Peers) -> Fits:
    by_name = {name: context.fit(model) for name, model in context.named.items()}
    return Fits(context.data, context.past, context.horizon, context.named, by_name, peers)
