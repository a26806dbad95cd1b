"""The `custom` kind's options, and its fit."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, StrictBool, field_serializer, model_validator

from nightcast.errors import InputError
from nightcast.models.base import Distribution, Estimator, Fit, Texts
from nightcast.models.batch import Batch, Future
from nightcast.models.regression import WithPastRegressors
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.series import PanelData
from nightcast.workflow.custom.calling import Answer, answer
from nightcast.workflow.custom.code import Code
from nightcast.workflow.custom.frames import Reply, future_frame, history_frame, read_reply
from nightcast.workflow.distributions.forecast import Forecast

PROBABILITIES = (0.01, 0.025, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.975, 0.99)
_SLICES = np.array([NormalDist().inv_cdf((k + 0.5) / 20) for k in range(20)])


class Custom(WithPastRegressors, Estimator):
    """A function `f(history, future, quantiles, **options)` that forecasts many series at once.

    It returns `future`'s keys and index with `mean`, and if it likes a `q_<percent>` for each
    quantile. With `whole_panel`, one call gets every series.
    """

    kind = "custom"
    is_benchmark = True  # a constant series is the function's to judge
    reads_plain_columns = True

    function: str | Callable[..., Any]
    options: dict[str, Any] = Field(default_factory=dict)
    whole_panel: StrictBool = False

    _code: Code | None = PrivateAttr(default_factory=Code)  # None in a stored run
    _data: PanelData | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if isinstance(self.function, str) and not re.fullmatch(r"[\w.]+:[\w.]+", self.function):
            raise ValueError('function is written "module:function", as in "my_models:forecast".')
        if self.holidays:
            raise ValueError("a custom model has no holidays. Give them as a regressor.")
        return self

    @field_serializer("function", when_used="json")
    def _function_name(self, function: Any) -> str:
        return function if isinstance(function, str) else f"python:at_{id(function):x}"

    @field_serializer("options", when_used="json")
    def _hashed_options(self, options: dict[str, Any]) -> Any:
        """They may hold secrets, so a run stores only their hash."""
        if options.keys() <= {"sha256"}:
            return options
        try:
            text = json.dumps(options, default=lambda time: time.isoformat())
        except (AttributeError, TypeError):  # objects, whose reprs may leave out where they differ
            text = repr({name: id(value) for name, value in options.items()})
        return {"sha256": hashlib.sha256(text.encode()).hexdigest()}

    def __eq__(self, other: object) -> bool:
        """Its options may hold arrays and frames, which `==` does not compare as wholes."""
        return isinstance(other, Custom) and self.changed_options() == other.changed_options()

    def from_folder(self, folder: Path | None) -> Self:
        """With its module looked for there first; or, with none, never to be imported."""
        twin = self.model_copy()
        twin._code = None if folder is None else Code.beside(folder, str(self.function))
        return twin

    def given(self, data: PanelData) -> Self:
        twin = self.model_copy()
        twin._data = data
        return twin

    def load(self) -> Callable[..., Any]:
        if self._code is None:
            raise InputError(
                f"This question needs the code of {self.function}, which a stored run never "
                "imports. Its tables still open. For a new answer, run the job again, or fit "
                "nc.Custom(function=...) to the table."
            )
        function = self.function
        return self._code.function(function) if isinstance(function, str) else function

    def digest(self) -> str:
        return (self._code or Code()).digest(str(self.function))

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return np.zeros((batch.count, 1))

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        if self._data is None:
            raise InputError("A custom model cannot stand inside stl. Name it on its own.")
        return CustomFit(batch, state, self, self._data)


@dataclass(frozen=True)
class CustomFit(Fit):
    """A function has no fitted values. A naive forecast's errors give it a spread to calibrate."""

    model: Custom
    data: PanelData
    _answers: dict[tuple[int, bytes], Answer] = field(default_factory=dict)  # by what was asked

    @property
    def first_answer(self) -> Answer:
        """To the future that the fit was judged on."""
        return next(iter(self._answers.values()))

    def fitted(self) -> Floats:
        return np.full_like(self.batch.values, np.nan)

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def summary(self) -> dict[str, NDArray[Any]]:
        specs = np.full(self.batch.count, "CUSTOM", dtype=object)
        return {"spec": specs, "sigma": np.full(self.batch.count, np.nan)}

    def refusals(self) -> Texts:
        return self.first_answer.faults

    @cached_property
    def naive_errors(self) -> Floats:
        """Of the naive or the seasonal naive forecast, whichever are the smaller."""
        values, ragged = self.batch.values, self.batch.ragged
        last, season = (values - ragged.lag(values, lag) for lag in (1, self.batch.period))
        is_seasonal = ragged.mean(np.abs(season)) < ragged.mean(np.abs(last))
        return np.where(ragged.repeat(is_seasonal), season, last)

    def distribution(self, horizon: int, future: Future) -> Distribution:
        if (asked := (horizon, future.tobytes())) not in self._answers:
            self._answers[asked] = self._ask(future)
        mean, quantiles, *_ = self._answers[asked]
        ragged, values = self.batch.ragged, self.batch.values
        sd = ragged.root_mean_square(self.naive_errors)[:, None]
        lowest, highest = ragged.minimum(values)[:, None], ragged.maximum(values)[:, None]
        sd = np.where(np.isnan(sd), highest - lowest, sd)
        # Errors in sales grow with the level, at least as those of counts do.
        growth = np.sqrt(
            np.clip(np.nan_to_num(mean / ragged.mean(values)[:, None], nan=1), 0.1, 10)
        )
        sd = sd * np.where(lowest >= 0, growth, 1)
        # A constant series has no errors, but a move from it is no sure thing.
        sd = np.where(lowest == highest, np.abs(mean - lowest), sd)
        if len(quantiles) < 2:
            return Distribution(mean, sd)
        scores = np.array([NormalDist().inv_cdf(p) for p in sorted(quantiles)])
        knots = np.sort(list(quantiles.values()), axis=0)
        knots = np.where(np.isnan(knots), mean + scores[:, None, None] * sd, knots)
        at = Forecast.through(mean, sd, scores, knots).at

        def paths(row: int, shocks: Matrix) -> Matrix:
            one = Forecast.through(mean[[row]], sd[[row]], scores, knots[:, [row]])
            return one.at(shocks[:, None, -horizon:])[:, 0]

        slices = at(_SLICES[:, None, None])
        unit = np.abs(slices).max(axis=0) + 1e-300  # squares must not overflow
        return Distribution(mean, (slices / unit).std(axis=0) * unit / _SLICES.std(), at, paths)

    def _ask(self, future: Future) -> Answer:
        model, function, ragged = self.model, self.model.load(), self.batch.ragged

        def call(rows: Ints) -> Reply:
            data, values = self.data, self.batch.values
            if len(rows) < data.count:
                data, values = data.take(rows), values[np.isin(ragged.rows, rows)]
            history = history_frame(data, values, model.columns)
            ahead = future_frame(data, future[rows], self.batch.regressor_names)
            with np.errstate(divide="warn", over="warn", invalid="warn"):
                returned = function(history, ahead.clone(), list(PROBABILITIES), **model.options)
            return read_reply(returned, ahead, data)

        wanted = np.flatnonzero(self.batch.observed > 0)
        return answer(call, self.data, wanted, future.shape[2], model.whole_panel)
