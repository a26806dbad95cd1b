"""Tables that are already in memory."""

from typing import Any

import polars as pl

from nightcast.errors import InputError


def as_lazy(frame: Any) -> pl.LazyFrame:
    """A polars frame or lazy frame, a pandas frame or a pyarrow table, as a lazy frame."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    libraries = {base.__module__.partition(".")[0] for base in type(frame).__mro__}
    try:
        if "pandas" in libraries:
            return pl.from_pandas(_plain_pandas(frame)).lazy()
        if hasattr(frame, "__arrow_c_stream__"):
            return pl.DataFrame(frame).lazy()
    except (ValueError, TypeError, NotImplementedError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"Cannot convert the frame: {error}. Give each column one name and one type."
        ) from error
    raise InputError(
        f"Expected a polars, pandas or pyarrow table, not {type(frame).__name__}. "
        "Read a file first, with polars.read_parquet for example."
    )


def _plain_pandas(frame: Any) -> Any:
    """The frame with its index as columns, text for names, and periods as their starts."""
    import pandas as pd

    frame = pd.DataFrame(frame)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    elif frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index()
    frame = frame.rename(columns=str)
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.PeriodDtype):
            starts = frame[name].dt.start_time
            is_daily_or_longer = (
                dtype.name.removeprefix("period[").lstrip("0123456789")[0].isupper()
            )
            frame[name] = starts.dt.date if is_daily_or_longer else starts
    return frame
