"""What changed since the last published run."""

from typing import Literal

import polars as pl

from nightcast.job.history.restatements import IS_SUM, figures_schema
from nightcast.report.plain import TIME

_REVISIONS_PER_MODEL = 100
_ROUNDING = 1e-9


def schema(table: pl.Schema, key: list[str]) -> pl.Schema:
    texts = dict.fromkeys(["model", "change", "previous_spec", "spec"], pl.String())
    figures = dict.fromkeys(["previous_mean", "mean", "revision"], pl.Float64())
    keys = {name: table[name] for name in key}
    return pl.Schema({**keys, **texts, **figures, **figures_schema(table[TIME])})


class Revisions:
    """Each model's largest, and all of the restated series, over the blocks that it is shown."""

    def __init__(self, key: list[str], restated: pl.DataFrame) -> None:
        self._key, self._on, self._restated = key, [*key, "model"], restated
        self.largest = pl.DataFrame()
        self.of_restated: list[pl.DataFrame] = []

    def add(self, published: pl.DataFrame, forecasts: pl.DataFrame) -> None:
        on = [*self._on, TIME]
        before, now = pl.col("previous_mean"), pl.col("mean")
        scale = pl.max_horizontal(before.abs(), now.abs())
        revised = (
            published.select(*on, previous_mean="mean")
            .join(forecasts.select(*on, "mean"), on=on, nulls_equal=True)
            .drop_nulls(["previous_mean", "mean"])
            .sort(on)  # so that rounding does not depend on the order of the rows
            .group_by(self._on)
            .agg(before.mean(), now.mean())
            .filter(scale.is_finite())
            .with_columns(revision=(now / scale - before / scale).fill_nan(0))
        )
        restated = _with_restated(revised, self._restated, self._key, "inner")
        self.of_restated.append(restated.select(revised.columns))
        revised = revised.filter(pl.col("revision").abs() > _ROUNDING)
        self.largest = (
            pl.concat([revised, self.largest], how="diagonal")
            .sort(-pl.col("revision").abs(), *self._on, nulls_last=True)
            .filter(pl.int_range(pl.len()).over("model") < _REVISIONS_PER_MODEL)
        )


def listed(
    old: pl.DataFrame,
    new: pl.DataFrame,
    revisions: Revisions,
    restated: pl.DataFrame,
    columns: pl.Schema,
) -> pl.DataFrame:
    """The table of changes, from the keys, models and specs of two mables."""
    key = new.drop("model", "spec").columns
    old = old.rename({"spec": "previous_spec"})
    on = [*key, "model"]
    both = old.join(new, on=on, nulls_equal=True)
    kinds = {
        "model": both.filter(pl.col("spec").ne_missing(pl.col("previous_spec"))),
        "revision": revisions.largest.join(both, on=on, nulls_equal=True),
        "restated": _with_restated(new, restated.remove(IS_SUM), key, "inner")
        .select(new.columns)
        .join(old, on=on, how="left", nulls_equal=True)
        .join(pl.concat(revisions.of_restated), on=on, how="left", nulls_equal=True),
    }
    kinds = {kind: _with_restated(rows, restated, key, "left") for kind, rows in kinds.items()}
    if key:
        kinds["new"] = _only_in(new, old, key)
        kinds["vanished"] = _only_in(old, new, key)
    labelled = [rows.with_columns(change=pl.lit(kind)) for kind, rows in kinds.items()]
    rows = pl.concat([pl.DataFrame(schema=columns), *labelled], how="diagonal_relaxed")
    return rows.select(columns.names()).sort(*on, "change", nulls_last=True)


def _with_restated(
    rows: pl.DataFrame, restated: pl.DataFrame, key: list[str], how: Literal["inner", "left"]
) -> pl.DataFrame:
    if not key:  # a lone series
        key = ["__nc_lone"]
        rows, restated = (each.with_columns(__nc_lone=0) for each in (rows, restated))
    return rows.join(restated, on=key, how=how, nulls_equal=True)


def _only_in(these: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return these.join(others, on=key, how="anti", nulls_equal=True).select(key).unique()
