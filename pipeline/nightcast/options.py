"""Validated, frozen groups of options, and the limits on them."""

from collections.abc import Iterable
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from nightcast.errors import InputError, UnknownOptionError
from nightcast.hints import check_names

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


def as_tuple(value: Any) -> Any:
    """Let one value stand for a list of one."""
    if value is None:
        return None
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _PlainToRead(ModelMetaclass):
    """`help` shows a class's docstring and its options' defaults, and none of pydantic's parts."""

    def __dir__(cls: Any) -> list[str]:
        return [x for x in vars(cls) if x[0] != "_"] if cls.shows_methods else []

    @property
    def __signature__(cls: Any) -> Signature:
        def parameter(name: str, field: Any) -> Parameter:
            default = field.get_default(call_default_factory=True, validated_data={})
            default = Parameter.empty if field.is_required() else default
            return Parameter(name, Parameter.KEYWORD_ONLY, default=default)

        return Signature([parameter(*each) for each in cls.__pydantic_fields__.items()])

    @__signature__.setter
    def __signature__(cls: Any, _: Any) -> None:
        """Pydantic's own spells out every validator."""


class Options(BaseModel, metaclass=_PlainToRead):
    """Options that refuse a wrong name or value with an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    shows_methods: ClassVar[bool] = False  # in `help`

    def __init__(self, /, *unnamed: Any, **options: Any) -> None:
        if unnamed:
            name = type(self).__name__
            raise UnknownOptionError(f"{name} takes its options by name. help(nc.{name}) has them.")
        check_names(options, type(self).model_fields)
        # numpy's numbers and arrays count as Python's.
        options = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in options.items()}
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        return ((name, value) for name, value in self if name in self.model_fields_set)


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
