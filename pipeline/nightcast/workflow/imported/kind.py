"""The `table` kind's options, and its fit, which has forecasts only where the table does."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field, PrivateAttr, StrictBool, model_validator

from nightcast.models import keywords
from nightcast.models.base import (
    Cost,
    Distribution,
    Model,
    Texts,
    count_texts,
    first_text,
    text_where,
)
from nightcast.models.batch import Future
from nightcast.numerics.jit import Ints
from nightcast.series import PanelData, refusing_unreadable, scan_table
from nightcast.series.sheets.cells import Sheet
from nightcast.series.sheets.forecasts import ForecastSheet, Given
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimation import Attempt, Estimated, Estimation
from nightcast.workflow.fitting.fallbacks import Verdict
from nightcast.workflow.fitting.member import FittedMember, Member, Prediction
from nightcast.workflow.fitting.terms import future_for
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.preparing.prepared import Prepared

ABSENT = "The table has no forecast of it whose origin is its last time."
REPEATED = "The table has more than one forecast of it for one origin and step."
_OWN_OPTIONS = {"path", "intervals", "fallback"}


class _Opened(dict[str, ForecastSheet]):
    """What this process has read of the table. It is no part of the model's identity."""

    def __eq__(self, other: object) -> bool:
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return _Opened, ()


def _as_text(path: Any) -> Any:
    return str(path) if isinstance(path, Path) else path


@keywords.documented(keywords.Table)
class Table(Member):
    """Forecasts that were made elsewhere, to score or to blend.

    The table has the keys, the index, `origin` (the last time seen), `mean`, and any `q_<percent>`.
    It is scored only on the series, origins and steps that it has. Of the options below, only
    `path`, `intervals` and `fallback` apply, and `fallback` is false by default.
    """

    kind = "table"
    is_guarded = sees_neighbours = False
    cost = Cost.LOW

    path: Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
    fallback: StrictBool = False  # a stand-in's errors would be put down to the table

    _opened: _Opened = PrivateAttr(default_factory=_Opened)

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Table]) -> None: ...

    @model_validator(mode="after")
    def _is_taken_as_it_is(self) -> Self:
        for name in self.changed_options().keys() - _OWN_OPTIONS:
            raise ValueError(
                f"a table's forecasts are made already, so it has no {name}. Remove that."
            )
        return self

    def from_folder(self, folder: Path | None) -> Self:
        if folder is None or "://" in self.path:
            return self
        return self.model_copy(update={"path": str(folder / Path(self.path).expanduser())})

    def read_afresh(self) -> Self:
        """The file may have changed since this model was last used."""
        twin = self.model_copy()
        twin._opened = _Opened()
        return twin

    def digest(self) -> str:
        with refusing_unreadable(self.path):
            hashes = scan_table(self.path).select(pl.struct(pl.all()).hash().sum())
            return f"{hashes.collect(engine='streaming').item():016x}"

    def sheet_for(self, data: PanelData) -> ForecastSheet:
        name = repr([data.keys.columns, data.index, data.calendar.describe()])
        if name not in self._opened:
            sheet = Sheet.beside(data, scan_table(self.path), f"table {self.path}")
            with refusing_unreadable(self.path):
                self._opened[name] = ForecastSheet(sheet, data.keys.columns, data.index)
        return self._opened[name]

    def given_for(self, data: PanelData, horizon: int) -> Given:
        with refusing_unreadable(self.path):
            return self.sheet_for(data).after(data, horizon)

    def predict(self, prepared: Prepared, future: Future) -> Prediction:
        """A step that it lacks gets the mean of the others, for a blend that needs every step."""
        mean, quantiles, is_repeated = self.given_for(prepared.data, future.shape[2])
        counts = np.isfinite(mean).sum(axis=1, keepdims=True)
        faults = first_text(
            text_where(counts[:, 0] == 0, ABSENT), text_where(is_repeated, REPEATED)
        )
        mean = np.where(np.isnan(mean), np.nancumsum(mean, axis=1)[:, -1:] / counts, mean)
        if len(quantiles) == 1:
            quantiles = {0.5: mean} | quantiles
        return Prediction(mean, quantiles, faults)


def tables_among(models: Mapping[str, Model]) -> dict[str, Table]:
    return {name: model for name, model in models.items() if isinstance(model, Table)}


def fit_table(model: Table, context: Context) -> "FittedTable":
    estimation = _Unjudged(model.given(context.prepared), context.data, Start(), None)
    estimated = estimation.settle(future_for(model, context.data, context.horizon))
    return FittedTable(estimation, estimated, context)


class _Unjudged(Estimation):
    """Leaving out a table's wildest forecasts would flatter it."""

    def _judge(self, attempt: Attempt, future: Future) -> tuple[Ints, Distribution]:
        verdicts, distribution = super()._judge(attempt, future)
        return np.where(verdicts == Verdict.WILD, Verdict.OK, verdicts), distribution


class FittedTable(FittedMember):
    model: Table

    def __init__(self, estimation: Estimation, estimated: Estimated, context: Context) -> None:
        super().__init__(estimation, estimated, context)
        lacking = np.isnan(self.model.given_for(self.data, self.horizon).mean)
        self.gaps = lacking & ~self.closed_ahead() & self.stands[:, None]
        self.fell_back = self.fell_back | self.gaps.any(axis=1)

    def departures(self) -> Texts:
        return count_texts(self.gaps.sum(axis=1), "Steps that the table lacks")

    def refusing(self, reasons: Texts) -> Self:
        """A series of which it has some steps keeps those."""
        return super().refusing(np.where(self.stands, np.array(None), reasons))

    def _forecast(self) -> Forecast:
        forecast = super()._forecast()
        return forecast if self.refused is None else forecast.blanked(self.gaps)
