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
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel, Listed
from nightcast.workflow.fitting.stored_fits import State, history_columns

Part = TypeVar("Part")


class Weights(NamedTuple):
    table: np.ndarray  # member x series x step; its last step serves all later ones

    def mix(self, parts: Iterable[Part], figure: Callable[[Part], Matrix]) -> Matrix:
        """Of a figure by series and step. A member that no series uses is not asked for it."""
        in_use = (pair for pair in zip(self.table, parts, strict=True) if pair[0].any())
        figures = ((weights, figure(part)) for weights, part in in_use)
        return weighted_sum((_over(weights, each.shape[-1]), each) for weights, each in figures)


def _over(weights: Matrix, steps: int) -> Matrix:
    known = weights.shape[1]
    return weights if known in (1, steps) else weights[:, np.minimum(np.arange(steps), known - 1)]


class Blend(FittedModel):
    """The members' quantiles are averaged, then scaled about the mean by `_spread_ratio`."""

    def __init__(
        self,
        name: str,
        stored: Matrix,
        members: dict[str, FittedModel],
        weights: Weights,
        of_backtests: State | None = None,
    ) -> None:
        fits = list(members.values())
        self.data, self.horizon = fits[0].data, fits[0].horizon
        self.stored, self.members, self.weights = stored, members, weights
        states = [*(fit.state for fit in fits), of_backtests or {}, {name: stored}]
        self.state = {key: rows for state in states for key, rows in state.items()}
        self._used = np.asarray(weights.table.any(axis=2))  # member x series
        self._lost = self._used & np.array([fit.fell_back for fit in fits])
        self.failed = np.all([fit.failed for fit in fits], axis=0)
        self.fell_back = (self._lost == self._used).all(axis=0) & ~self.failed

    def notes(self) -> Texts:
        partly = [
            text_where(lost, f"Its member {name} fell back.")
            for name, lost in zip(self.members, self._lost, strict=True)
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

    def lacks_its_function(self) -> Mask:
        return np.sum([fit.lacks_its_function() for fit in self.members.values()], axis=0) > 0

    def lb_dof(self) -> Floats:
        return np.zeros(self.data.count)

    def coefficients(self) -> Coefficients:
        weights = np.column_stack([each.weights for each in self._listed.values()])
        return Coefficients.plain(list(self._listed), np.where(weights != 0, weights, np.nan))

    def fitted(self) -> Floats:
        return self._fitted

    def used_up(self) -> Mask:
        pairs = zip(self._used, self.members.values(), strict=True)
        return np.any([self.data.ragged.repeat(used) & fit.used_up() for used, fit in pairs], 0)

    def smoothed(self) -> Floats:
        return self._mix_points(lambda member: member.smoothed())

    def floor(self) -> Matrix:
        return np.min([member.floor() for member in self.members.values()], axis=0)

    def _forecast(self) -> Forecast:
        parts, mix = [member.forecast for member in self.members.values()], self.weights.mix
        mean, undiversified = mix(parts, lambda part: part.mean), mix(parts, lambda part: part.sd)
        ratio = np.where(undiversified > 0, self._spread_ratio(parts, mean, undiversified), 1.0)

        def rescaled(figure: Callable[[Forecast], Matrix]) -> Matrix:
            return mean + ratio * (mix(parts, figure) - mean)

        return Forecast(
            mean=mean,
            sd=ratio * undiversified,
            median=rescaled(lambda part: part.median),
            at=lambda score: rescaled(lambda part: part.at(score)),
            normal=np.all(np.array([part.normal for part in parts]) | ~self._used, axis=0),
        )

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        return self.weights.mix(
            self.members.values(), lambda member: member.expected(horizon, data, without_holidays)
        )

    def simulator(self) -> Callable[[int, Draw], Matrix]:
        simulators = [member.simulator() for member in self.members.values()]

        def paths(row: int, draw: Draw) -> Matrix:
            pairs = zip(self.weights.table[:, row], simulators, strict=True)
            return np.sum([weight * each(row, draw) for weight, each in pairs if weight.any()], 0)

        return paths

    def _spread_ratio(self, parts: Sequence[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """The blend's sd, over the weighted mean `sd` of the members'."""
        return np.ones_like(mean)

    def _first_note(self) -> Texts:
        pairs = zip(self._used, self.members.values(), strict=True)
        return first_text(*(np.where(used, fit.notes(), np.array(None)) for used, fit in pairs))

    @cached_property
    def _listed(self) -> dict[str, Listed]:
        """With each member's mean weight over the horizon."""
        pairs = zip(self.members.items(), self.weights.table.mean(axis=2), strict=True)
        return {
            entry: Listed(weight * listed.weights, listed.specs)
            for (name, member), weight in pairs
            for entry, listed in member.listing(name).items()
        }

    @cached_property
    def _fitted(self) -> Floats:
        return self._mix_points(lambda member: member.fitted())

    def _mix_points(self, figure: Callable[[FittedModel], Floats]) -> Floats:
        """By the weights of the first step, among the members that have such figures."""
        weights, repeat = self.weights.table[:, :, 0], self.data.ragged.repeat
        if not all(has := [fit.has_fitted_values for fit in self.members.values()]):
            weights = weights * np.array(has)[:, None]
            weights = weights / weights.sum(axis=0)
        pairs = zip(weights, self.members.values(), strict=True)
        return weighted_sum((repeat(weight), figure(fit)) for weight, fit in pairs if weight.any())
