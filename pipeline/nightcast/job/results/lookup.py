"""Finding one series of a stored run, from `name=value` pairs as typed."""

from difflib import get_close_matches

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.job.storage.stored_run import StoredRun
from nightcast.series.columns import column
from nightcast.series.keys import label


def find_series(run: StoredRun, pairs: list[str]) -> pl.DataFrame:
    """The keys, as one row, of the only series that has these values."""
    if pairs and not run.key:
        raise InputError("This run has one series and no key. Leave out --key.")
    keys = run.scan("mable").select(map(column, run.key)).unique(maintain_order=True).collect()
    for pair in pairs:
        name, value = _split(run, pair)
        keys = _having(keys, name, value)
    if keys.height > 1 and run.record["config"]["hierarchy"]:
        # A key that is not named is summed over.
        summed = keys.select(pl.sum_horizontal(pl.all().is_null())).to_series()
        keys = keys.filter(summed == summed.max())
    if keys.height > 1:
        example = " ".join(f"--key '{label(keys[[name]], 0)}'" for name in run.key)
        raise InputError(f"{keys.height:,} series match. Name one, as in {example}.")
    return keys


def series_rows(run: StoredRun, table: str, keys: pl.DataFrame) -> pl.DataFrame:
    """A table's rows for the series that `find_series` found."""
    rows = run.scan(table)
    for place, values in enumerate(keys):  # a key that clashes has another name in some tables
        rows = rows.filter(pl.nth(place).eq_missing(pl.lit(values).first()))
    return rows.collect()


def _split(run: StoredRun, pair: str) -> tuple[str, str]:
    """A key goes by its name in the input or in the tables. Either side may hold `=`."""
    given = run.record["config"]["input"]["key"]
    names = {name: name for name in run.key} | dict(zip(given[::-1], run.key[::-1], strict=False))
    for name in sorted(names, key=len, reverse=True):
        if pair.startswith(f"{name}="):
            return names[name], pair[len(name) + 1 :]
    name, equals, _ = pair.partition("=")
    if not equals:
        raise InputError(f"Cannot read --key {pair!r}. Write it as --key '{given[0]}={pair}'.")
    raise InputError(f"{name!r} is not a key of this run. {suggest(name, given)}")


def _having(keys: pl.DataFrame, name: str, value: str) -> pl.DataFrame:
    values = keys[name].alias("key")  # polars would read a name such as ^a$ as a pattern
    as_polars = values.dtype.is_integer() or values.dtype in (pl.String, pl.Boolean)
    texts = values.cast(pl.String) if as_polars else pl.Series(_texts(values), dtype=pl.String)
    matches = (texts == value).fill_null(False)
    if not matches.any() and value == "null":
        matches = texts.is_null()
    if not matches.any():
        known = texts.drop_nulls().unique(maintain_order=True).head(10_000).to_list()
        offer = get_close_matches(value, known, n=3) or known[:3]
        raise InputError(f"No series has {name}={value}. Try {' or '.join(map(repr, offer))}.")
    return keys.filter(matches)


def _texts(values: pl.Series) -> list[str | None]:
    """As messages write them. Polars cannot cast every type to text."""
    return [None if value is None else str(value) for value in values]
