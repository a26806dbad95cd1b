"""Turning a library's failure to read a file into advice."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from nightcast.errors import InputError

_ADVICE = {
    "more fields|n_extra": "A row has more cells than the header. Quote cells with separators.",
    "schema|mismatch|find column": "Give every file the same columns and types.",
}


@contextmanager
def refusing_unreadable(source_name: str) -> Iterator[None]:
    """Refuse a source that fails to read. Polars may find that out only when a query runs."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise unreadable(source_name, error) from error


def unreadable(source_name: str, error: BaseException) -> InputError:
    cause = getattr(error, "strerror", None) or str(error).strip()
    cause = re.split(r"\n|, consider|, hint|\. Specify", cause)[0][
        :300
    ]  # polars' hints are for programmers
    advice = next(
        (advice for sign, advice in _ADVICE.items() if re.search(sign, cause.lower())),
        "Check the path, and that the file is whole and readable.",
    )
    return InputError(f"Cannot read {source_name}: {cause.rstrip('.')}. {advice}")
