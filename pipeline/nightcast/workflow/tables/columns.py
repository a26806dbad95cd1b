"""Building long tables by column: keys, then the model's name, then figures."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series import PanelData

MABLE: dict[str, Any] = {
    **dict.fromkeys(["spec", "status", "note"], pl.String),
    **dict.fromkeys(["n_obs", "n_missing", "period"], pl.Int64),
    **dict.fromkeys(["p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q"], pl.Int64),
    "constant": pl.Boolean,
    **dict.fromkeys(["box_cox_lambda", "sigma2", "log_lik", "aic", "aicc", "bic"], pl.Float64),
    **dict.fromkeys(["lb_stat", "lb_pvalue"], pl.Float64),
    **dict.fromkeys(["lb_lag", "lb_dof"], pl.Int64),
    **dict.fromkeys(["process_mean", "cycle_length"], pl.Float64),
    **dict.fromkeys(["members", "fit_mode"], pl.String),
    "age": pl.Int64,
    "series_class": pl.String,
}
_OTHER_COLUMNS = """
    model term estimate std_error statistic p_value h mean median sd base_mean origin actual
    type n me rmse mae mpe mape smape mase rmsse acf1 crps benchmark_mase benchmark_rmsse
    base_rmsse fitted residual innovation
"""
_TAKEN = re.compile("|".join([*MABLE, *_OTHER_COLUMNS.split(), r"(lo|hi|winkler|coverage)_[\d_]+"]))
ROW = "__nc_row"

TIME = "__nc_time"  # stands for the index, whatever its name


def output_names(keys: Sequence[str], index: str, own: Sequence[str] = ()) -> dict[str, str]:
    """The name in the tables of each key and of the index: `key_<name>` where its own is taken.

    `own` has the other columns of one table, which may take more names than most tables do.
    """
    names: dict[str, str] = {}
    for name in (*keys, index):
        names[name] = name
        if _TAKEN.fullmatch(name.casefold()):
            names[name] = _free_name(name, [*keys, index, *names.values()])
    for name, output in names.items():
        if output.casefold() in map(str.casefold, own):
            names[name] = _free_name(name, [*names.values(), *own])
    return names


def column(name: str, values: Any, dtype: Any = None) -> pl.Series:
    """A column in which whatever is undefined is null."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values.dtype == object and dtype in (None, pl.String):
        return pl.Series(name, values.tolist(), dtype=pl.String)
    if values.dtype.kind in "fO":
        values = np.asarray(values, dtype=np.float64)
        if np.isinf(values).any():
            values = np.where(np.isinf(values), np.nan, values)
    series = pl.Series(name, values, nan_to_null=True)
    return series if dtype is None else series.cast(dtype)


def block(rows: Ints, columns: Mapping[str, Any], model: str | None = None) -> pl.DataFrame:
    """Rows of a table; `rows` gives the series of each."""
    named = [] if model is None else [pl.Series("model", [model]).new_from_index(0, len(rows))]
    figures = [column(name, values) for name, values in columns.items()]
    return pl.DataFrame([pl.Series(ROW, rows), *named, *figures])


def table(data: PanelData, blocks: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Blocks joined in key order, and within a series in the order given, under their keys."""
    body = pl.concat(blocks)
    if len(blocks) > 1:
        body = body[np.argsort(body[ROW].to_numpy(), kind="stable")]
    names = output_names(data.keys.columns, data.index, body.columns)
    keys = [
        key.alias("").gather(body[ROW]).alias(names[key.name]) for key in data.keys.get_columns()
    ]
    figures = [
        each.alias(names[data.index]) if each.name == TIME else each
        for each in body.drop(ROW).get_columns()
    ]
    return pl.DataFrame([*keys, *figures])


def _free_name(name: str, taken: Sequence[str]) -> str:
    folded = {each.casefold() for each in taken}
    name = f"key_{name}"
    return _free_name(name, taken) if name.casefold() in folded else name
