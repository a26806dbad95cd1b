"""A weighted mean of fitted models."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import (
    Coefficients,
    Texts,
    first_text,
    join_texts,
    text_where,
    texts_of,
    weighted_sum,
)
from nightcast.models.pieces import placed, placed_quantiles
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel, Listed
from nightcast.workflow.fitting.stored_fits import State, history_columns

Item = TypeVar("Item")
SpreadRatio = Callable[[Sequence[Forecast], Matrix, Matrix], Matrix]


class Weights(NamedTuple):
    table: np.ndarray  # member x series x step; its last step serves all later ones

    def mix(self, items: Iterable[Item], figure: Callable[[Item], Matrix]) -> Matrix:
        """Of a figure by series and step. A member that no series uses is not asked for it."""
        in_use = (pair for pair in zip(self.table, items, strict=True) if pair[0].any())
        figures = ((weights, figure(item)) for weights, item in in_use)
        return weighted_sum((_over(weights, each.shape[-1]), each) for weights, each in figures)

    def blend(self, parts: Sequence[Forecast], spread_ratio: SpreadRatio | None = None) -> Forecast:
        """The members' quantiles are averaged, and then scaled about the mean by any ratio."""
        mean, sd = self.mix(parts, lambda part: part.mean), self.mix(parts, lambda part: part.sd)
        ratio = np.where(sd > 0, spread_ratio(parts, mean, sd), 1.0) if spread_ratio else None

        def mixed(figure: Callable[[Forecast], Matrix]) -> Matrix:
            average = self.mix(parts, figure)
            return average if ratio is None else mean + ratio * (average - mean)

        is_idle = ~self.table.any(axis=2)
        return Forecast(
            mean=mean,
            sd=sd if ratio is None else ratio * sd,
            median=mixed(lambda part: part.median),
            at=lambda score: mixed(lambda part: part.at(score)),
            normal=np.all(np.array([part.normal for part in parts]) | is_idle, axis=0),
        )


def _over(weights: Matrix, steps: int) -> Matrix:
    known = weights.shape[1]
    return weights if known in (1, steps) else weights[:, np.minimum(np.arange(steps), known - 1)]


class Part(NamedTuple):
    """A member's fit to some series of a chunk, whose figures are blank for the others."""

    fit: FittedModel
    is_fitted: Mask

    @classmethod
    def whole(cls, fit: FittedModel) -> "Part":
        return cls(fit, np.ones(fit.data.count, dtype=bool))

    def spread(self, values: NDArray[Any], blank: Any = np.nan, at: Mask | None = None) -> Any:
        """The fit's figures by series, or else at these points of the chunk."""
        at = self.is_fitted if at is None else at
        return values if len(values) == len(at) else placed(len(at), [(at, values)], blank)

    def forecast(self) -> Forecast:
        own = self.fit.forecast
        if self.is_fitted.all():
            return own
        mean, sd, median = map(self.spread, (own.mean, own.sd, own.median))
        at = placed_quantiles(mean.shape, [(np.flatnonzero(self.is_fitted), own.at)])
        return Forecast(mean, sd, median, at, self.spread(own.normal, True))


class Blend(FittedModel):
    def __init__(
        self,
        name: str,
        stored: Matrix,
        parts: dict[str, Part],
        weights: Weights,
        context: Context,
        of_backtests: State | None = None,
    ) -> None:
        self.prepared, self.horizon = context.prepared, context.horizon
        self.stored, self.parts, self.weights = stored, parts, weights
        every = list(parts.values())
        states = {key: part.spread(x) for part in every for key, x in part.fit.state.items()}
        self.state = states | (of_backtests or {}) | {name: stored}
        self._used = np.asarray(weights.table.any(axis=2))  # member x series
        self._lost = self._used & np.array([x.spread(x.fit.fell_back, False) for x in every])
        self.failed = np.all([part.spread(part.fit.failed, True) for part in every], axis=0)
        self.fell_back = (self._lost == self._used).all(axis=0) & ~self.failed

    def notes(self) -> Texts:
        partly = [
            text_where(lost, f"Its member {name} fell back.")
            for name, lost in zip(self.parts, self._lost, strict=True)
        ]
        return np.where(self.fell_back | self.failed, self._first_note(), join_texts(*partly))

    def summary(self) -> dict[str, NDArray[Any]]:
        def label(*used: int) -> str:
            return f"COMBINATION({', '.join(compress(self._listed, used))})"

        def term(weight: float, spec: str | None) -> str:
            return f"{weight:.2f} * {f'({spec})' if ' + ' in str(spec) else spec}"

        weights, specs = map(np.column_stack, zip(*self._listed.values(), strict=True))
        members = [
            " + ".join(term(w, spec) for w, spec in zip(*pair, strict=True) if w)
            for pair in zip(weights.tolist(), specs.tolist(), strict=True)
        ]
        used = weights != 0
        alone = specs[np.arange(len(specs)), used.argmax(axis=1)]
        return {
            "spec": np.where(used.sum(axis=1) == 1, alone, texts_of(used, label)),
            "members": np.array(members, dtype=object),
            "sigma": self.data.ragged.root_mean_square(self.errors()),
            **history_columns(self.stored),
        }

    def lb_dof(self) -> Floats:
        return np.zeros(self.data.count)

    def coefficients(self) -> Coefficients:
        weights = np.column_stack([each.weights for each in self._listed.values()])
        return Coefficients.plain(list(self._listed), np.where(weights != 0, weights, np.nan))

    def used_up(self) -> Mask:
        repeat, pairs = self.data.ragged.repeat, zip(self._used, self.parts.values(), strict=True)
        found = [
            repeat(used) & x.spread(x.fit.used_up(), False, repeat(x.is_fitted))
            for used, x in pairs
        ]
        return np.any(found, axis=0)

    def smoothed(self) -> Floats:
        return self._mix_points(lambda fit: fit.smoothed())

    def floor(self) -> Matrix:
        return np.min([x.spread(x.fit.floor(), -np.inf) for x in self.parts.values()], axis=0)

    def _fitted(self) -> Floats:
        return self._mixed_fitted

    def _forecast(self) -> Forecast:
        return self.weights.blend([x.forecast() for x in self.parts.values()], self._spread_ratio)

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        def expected(part: Part) -> Matrix:
            own = data if part.is_fitted.all() else data.take(part.is_fitted)
            return part.spread(part.fit.expected(horizon, own, without_holidays))

        return self.weights.mix(self.parts.values(), expected)

    def _simulator(self) -> Callable[[int, Draw], Matrix]:
        members = [(x.fit.simulator(), np.cumsum(x.is_fitted) - 1) for x in self.parts.values()]

        def paths(row: int, draw: Draw) -> Matrix:
            pairs = zip(self.weights.table[:, row], members, strict=True)
            drawn = [
                w * simulate(int(places[row]), draw) for w, (simulate, places) in pairs if w.any()
            ]
            return np.sum(drawn, axis=0)

        return paths

    def _spread_ratio(self, parts: Sequence[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """The blend's sd, over the weighted mean `sd` of the members'."""
        return np.ones_like(mean)

    def _first_note(self) -> Texts:
        notes = (part.spread(part.fit.notes(), None) for part in self.parts.values())
        pairs = zip(self._used, notes, strict=True)
        return first_text(*(np.where(used, each, np.array(None)) for used, each in pairs))

    @cached_property
    def _listed(self) -> dict[str, Listed]:
        """With each member's mean weight over the horizon."""
        pairs = zip(self.parts.items(), self.weights.table.mean(axis=2), strict=True)
        return {
            entry: Listed(weight * part.spread(own.weights, 0.0), part.spread(own.specs, None))
            for (name, part), weight in pairs
            for entry, own in part.fit.listing(name).items()
        }

    @cached_property
    def _mixed_fitted(self) -> Floats:
        return self._mix_points(lambda fit: fit.fitted())

    def _mix_points(self, figure: Callable[[FittedModel], Floats]) -> Floats:
        """By the weights of the first step, among the members that have such figures."""
        weights, repeat = self.weights.table[:, :, 0], self.data.ragged.repeat
        if not all(has := [part.fit.has_fitted_values for part in self.parts.values()]):
            weights = weights * np.array(has)[:, None]
            weights = weights / weights.sum(axis=0)
        return weighted_sum(
            (repeat(weight), part.spread(figure(part.fit), at=repeat(part.is_fitted)))
            for weight, part in zip(weights, self.parts.values(), strict=True)
            if weight.any()
        )
