"""Validated, frozen groups of options, and the limits on them."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from nightcast.errors import InputError

MAX_POINTS = 2_000_000
MAX_HORIZON = 20_000
MAX_PERIOD = 20_000


class Inputs(NamedTuple):
    """What a model reads beside the response."""

    known: tuple[str, ...] = ()  # the columns that are known ahead
    past: tuple[str, ...] = ()  # the columns that are known only up to a series' end
    lags: tuple[tuple[str, int], ...] = ()  # columns that are known ahead, each with a lag
    holidays: str | None = None
    holidays_by: str | None = None

    @property
    def lagged_columns(self) -> list[tuple[str, int]]:
        """Each column that a forecast needs a future of, with the lag at which it is read."""
        return list(dict.fromkeys([*((name, 0) for name in self.known), *self.lags]))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(name for name, _ in self.lagged_columns), *self.past]))

    @property
    def has_holidays(self) -> bool:
        return bool(self.holidays or self.holidays_by)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}."


def as_tuple(value: Any) -> Any:
    """Let one value stand for a list of one."""
    if value is None:
        return None
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


class Options(BaseModel):
    """Options that refuse a wrong name or value with an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **options: Any) -> None:
        known = type(self).model_fields
        for name in options:
            if name not in known:
                raise InputError(f"Unknown option {name!r}. {suggest(name, known)}")
        # numpy's numbers and arrays count as Python's.
        options = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in options.items()}
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise InputError(_explain(error)) from None


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    name = str(first["loc"][0]) if first["loc"] else ""
    if first["type"] == "missing":
        return f"Option {name!r} is required. Add it."
    if first["type"] == "value_error":
        reason = str(first["ctx"]["error"])
        return f"{name}: {reason}" if name else reason
    wanted = first["msg"].replace("Input should", "it should").replace("tuple", "list")
    return f"Option {name!r} cannot be {first['input']!r}: {wanted}."
