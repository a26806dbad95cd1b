"""What a table's other columns could be: attributes of a series, or regressors."""

from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import by_name, column
from nightcast.series.guessing.roles import named_as_codes
from nightcast.series.layout import Layout
from nightcast.series.tidying.categories import NOTHING
from nightcast.series.tidying.rows import tidy

MOST_COLUMNS = 30
HEAD_ROWS = 200_000


@dataclass(frozen=True)
class Others:
    attributes: tuple[str, ...] = ()
    regressors: dict[str, int] = field(default_factory=dict)  # with the future steps that are known


def guess_others(table: pl.LazyFrame, layout: Layout, names: list[str]) -> Others:
    if layout.wide:
        return Others()
    names = names[:MOST_COLUMNS]
    attributes = tuple(
        name for name in names if layout.key and _describes_series(table, layout, name)
    )
    regressors = {}
    # The rows of an unfinished step are set aside, but they are no plan.
    whole = layout.model_copy(update={"unfinished": "keep"})
    codes = named_as_codes(names)
    for name in (name for name in names if name not in (*attributes, *codes)):
        with suppress(InputError):  # it is neither numbers nor a few categories
            regressors[name] = _future_steps(tidy(table, whole, (name,))[0], whole, name)
    return Others(attributes, regressors)


def _describes_series(table: pl.LazyFrame, layout: Layout, name: str) -> bool:
    """Whether it has one value in each series, going by the table's first rows and its last."""
    try:
        rows = tidy(table, layout.model_copy(update={"attributes": (name,)}))[0]
    except InputError:
        return False
    ends = pl.concat([rows.head(HEAD_ROWS), rows.tail(HEAD_ROWS)])
    values = ends.group_by(by_name(layout.key)).agg(__nc_values=column(name).n_unique())
    return bool(values.select(pl.col("__nc_values").max() == 1).collect().item())


def _future_steps(rows: pl.LazyFrame, layout: Layout, name: str) -> int:
    time, value = column(layout.index), column(name)
    last = (
        rows.filter(column(layout.response).is_finite())
        .select(time.max())
        .collect(engine="streaming")
    )
    ahead = (
        rows.filter(time > pl.lit(last.to_series()).first())
        .select(time=time, value=value)
        .collect()
    )
    if isinstance(dtype := ahead["value"].dtype, pl.Enum):
        # Empty cells are a plan only in a column that is mostly empty, or names a category.
        is_planned = (
            dtype.categories[0] == NOTHING or (ahead["value"].cast(pl.String) != NOTHING).any()
        )
        return ahead["time"].n_unique() * is_planned
    return ahead.filter(pl.col("value").is_finite())["time"].n_unique()
