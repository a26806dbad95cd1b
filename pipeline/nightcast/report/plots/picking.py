"""One series' rows, from a table that may hold many."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.options import as_tuple
from nightcast.report.labels import key_text
from nightcast.report.plain import TIME, Plain, make_plain, plain_key
from nightcast.series import as_lazy
from nightcast.series.reading.shapes import USUAL_NAMES, one_series

Table = Any  # a polars, pandas or pyarrow table
Key = Mapping[str, Any] | None
Models = str | Sequence[str] | None

_FITTED = ["actual", "fitted", "residual", "innovation"]


class Picked(NamedTuple):
    rows: pl.DataFrame  # without the keys, and with the index as TIME
    key: dict[str, Any]
    response: str | None = None

    @property
    def name(self) -> str:
        in_hierarchy = next(iter(self.key), None) == "level" and len(self.key) > 1
        texts = [f"{name}: {key_text(value, in_hierarchy)}" for name, value in self.key.items()]
        return ", ".join(texts[in_hierarchy:])


def pick(table: Table, key: Key, source: str, *needed: str, model: Models = None) -> Picked:
    """`source` names the verb that gives a table with the `needed` columns."""
    table = _as_polars(table, source)
    if not set(needed) <= set(table.collect_schema()):
        raise InputError(f"This plot needs the columns {', '.join(needed)}. Pass {source}.")
    picked = _one_series(make_plain(table), key)
    if model is None or picked.rows.is_empty():
        return picked
    known, wanted = models_of(picked.rows), as_tuple(model)
    for name in wanted:
        if name not in known:
            raise InputError(f"This series has no model {name!r}. {suggest(str(name), known)}")
    return picked._replace(rows=picked.rows.filter(pl.col("model").is_in(wanted)))


def pick_history(table: Table, key: Key) -> Picked:
    """TIME and `actual`, from a table of fitted values or one of keys, index and response."""
    source = "panel.to_frame() or mable.augment()"
    table = _as_polars(table, source)
    if (columns := table.collect_schema().names())[-len(_FITTED) :] == _FITTED:
        picked = pick(table, key, source)
        rows = picked.rows.select(TIME, "actual").unique(TIME, maintain_order=True)
        return picked._replace(rows=rows)
    if {"ds", "y"} <= set(columns) and ("unique_id" in columns or len(columns) == 2):
        columns = [name for name in USUAL_NAMES.values() if name in columns]
        table = table.select(columns)
    types = table.collect_schema().dtypes()
    timed = len(types) > 1 and (types[-2].is_integer() or types[-2] in (pl.Date, pl.Datetime))
    if not (timed and types[-1].is_numeric()):
        raise InputError(
            f"A history ends with its index, as dates or integers, and its response. Pass {source}."
        )
    *names, index, response = columns
    keys = {name: plain_key(place) for place, name in enumerate(names)}
    renamed = table.rename({**keys, index: TIME, response: "actual"})
    picked = _one_series(Plain(renamed.sort(TIME), keys), key)
    return picked._replace(rows=picked.rows.cast({"actual": pl.Float64}), response=response)


def models_of(rows: pl.DataFrame) -> list[str]:
    return rows["model"].unique(maintain_order=True).to_list()


def _as_polars(table: Table, source: str) -> pl.LazyFrame:
    try:
        series = one_series(table)
        return as_lazy(table if series is None else series)
    except InputError:
        raise InputError(f"Cannot plot this {type(table).__name__}. Pass {source}.") from None


def _one_series(table: Plain, key: Key) -> Picked:
    if not isinstance(key, Mapping | None):
        raise InputError(f"key maps names to values. Write it as key={{'NAME': {key!r}}}.")
    rows, plain_keys = table.rows, list(table.keys.values())
    for name, value in (key or {}).items():
        rows = rows.filter(_equal(table, name, value))
    try:
        found = rows.select(plain_keys).unique().collect()
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot look for {key}: {reason}. Check the values' types.") from None
    values = dict(zip(table.keys, found.row(0), strict=True)) if found.height else {}
    if plain_keys and found.height > 1:
        raise InputError(f"{found.height:,} series match. Name one, as in key={values!r}.")
    if key and not values:
        raise InputError(
            f"The table has no rows for {dict(key)}. Check the key's values, and the series' "
            "model and status in the mable."
        )
    return Picked(rows.drop(plain_keys).collect(), values)


def _equal(table: Plain, name: str, value: Any) -> pl.Expr:
    """A key goes by its own name, even in a table that has put `key_` before it."""
    spellings = (name, f"key_{name}", name.removeprefix("key_"))
    plain = next((table.keys[each] for each in spellings if each in table.keys), None)
    if plain is None:
        offer = suggest(name, table.keys) if table.keys else "Leave out key."
        raise InputError(f"{name!r} is not a key of this table. {offer}")
    dtype = table.rows.collect_schema()[plain]
    if dtype.is_nested():
        return pl.col(plain).eq_missing(pl.lit(pl.Series([value], dtype=dtype)).first())
    return pl.col(plain).eq_missing(value)
