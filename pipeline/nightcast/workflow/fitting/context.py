"""All that a fit is made from, as one plain value that is handed down to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.base import Model
from nightcast.models.effects import Priors
from nightcast.models.learner import Trained
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.series import PanelData, as_of
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.naming import inputs_name, stored_name
from nightcast.workflow.fitting.stored_fits import Mode
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.preparing.prepared import Prepared

Learners = Mapping[str, Mapping[int, Trained]]  # by name, then by the tick that its data end at


class Origin(NamedTuple):
    """Where a forecast starts: `cut` points before each series' end, after `window` at most."""

    cut: int = 0
    window: int | None = None


END = Origin()


@dataclass(frozen=True)
class Training:
    """What the members of a fit take from the whole panel."""

    learners: Learners = field(default_factory=dict)
    earlier_learners: Learners = field(default_factory=dict)  # for a combination's backtests
    priors: Mapping[str, Priors] = field(default_factory=dict)  # of the effects, by `inputs_name`
    closures: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)  # likewise
    mode: Mode = Mode.search  # how the run came by it
    age: int = 0  # the updates that have reused it

    def prepare(self, data: PanelData, model: Model) -> Prepared:
        if not model.is_guarded:
            return Prepared.as_given(data)
        name = inputs_name(model)
        return Prepared.of(data, model, self.closures.get(name), self.priors.get(name))


class Blending(NamedTuple):
    """What backtests have shown of an `auto`'s members."""

    weights: np.ndarray  # class x step x member
    spreads: Matrix  # step x member: the factor that makes each member's spread fit its errors


@dataclass(frozen=True)
class Context:
    prepared: Prepared  # the series to fit
    past: PanelData  # all that was known of them at the origin, whatever its window
    origin: Origin
    horizon: int
    named: Mapping[str, Model]  # the user's models, which a combination names
    training: Training
    blendings: Mapping[str, Blending]  # of each `auto`, by name
    start: Start
    fit_kind: Callable[[Model, "Context"], FittedModel]  # the registry's way to fit any kind
    scope: tuple[Any, ...] = ()  # sets the names of a member's fits apart from the user's
    afforded: Ints | None = None  # if a costly model is rationed, the key hashes of its series

    @property
    def data(self) -> PanelData:
        return self.prepared.data

    def fit(self, model: Model) -> FittedModel:
        """A model is fitted once, however many others use it."""
        if (name := self.name_of(model)) not in self._fits:
            self._fits[name] = self.fit_kind(model, self)
        return self._fits[name]

    def prepared_for(self, model: Model) -> "Context":
        """Series are prepared once for the same inputs, and `auto`'s members take its own."""
        if self.prepared.is_guarded or not model.is_guarded:
            return self
        if (name := inputs_name(model)) not in self._prepared:
            self._prepared[name] = self.training.prepare(self.data, model)
        return replace(self, prepared=self._prepared[name])

    def with_data(self, data: PanelData) -> "Context":
        """For a model that is to take these values as they are."""
        return replace(self, prepared=Prepared.as_given(data))

    def earlier(self, steps: int) -> "Context":
        """For a backtest that a model makes of its members. Its series are not yet prepared."""
        past, data = views(self.past, Origin(steps, self.origin.window))
        return replace(
            self.with_data(data),
            past=past,
            origin=self.origin._replace(cut=self.origin.cut + steps),
            training=replace(self.training, learners=self.training.earlier_learners),
        )

    def take(self, rows: Ints) -> "Context":
        if len(rows) == self.data.count:
            return self
        prepared = self.prepared.take(rows)
        past = prepared.data if self.past is self.data else self.past.take(rows)
        return replace(self, prepared=prepared, past=past, start=self.start.take(rows))

    def name_of(self, model: Model) -> str:
        return stored_name(model, self.named, self.data, *self.origin, *self.scope)

    @cached_property
    def _fits(self) -> dict[str, FittedModel]:
        return {}

    @cached_property
    def _prepared(self) -> dict[str, Prepared]:
        return {}


def views(whole: PanelData, origin: Origin) -> tuple[PanelData, PanelData]:
    """The series as they were known at an origin, and the part of that which is fitted."""
    ends = whole.ends - origin.cut
    past = as_of(whole, ends) if origin.cut else whole
    return past, as_of(whole, ends, origin.window) if origin.window else past


def held_out(whole: PanelData, past: PanelData, cut: int, horizon: int) -> Matrix:
    """The values that followed `past`, which lacks `cut` points. NaN where nothing is to score."""
    rows, first = np.arange(whole.count)[:, None], whole.lengths[:, None] - cut
    positions = first + np.arange(horizon)
    # A series that has since reopened was forecast as zero, if closed times get a row at all.
    closed = past.closed_ahead(horizon)
    if whole.gaps_are_zero:
        closed &= whole.is_closed(rows, positions)
    unscored = (first <= 0) | closed | whole.is_ignored(rows, positions)
    if past.succession is not None:
        unscored |= whole.starts[:, None] + positions < past.succession.select("opens").to_numpy()
    return np.where(unscored, np.nan, whole.ragged.at(whole.demand, positions))


def telling_actuals(data: PanelData, past: PanelData, cut: int, horizon: int) -> Matrix:
    """`held_out`, except where under half of a series came before: that says little of it.

    A sum's are of the members that its model was given.
    """
    actual = np.where(data.lengths[:, None] >= 2 * cut, held_out(data, past, cut, horizon), np.nan)
    if data.is_sum is None:
        return actual
    first, scales = data.lengths[:, None] - cut, data.scales
    modelled = data.ragged.at(data.values, first + np.arange(horizon))
    growth = 1 if scales is None else data.ragged.at(scales, first - 1)
    return np.where(data.is_sum[:, None] & ~np.isnan(actual), modelled / growth, actual)
