"""The `auto` kind: a list of members, blended by weights that are learnt across the panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from nightcast.models import keywords
from nightcast.models.base import Entrant, Model, Names, Texts
from nightcast.models.boost import Boost
from nightcast.models.pretrained import Pretrained
from nightcast.models.regression import FindsEffects
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.design.surprises import short_cycle
from nightcast.workflow.blending.blend import Blend, Part, Weights
from nightcast.workflow.chunking import whole_groups
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.naming import handed_down, pooled_name
from nightcast.workflow.fitting.stored_fits import HEADER
from nightcast.workflow.members.local import LocalEnsemble
from nightcast.workflow.preparing.classes import SeriesClass

# The priors are near even, since no member wins everywhere.
MEMBERS = {
    "local": Entrant(LocalEnsemble(), prior=0.25),
    "pretrained": Entrant(Pretrained(), prior=0.4),
    "boost": Entrant(Boost(), prior=0.35),
}
_INPUTS = ("regressors", "past_regressors", "holidays", "holidays_by")


@keywords.documented(keywords.Auto)
class Auto(FindsEffects):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"
    is_guarded = is_pooled = weighs_members = knows_own_doubt = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"
    members: Names = ()  # other models, which are weighed beside its own

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Auto]) -> None: ...

    @property
    def named_members(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.members))

    def entrants(
        self, named: Mapping[str, Model], periods: tuple[float, ...]
    ) -> dict[str, Entrant]:
        """Its own members, and then the user's, each under a name that no other is listed by."""
        entrants = {}
        for name, (model, prior) in MEMBERS.items():
            inputs = {x: getattr(self, x) for x in _INPUTS if x in type(model).model_fields}
            entrants[name] = Entrant(handed_down(self, model).model_copy(update=inputs), prior)
        taken = {part for each in entrants.values() for part in each.model.parts(named, periods)}
        for member in self.named_members:
            name = member
            while name in taken or name in entrants:
                name += " (yours)"
            entrants[name] = Entrant(named[member], named[member].prior)
        return entrants


def fit_auto(model: Auto, context: Context) -> FittedModel:
    """Each series takes the weights of its class. A member is fitted only where it has some."""
    own, blending = context.prepared_for(model), context.blendings[pooled_name(model)]
    weights = weights_of_series(blending.weights, own.prepared.classes, context.horizon)
    names = model.entrants(context.named, context.data.calendar.periods)
    weights = _after_silence(weights, [x.model.follows_peers for x in names.values()], context.data)
    wanted = {name: each.any(axis=1) for name, each in zip(names, weights, strict=True)}
    parts, used = fit_entrants(model, context, wanted), weights.any(axis=(1, 2))
    stands = [x.spread(x.fit.is_sound(), False) for x in parts.values()]
    is_exact = [x.spread(x.fit.fits_exactly(), False) for x in parts.values()]
    final = standing_weights(weights[used], stands, is_exact, own.prepared.classes)
    return AutoFit(
        context.name_of(model), parts, final, blending.spreads[: context.horizon, used], own
    )


def fit_entrants(model: Model, context: Context, wanted: Mapping[str, Mask]) -> dict[str, Part]:
    """Each for the series that want it. The user's models are fitted as they are on their own."""
    own = replace(context.prepared_for(model), scope=(*context.scope, pooled_name(model)))
    parts = {}
    for name, member in model.parts(context.named, context.data.calendar.periods).items():
        if name in wanted and wanted[name].any():
            rows = whole_groups(wanted[name], member.group_size)
            if name in MEMBERS:
                parts[name] = Part(own.take(np.flatnonzero(rows)).fit(member), rows)
            else:
                parts[name] = Part.whole(context.fit(member))
    return parts


def weights_of_series(by_class: np.ndarray, classes: Ints, horizon: int) -> np.ndarray:
    """Member x series x step."""
    return np.ascontiguousarray(by_class[classes, :horizon].transpose(2, 0, 1))


def _after_silence(weights: np.ndarray, follows_peers: list[bool], data: PanelData) -> np.ndarray:
    """With each cycle that a series has been silent, the members that know nothing of it fade.

    No backtest could show this, since there the series have reported.
    """
    seen = np.where(np.isnan(data.actuals), -1, data.ragged.positions)  # an absent zero is a value
    if not (silence := data.lengths - 1 - data.ragged.maximum(seen)).any():
        return weights
    fading = 1 / (1 + silence / short_cycle(data.calendar)) ** 2
    faded = weights * np.where(np.array(follows_peers)[:, None], 1, fading)[:, :, None]
    return np.where(silence[:, None] > 0, faded / faded.sum(axis=0), weights)


def standing_weights(
    weights: np.ndarray, stands: Sequence[Mask], is_exact: Sequence[Mask], classes: Ints
) -> Weights:
    """A member that fell back leaves its weight to the others. One that is exact takes it all."""
    counts = np.array(stands)
    for k, exact in enumerate(is_exact):
        takes_all = exact & (classes != SeriesClass.ended) & weights[k].all(axis=1)
        counts[:, takes_all] = (np.arange(len(counts)) == k)[:, None]
    left = weights * counts[:, :, None]
    return Weights(np.where(left.any(axis=0), left / left.sum(axis=0), weights))


def blended(
    forecasts: Sequence[Forecast], weights: Weights, spreads: Matrix, is_count: Mask
) -> Forecast:
    """`auto`'s forecast from its members', both tonight and in the table of backtests."""
    fitting = [each.widened(factors) for each, factors in zip(forecasts, spreads.T, strict=True)]
    return replace(weights.blend(fitting), whole=is_count)


class AutoFit(Blend):
    def __init__(
        self, name: str, parts: dict[str, Part], weights: Weights, spreads: Matrix, context: Context
    ) -> None:
        headers = np.array([part.spread(part.fit.stored[:, :HEADER]) for part in parts.values()])
        first_used = weights.table.any(axis=2).argmax(axis=0)
        stored = headers[first_used, np.arange(len(first_used))]
        super().__init__(name, stored, parts, weights, context)
        self._spreads = spreads

    def notes(self) -> Texts:
        return self._first_note()

    def summary(self) -> dict[str, NDArray[Any]]:
        names = np.array([each.name for each in SeriesClass], dtype=object)
        return super().summary() | {"series_class": names[self.prepared.classes]}

    def floor(self) -> Matrix:
        return self.prepared.floor

    def weighed_parts(self) -> list[tuple[Ints, FittedModel, Floats]]:
        pairs = zip(self.parts.values(), self.weights.table.mean(axis=2), strict=True)
        return [(np.flatnonzero(part.is_fitted), part.fit, weights) for part, weights in pairs]

    def _forecast(self) -> Forecast:
        forecasts = [part.forecast() for part in self.parts.values()]
        return blended(forecasts, self.weights, self._spreads, self.prepared.is_count)
