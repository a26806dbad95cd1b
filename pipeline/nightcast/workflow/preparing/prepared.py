"""A chunk's series as a model is given them. Every later stage reads this, so none can differ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nightcast.judgement import SETTLED_CYCLES
from nightcast.models.base import Model, Texts, count_texts
from nightcast.models.effects import Effects, Priors, regress
from nightcast.models.life_cycle import Life, floors_of
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.options import Inputs
from nightcast.series import PanelData
from nightcast.series.design import ClosingValues, Design, Term
from nightcast.series.design.surprises import (
    short_cycle,
    steps_since_change,
    trusted_values,
)
from nightcast.series.panel.holidays import places_of
from nightcast.workflow.preparing.classes import is_slow_count, life_and_classes

LONGEST = 20_000  # the points of a series that the regression reads
CHANGED = (
    "Its level changed over fourfold, as with a new unit or a reset. Once that has lasted a cycle, "
    "earlier points are left out. Steps since then"
)
WOKEN = "Its sales began after a long run of zeros, and are too few to show a level. Sales so far"


@dataclass(frozen=True)
class Prepared:
    """What is not a field is worked out when it is first read, and then kept."""

    data: PanelData  # with the usable values
    period: int
    since_change: Ints  # the steps since a lasting change of level, or 0
    trust: Floats | None = None  # in each point, from 0 to 1. None for a model that is not guarded
    inputs: Inputs = field(default_factory=Inputs)  # what may explain a closure or a surprise
    closing: ClosingValues = field(default_factory=ClosingValues)
    priors: Priors = field(default_factory=dict)  # what the panel says of the effects

    @classmethod
    def as_given(cls, data: PanelData) -> "Prepared":
        """For a textbook kind or a user's function, which get every value as it was read."""
        return cls(data, data.calendar.period, np.zeros(data.count, np.int64))

    @classmethod
    def of(
        cls,
        data: PanelData,
        model: Model,
        closures: Mapping[str, Floats] | None = None,
        priors: Priors | None = None,
    ) -> "Prepared":
        """For a guarded kind. `closures` are the values that close the panel's other series."""
        inputs, ragged = model.inputs, data.ragged
        if data.stockouts is not None and inputs.known:  # it is promotions that sell out
            data = data.with_demand([_bands(data, name) for name in inputs.known])
        closing = ClosingValues.of(data, inputs.known).borrowing(data, closures or {})
        trust, values = trusted_values(data, closing.past(data), inputs)
        since = steps_since_change(_with_values(data, values), inputs)
        # Until a change has lasted a cycle it may be a short spell, and there is little else.
        if (has_lasted := since >= short_cycle(data.calendar)).any():
            is_before = ragged.positions < ragged.repeat(has_lasted * (data.lengths - since))
            values, trust = np.where(is_before, np.nan, values), np.where(is_before, 1, trust)
        period = model.period or data.calendar.period
        return cls(_with_values(data, values), period, since, trust, inputs, closing, priors or {})

    @property
    def is_guarded(self) -> bool:
        return self.trust is not None

    def take(self, rows: Ints) -> "Prepared":
        """These series, in order."""
        if len(rows) == self.data.count:
            return self
        return replace(
            self,
            data=self.data.take(rows),
            since_change=self.since_change[rows],
            trust=None if self.trust is None else self.trust[np.isin(self.data.ragged.rows, rows)],
            closing=self.closing.take(rows),
        )

    # Closed times

    @cached_property
    def closed_past(self) -> Mask:
        """The points whose zeros a regressor explains. Closed weekdays have no values at all."""
        return self.closing.past(self.data)

    def closed_ahead(self, horizon: int) -> Mask:
        """Series x step, by the week or by a regressor."""
        return self.data.closed_ahead(horizon) | self.closing.ahead(self.data, horizon)

    def without_last_closure(self) -> "Prepared":
        """A closure that has lasted over a period, and still does, would look like a collapse."""
        if not self.closing.tables:
            return self
        data, ragged = self.data, self.data.ragged
        is_open = ~self.closed_past & ~np.isnan(data.values)
        last_open = ragged.maximum(np.where(is_open, ragged.positions, -1))
        is_long = data.lengths - 1 - last_open > self.period
        hidden = (ragged.positions > ragged.repeat(last_open)) & ragged.repeat(is_long)
        return self.without(hidden & self.closed_past)

    def without(self, points: Mask) -> "Prepared":
        values = np.where(points, np.nan, self.data.values)
        return replace(self, data=_with_values(self.data, values)) if points.any() else self

    # Class, launch and ending

    @property
    def life(self) -> Life:
        return self._life_and_classes[0]

    @property
    def classes(self) -> Ints:
        return self._life_and_classes[1]

    @cached_property
    def is_count(self) -> Mask:
        return is_slow_count(self.life.values, self.data.ragged)

    @cached_property
    def floor(self) -> Matrix:
        return floors_of(self.data.values, self.data.ragged)[:, None]

    @cached_property
    def _life_and_classes(self) -> tuple[Life, Ints]:
        return life_and_classes(self.data, self.period, self.closed_past, self.since_change)

    # Effects of regressors and dates

    @cached_property
    def design(self) -> Design:
        inputs, places = self.inputs, places_of(self.inputs, self.data)
        return Design(self.data, self.life.values, self.period, inputs.known, inputs.past, places)

    @cached_property
    def regressed(self) -> Mask:
        """The points that the regression reads."""
        return self.data.ragged.positions >= self.data.ragged.repeat(self.data.lengths - LONGEST)

    @cached_property
    def past_terms(self) -> list[Term]:
        ragged, points = self.data.ragged, self.regressed
        return list(self.design.terms(self.data, ragged.rows[points], ragged.positions[points]))

    @cached_property
    def effects(self) -> Effects:
        ragged = self.data.ragged
        alive = ragged.positions < ragged.repeat(ragged.lengths - self.life.ended)
        values = np.where(alive, self.life.values, np.nan)[self.regressed]
        latest = Ragged.of_lengths(np.minimum(ragged.lengths, LONGEST))
        return regress(values, latest, self.past_terms, self.design.spacing, self.priors)

    # What the mable says

    @property
    def is_unsettled(self) -> Mask:
        """The series whose level is too new to be relied on."""
        since, settled = self.since_change, SETTLED_CYCLES * short_cycle(self.data.calendar)
        return ((since > 0) & (since < settled)) | (self.life.first_sales > 0)

    def notes(self) -> Iterator[Texts]:
        trust, tally = self.trust, self.data.ragged.tally
        if trust is not None:
            yield count_texts(tally(trust == 0), "Values set aside as wild")
            yield count_texts(tally((trust > 0) & (trust < 1)), "Values drawn in as somewhat wild")
            yield count_texts(self.since_change, CHANGED)
            yield count_texts(self.life.first_sales, WOKEN)


@np.errstate(all="ignore")
def _bands(data: PanelData, name: str) -> Ints:
    """A regressor's categories, or how many sds it is from its series' mean, counted from zero."""
    values, ragged = data.regressors[name], data.ragged
    if name in data.categories:
        return np.nan_to_num(values).astype(np.int64) + 1
    apart = values - ragged.repeat(ragged.mean(values))
    scores = np.nan_to_num(apart / ragged.repeat(ragged.root_mean_square(apart)))
    return np.rint(scores.clip(-2, 2)).astype(np.int64) + 2


def _with_values(data: PanelData, values: Floats) -> PanelData:
    return data if values is data.values else replace(data, values=values, as_read=data.actuals)
