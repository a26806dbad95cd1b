"""A weighted mean of fitted models."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import (
    Coefficients,
    Model,
    Texts,
    first_text,
    join_texts,
    text_where,
    texts_of,
    weighted_sum,
)
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel
from nightcast.workflow.fitting.fitter import Composite, Fitter, LostFit
from nightcast.workflow.fitting.stored_fits import HEADER, Mode, header, history_columns
from nightcast.workflow.fitting.updates import Complete, Loaded

Part = TypeVar("Part")


class Mixture(Composite):
    """A kind whose figures are weighted means of its members'."""

    # Whether members are rival accounts of a series, so that their disagreement adds to the spread.
    has_rivals: ClassVar[bool] = False

    def floor(self, data: PanelData) -> Matrix | None:
        """A column of least figures, if it has a rule of its own and not its members'."""
        return None

    def handed_down(self, member: Model) -> Model:
        """The member with this model's transformation, period and outliers, where it has none."""
        own: dict[str, Any] = {"outliers": self.outliers or member.outliers}
        own["period"] = member.period or self.period
        if member.transform is None:
            own |= {"transform": self.transform, "box_cox_lambda": self.box_cox_lambda}
        return member.model_copy(update=own)


class Ensemble(Mixture):
    """A mixture whose weights come from each series alone."""

    @abstractmethod
    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        """A weight for each series and member, up to a factor."""

    def combine(self, fitter: Fitter, previous: Matrix | None) -> FittedModel:
        data, members = fitter.data, fitter.members(self)
        fits = {name: fitter.fit(member) for name, member in members.items()}
        if isinstance(fitter.start, Loaded) and previous is not None:
            return EnsembleFit(self, data, fits, previous)
        if isinstance(fitter.start, Complete):
            raise LostFit
        modes, weights = fitter.start.modes(previous, data), self.weigh(fitter, members)
        weights = weights / weights.sum(axis=1, keepdims=True)
        if previous is not None:
            weights = np.where((modes == Mode.kept)[:, None], previous[:, HEADER:], weights)
        return EnsembleFit(self, data, fits, np.hstack([header(modes, previous, data), weights]))


class EnsembleFit(FittedModel):
    def __init__(
        self, model: Mixture, data: PanelData, members: dict[str, FittedModel], stored: Matrix
    ) -> None:
        self.model, self.data, self.members, self.stored = model, data, members, stored
        self.ragged = Ragged(data.offsets)
        self.weights = stored[:, HEADER:]
        self._used = self.weights != 0
        self._lost = self._used & np.column_stack([m.fell_back for m in members.values()])
        self.is_pooled = any(member.is_pooled for member in members.values())
        self.failed = np.all([member.failed for member in members.values()], axis=0)
        self.fell_back = (self._lost == self._used).all(axis=1) & ~self.failed

    def notes(self) -> Texts:
        own = [
            np.where(self._used[:, k], member.notes(), np.array(None))
            for k, member in enumerate(self.members.values())
        ]
        partly = [
            text_where(self._lost[:, k], f"Its member {name} fell back.")
            for k, name in enumerate(self.members)
        ]
        return np.where(self.fell_back | self.failed, first_text(*own), join_texts(*partly))

    def summary(self) -> dict[str, NDArray[Any]]:
        def label(*used: int) -> str:
            names = [name for name, is_used in zip(self.members, used, strict=True) if is_used]
            return f"COMBINATION({', '.join(names)})"

        specs = np.column_stack([member.summary()["spec"] for member in self.members.values()])
        members = [
            " + ".join(f"{w:.2f} * {spec}" for w, spec in zip(*pair, strict=True) if w)
            for pair in zip(self.weights.tolist(), specs.tolist(), strict=True)
        ]
        alone = specs[np.arange(len(specs)), self._used.argmax(axis=1)]
        return {
            "spec": np.where(self._used.sum(axis=1) == 1, alone, texts_of(self._used, label)),
            "members": np.array(members, dtype=object),
            "sigma": self.ragged.root_mean_square(self.errors()),
            **history_columns(self.stored),
        }

    def coefficients(self) -> Coefficients:
        return Coefficients.plain(list(self.members), np.where(self._used, self.weights, np.nan))

    def fitted(self) -> Floats:
        return self._fitted

    @cached_property
    def _fitted(self) -> Floats:
        return self._mix_points(lambda member: member.fitted())

    def used_up(self) -> Mask:
        pairs = zip(self._used.T, self.members.values(), strict=True)
        return np.any(
            [self.ragged.repeat(used) & member.used_up() for used, member in pairs], axis=0
        )

    def innovations(self) -> Floats:
        return self.data.values - self.fitted()

    def smoothed(self) -> Floats:
        return self._mix_points(lambda member: member.smoothed())

    def floor(self) -> Matrix:
        if (own := self.model.floor(self.data)) is not None:
            return own
        return np.min([member.floor() for member in self.members.values()], axis=0)

    def forecast(self, horizon: int) -> Forecast:
        """The members' quantiles are averaged, then scaled about the mean to the combined sd.

        For normal members that is exactly the normal with the combined variance.
        """
        parts = self._parts(horizon)
        mean, undiversified = self._mix(parts, lambda p: p.mean), self._mix(parts, lambda p: p.sd)
        ratio = self._spread_ratio(parts, mean, undiversified)

        def rescaled(figure: Callable[[Forecast], Matrix]) -> Matrix:
            return mean + ratio * (self._mix(parts, figure) - mean)

        return Forecast(
            mean=mean,
            sd=ratio * undiversified,
            median=rescaled(lambda part: part.median),
            at=lambda score: rescaled(lambda part: part.at(score)),
            normal=(np.column_stack([part.normal for part in parts]) | ~self._used).all(axis=1),
        )

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        return self._mix(
            self.members.values(), lambda m: m.expected(horizon, data, without_holidays)
        )

    def simulator(self, horizon: int) -> Callable[[int, Draw], Matrix]:
        simulators = [member.simulator(horizon) for member in self.members.values()]

        def paths(row: int, draw: Draw) -> Matrix:
            pairs = zip(self.weights[row], simulators, strict=True)
            return np.sum([weight * each(row, draw) for weight, each in pairs if weight], axis=0)

        return paths

    def _parts(self, horizon: int) -> list[Forecast]:
        return [member.forecast(horizon) for member in self.members.values()]

    def _spread_ratio(self, parts: list[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """The combined sd, over the weighted mean `sd` of the members'."""
        if self.model.has_rivals:
            variance = 1 + self._mix(parts, lambda part: ((part.mean - mean) / sd) ** 2)
        else:
            variance = self._diversified([part.sd / sd for part in parts])
        return np.where(sd > 0, np.sqrt(variance), 1.0)

    def _diversified(self, spreads: list[Matrix]) -> Matrix:
        """The variance of the weighted mean of errors that correlate as the residuals do."""
        shares = [
            np.where(self._used[:, [k]], self.weights[:, [k]] * spread, 0.0)
            for k, spread in enumerate(spreads)
        ]
        variance = sum(
            left * right * self._correlations[i, j][:, None]
            for i, left in enumerate(shares)
            for j, right in enumerate(shares)
        )
        return np.maximum(variance, 0)

    @cached_property
    def _correlations(self) -> NDArray[np.float64]:
        """Member x member x series, of residuals on the rows where the members in use have one."""
        ragged = self.ragged
        residuals = np.array([self.data.values - m.fitted() for m in self.members.values()])
        residuals[:, np.isnan(self.fitted()) | self.used_up()] = np.nan
        for row in residuals:
            row -= ragged.repeat(ragged.mean(row))
            row /= ragged.repeat(ragged.root_mean_square(row))
        correlations = np.ones((len(residuals), len(residuals), ragged.count))
        for i, j in zip(*np.triu_indices(len(residuals), 1), strict=True):
            correlation = np.nan_to_num(ragged.mean(residuals[i] * residuals[j]))
            correlations[i, j] = correlations[j, i] = correlation
        return correlations

    def _mix(self, parts: Iterable[Part], figure: Callable[[Part], Matrix]) -> Matrix:
        return weighted_sum((weight[:, None], figure(part)) for weight, part in self._in_use(parts))

    def _mix_points(self, figure: Callable[[FittedModel], Floats]) -> Floats:
        pairs = self._in_use(self.members.values())
        return weighted_sum((self.ragged.repeat(weight), figure(fit)) for weight, fit in pairs)

    def _in_use(self, parts: Iterable[Part]) -> Iterator[tuple[Floats, Part]]:
        """The members that some series gives a weight, or what stands for them."""
        return compress(zip(self.weights.T, parts, strict=True), self._used.any(axis=0))


def inverse_error_weights(errors: Matrix, power: float) -> Matrix:
    """One for each series' best member. Equal where any error is unknown."""
    best = errors.min(axis=1, keepdims=True)
    return np.where(np.isfinite(best) & (errors != best), (best / errors) ** power, 1.0)
