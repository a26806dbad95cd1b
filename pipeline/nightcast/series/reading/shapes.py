"""Tables whose columns need no naming: statsforecast's, and a lone series or array."""

from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.series.reading.frames import as_lazy

USUAL_NAMES = {"key": "unique_id", "index": "ds", "response": "y"}
TIME, VALUE = "time", "y"  # for a series that has no names of its own


def with_roles(given: Any, named: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A table, and its `key`, `index` and `response`: those that were named, or else its own."""
    if (table := one_series(given)) is not None:
        *key, index, response = table.columns
        own: dict[str, Any] = {"key": key, "index": index, "response": response}
        names = {own[role]: named[role] for role in ("index", "response") if role in named}
        return table.rename(names), own | named
    if "index" in named and "response" in named:
        return given, named
    columns = as_lazy(given).collect_schema().names()
    roles = {role: name for role, name in USUAL_NAMES.items() if name in columns} | named
    if "index" not in roles or "response" not in roles:
        raise InputError(
            "index and response are required, unless the columns are unique_id, ds and y. Write "
            f"Panel(frame, key=..., index=..., response=...) with some of: {', '.join(columns)}."
        )
    return given, roles


def one_series(given: Any) -> pl.DataFrame | None:
    """A pandas or polars Series, an array or a list, as any keys, a time and a value."""
    is_pandas = hasattr(given, "rename_axis") and given.ndim == 1
    if is_pandas:
        *key, index = given.index.names
        names = [*(x or f"key_{k}" for k, x in enumerate(key)), index or TIME]
        name = VALUE if given.name is None else given.name
        return (
            as_lazy(given.rename_axis(names).rename(name).to_frame())
            .collect()
            .select(pl.nth(range(len(names) + 1)))
        )
    if not isinstance(given, pl.Series | np.ndarray | list | tuple | range):
        return None
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("An array must hold numbers alone. For rows, pass a frame.") from None
    if values.ndim != 1:
        raise InputError(
            f"An array is one series, but this one has the shape {values.shape}. For several, pass "
            "a frame with the columns unique_id, ds and y."
        )
    return pl.DataFrame({TIME: np.arange(len(values)), getattr(given, "name", "") or VALUE: values})
