"""The `custom` kind's options, and how it calls its function."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

import polars as pl
from pydantic import Field, PrivateAttr, StrictBool, field_serializer, model_validator

from nightcast.errors import InputError
from nightcast.models import keywords
from nightcast.models.base import EVERY_SERIES, Model
from nightcast.models.batch import Future
from nightcast.numerics.jit import Ints
from nightcast.processes.workers import Fault, Workers, attempt
from nightcast.workflow.custom.calling import answer
from nightcast.workflow.custom.code import Code
from nightcast.workflow.custom.frames import future_frame, history_frame, read_reply
from nightcast.workflow.fitting.member import Member, Prediction
from nightcast.workflow.preparing.prepared import Prepared

PROBABILITIES = (0.01, 0.025, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.975, 0.99)


@keywords.documented(keywords.Custom)
class Custom(Member):
    """A function `f(history, future, quantiles, **options)` that forecasts many series at once.

    It returns `future`'s keys and index with `mean`, and if it likes a `q_<percent>` for each
    quantile. With `whole_panel`, one call gets every series. A call that takes over `timeout`
    seconds is stopped.
    """

    kind = "custom"
    is_guarded = False  # the function gets the values as they were read

    function: str | Callable[..., Any]
    options: dict[str, Any] = Field(default_factory=dict)
    whole_panel: StrictBool = False
    timeout: Annotated[float, Field(gt=0)] | None = None

    _code: Code | None = PrivateAttr(default_factory=Code)  # None in a stored run
    _workers: Workers = PrivateAttr(default_factory=Workers)

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Custom]) -> None: ...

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

    @property
    def group_size(self) -> int:  # type: ignore[override]
        return EVERY_SERIES if self.whole_panel else 1

    def from_folder(self, folder: Path | None) -> Self:
        """With its module looked for there first; or, with none, never to be imported."""
        twin = self.model_copy()
        twin._code = None if folder is None else Code.beside(folder, str(self.function))
        return twin

    def with_new_workers(self) -> Self:
        """What was fatal on other data must not be held against these."""
        twin = self.model_copy()
        twin._workers = Workers()
        return twin

    def digest(self) -> str:
        found = self._run(partial(self._found().digest, str(self.function)))
        return found.note if isinstance(found, Fault) else found

    def predict(self, prepared: Prepared, future: Future) -> Prediction:
        inputs, whole = self.inputs, prepared.data

        def call(rows: Ints) -> Prediction | Fault:
            data = whole.take(rows) if len(rows) < whole.count else whole
            history = history_frame(data, inputs.columns)
            ahead = future_frame(data, future[rows], tuple(x for x, _ in inputs.lagged_columns))
            on = [*data.keys.columns, data.index]
            return self._run(
                partial(_reply, self._loader(), self.options, history, ahead, on, data.count)
            )

        return answer(call, whole, future.shape[2], self.whole_panel, self._workers)

    def _run(self, work: Callable[[], Any]) -> Any:
        """A job's function gets its own process, so that no crash of it can end the night."""
        if self._found().folder or self.timeout:
            return self._workers.run(self._loader(), work, self.timeout)
        return attempt(work)

    def _loader(self) -> Callable[[], Callable[..., Any]]:
        code, function = self._found(), self.function
        if isinstance(function, str) and code.folder:
            return partial(code.function, function)
        loaded = code.function(function) if isinstance(function, str) else function
        return lambda: loaded

    def _found(self) -> Code:
        if self._code is None:
            raise InputError(
                f"This question needs the code of {self.function}, which a stored run never "
                "imports. Its tables still open. For a new answer, run the job again, or fit "
                "nc.Custom(function=...) to the table."
            )
        return self._code


def customs_among(models: Mapping[str, Model]) -> dict[str, Custom]:
    return {name: model for name, model in models.items() if isinstance(model, Custom)}


def _reply(
    load: Callable[[], Callable[..., Any]],
    options: dict[str, Any],
    history: pl.DataFrame,
    ahead: pl.DataFrame,
    on: list[str],
    count: int,
) -> Prediction:
    returned = load()(history, ahead.clone(), list(PROBABILITIES), **options)
    return read_reply(returned, ahead, on, count)
