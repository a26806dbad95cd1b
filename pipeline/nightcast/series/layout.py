"""The options that say how a table is read as series."""

from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from nightcast.hints import suggest
from nightcast.options import MAX_PERIOD, Options, as_tuple
from nightcast.series.calendar.clock import zone_of
from nightcast.series.calendar.interval import Interval

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
JOINED_INDEX = "date"  # the name of an index that was given as several columns


class Layout(Options):
    """How a table is read as series. docs/config.md describes each option."""

    key: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] = ()
    index: str
    response: str
    attributes: Annotated[tuple[str, ...], BeforeValidator(as_tuple)] = ()
    stockout: str | None = None
    price: str | None = None
    time_zone: str | None = None
    interval: str | None = None
    period: Annotated[int, Field(ge=1, le=MAX_PERIOD)] | None = None
    gaps: Literal["missing", "zero"] = "missing"
    duplicates: Literal["error", "sum", "mean", "last"] = "error"
    aggregate: Literal["sum", "mean", "count", "last"] | None = None
    unfinished: Literal["drop", "keep"] = "drop"
    ignore: tuple[tuple[str, str] | dict[str, tuple[str, ...]], ...] = ()
    wide: Literal["series", "periods"] | None = None
    common_end: bool = False
    stale_after: Annotated[int, Field(ge=0)] | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None

    _index_parts: tuple[str, ...] = ()

    @property
    def index_parts(self) -> tuple[str, ...]:
        """The columns that the index is joined from, if it was given as several."""
        return self._index_parts

    @property
    def series_key(self) -> tuple[str, ...]:
        """The key of the long table, which a wide one has even if none is given."""
        return self.key or (("series",) if self.wide == "series" else ())

    @property
    def combining(self) -> str:
        """What is done with the rows of one series and step. Rows to be counted hold a 1."""
        return "sum" if self.aggregate == "count" else self.aggregate or self.duplicates

    @model_validator(mode="wrap")
    @classmethod
    def _name_a_joined_index(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        parts = given.get("index") if isinstance(given, dict) else None
        if not isinstance(parts, list | tuple):
            return validate(given)
        if not parts or not all(isinstance(x, str) for x in parts) or len({*parts}) < len(parts):
            raise ValueError('index is a column, or a list of them such as ["year", "month"].')
        layout = validate(given | {"index": JOINED_INDEX if parts[1:] else parts[0]})
        layout._index_parts = tuple(parts) if parts[1:] else ()
        return layout

    @field_serializer("index")
    def _index_as_given(self, index: str) -> str | tuple[str, ...]:
        return self._index_parts or index

    @field_validator("key", "attributes", mode="before")
    @classmethod
    def _none_is_no_key(cls, value: Any) -> Any:
        return () if value is None else value

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, zone: str | None) -> str | None:
        if zone is None:
            return None
        try:
            # Polars turns an offset such as +01:00 into a zone that has no summer time.
            is_known = zone_of(pl.Series(dtype=pl.Datetime("us", zone)).dtype) == zone
        except pl.exceptions.PolarsError:
            is_known = False
        if not is_known or zone == "*":
            raise ValueError(f'{zone!r} is not known. Give a name such as "Europe/Berlin".')
        return zone

    @field_validator("interval", mode="before")
    @classmethod
    def _spell_interval(cls, value: Any) -> str | None:
        return None if value is None else str(Interval.parse(value))

    @field_validator("ignore", mode="before")
    @classmethod
    def _spell_spans(cls, value: Any) -> Any:
        spans: list[Any] = []
        for span in as_tuple(value) or ():
            if isinstance(span, dict) and _has_one_span(span):
                spans.append({name: list(map(str, as_tuple(x))) for name, x in span.items()})
            elif isinstance(span, list | tuple) and len(span) == 2:
                spans.append([str(time) for time in span])
            else:
                raise ValueError(
                    'it is a list of pairs of times: [["2020-03-01", "2021-06-30"]]. For some '
                    'series only, write {start = "2020-03-01", end = "2021-06-30", store = 7}.'
                )
        return spans

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        known = ("start", "end", *self.series_key, *self.attributes)
        for name in (x for span in self.ignore if isinstance(span, dict) for x in span):
            if name not in known:
                raise ValueError(f"ignore: {name!r} is no key or attribute. {suggest(name, known)}")
        if self.wide and (self.stockout or self.aggregate == "count"):
            raise ValueError(
                'stockout and aggregate = "count" need a long table, with a row for each value.'
            )
        if self.aggregate and not self.interval:
            raise ValueError('aggregate needs an interval to aggregate to. Add interval = "1d".')
        if self.aggregate and Interval.parse(self.interval or 1).is_listed:
            raise ValueError(
                f"rows cannot be aggregated to {self.interval}, whose dates are read from the "
                "table. Sum them to those dates first."
            )
        if self.aggregate and self.duplicates not in ("error", self.aggregate):
            raise ValueError("aggregate already combines the rows of a time. Remove duplicates.")
        return self


def _has_one_span(named: dict[str, Any]) -> bool:
    return all(len(as_tuple(x) or ()) == 1 for x in (named.get("start"), named.get("end", "")))


class TidyLayout(Layout):
    """The layout of tidy rows, with what tidying has to say of every series."""

    notes: tuple[str, ...] = Field((), exclude=True)
    warnings: tuple[str, ...] = Field((), exclude=True)
