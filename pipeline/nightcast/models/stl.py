"""Forecasting by decomposition: the seasons repeat, and another model forecasts the rest."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, StrictInt, field_serializer, field_validator

from nightcast.models import keywords
from nightcast.models.base import (
    NO_PERIOD,
    Coefficients,
    Estimator,
    Fit,
    Model,
    Texts,
    join_texts,
    texts_of,
)
from nightcast.models.batch import Batch, Future
from nightcast.models.ets import ETS
from nightcast.models.registry import ESTIMATORS, parse_model
from nightcast.numerics.decomposition import decompose, whole_periods
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.options import MAX_PERIOD, Inputs, as_tuple

Cycle = Annotated[StrictInt, Field(ge=2, le=MAX_PERIOD)]


@keywords.documented(keywords.STL)
class STL(Estimator):
    """Removes one or several seasons by STL. `model` is a kind's name, or a table of options."""

    kind = "stl"

    model: Estimator = Field(default_factory=ETS)
    periods: Annotated[tuple[Cycle, ...] | None, BeforeValidator(as_tuple)] = None
    window: Annotated[StrictInt, Field(ge=7, le=10**8)] | None = None

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.STL]) -> None: ...

    @field_validator("model", mode="plain")
    @classmethod
    def _parse_inner(cls, value: Any) -> Estimator:
        if isinstance(value, str):
            value = {"kind": value}
        kinds = ESTIMATORS | {cls.kind: cls}
        inner = value if isinstance(value, Model) else parse_model("ets", value, kinds)
        if not isinstance(inner, Estimator) or inner.is_pooled:
            raise ValueError(f"it cannot be {inner.kind}. Combine several stl models instead.")
        for option in Model.model_fields.keys() & inner.changed_options():
            raise ValueError(f"set {option} on the stl model itself, not on the one inside it.")
        return inner

    @field_serializer("model")
    def _describe_inner(self, inner: Estimator) -> dict[str, Any]:
        return {"kind": inner.kind, **inner.changed_options()}

    @property
    def inputs(self) -> Inputs:
        return self.model.inputs

    @property
    def regression(self) -> Any:
        return self.model.regression

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return self.model.estimate(self._split(batch)[0], previous)

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        adjusted, seasons = self._split(batch)
        return StlFit(batch, state, self.model.apply(adjusted, state), seasons, self)

    def _split(self, batch: Batch) -> tuple[Batch, dict[int, Floats]]:
        periods = whole_periods(self.periods or batch.periods)
        _, seasons = decompose(batch.values, batch.ragged, periods, self.window)
        adjusted = replace(batch, values=batch.values - sum(seasons), period=1, periods=(1.0,))
        return adjusted, dict(zip(periods, seasons, strict=True))


@dataclass(frozen=True)
class StlFit(Fit):
    inner: Fit
    seasons: dict[int, Floats]
    model: STL

    def fitted(self) -> Floats:
        return self.inner.fitted() + sum(self.seasons.values())

    def smoothed(self) -> Floats:
        return self.inner.smoothed() + sum(self.seasons.values())

    def innovations(self) -> Floats:
        return self.inner.innovations()

    def used_up(self) -> Mask:
        return self.inner.used_up()

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        mean, sd = self.inner.forecast(horizon, future)
        ragged = self.batch.ragged
        for period, season in self.seasons.items():
            last_cycle = ragged.lengths[:, None] - period + np.arange(horizon) % period
            mean = mean + np.nan_to_num(ragged.at(season, last_cycle))
        return mean, sd

    def summary(self) -> dict[str, NDArray[Any]]:
        summary = self.inner.summary()
        return summary | {"spec": texts_of(self._removed(), self._label) + summary["spec"]}

    def coefficients(self) -> Coefficients:
        return self.inner.coefficients()

    def refusals(self) -> Texts:
        return self.inner.refusals()

    def notes(self) -> Texts:
        def describe(*removed: int) -> str | None:
            # A longer season is a bonus; only the loss of the first is worth a note.
            if removed and not removed[0]:
                return f"Season dropped: too few points for a period of {min(self.seasons)}."
            return None

        return join_texts(texts_of(self._removed(), describe), self.inner.notes())

    def departures(self) -> Texts:
        def describe(*removed: int) -> str | None:
            kept = [str(x) for x, is_gone in zip(self.seasons, removed, strict=True) if not is_gone]
            if not self.seasons and self.model.period != 1:
                return f"No season was taken out: {NO_PERIOD}."
            if kept and (self.model.periods or not any(removed)):
                return f"No season of {', '.join(kept)} was taken out."
            return None

        return join_texts(texts_of(self._removed(), describe), self.inner.departures())

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        span, ahead = self.batch.ragged.span(row), np.arange(len(mean))
        season = sum(
            values[span][-period:][ahead % period]
            for period, values in self.seasons.items()
            if span.stop - span.start >= period
        )
        return self.inner.simulate(row, shocks, mean - season) + season

    def _removed(self) -> Matrix:
        tally = self.batch.ragged.tally
        found = [tally(season != 0) > 0 for season in self.seasons.values()]
        return np.array(found, dtype=float).reshape(-1, self.batch.count).T

    def _label(self, *removed: int) -> str:
        periods = [str(period) for period, used in zip(self.seasons, removed, strict=True) if used]
        return f"STL[{','.join(periods)}] + " if periods else ""
