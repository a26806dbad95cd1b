"""Values that came after a panel's end, laid out by series and step to score forecasts on."""

from typing import Any

import numpy as np

from nightcast.errors import InputError, warn
from nightcast.numerics.jit import Matrix
from nightcast.options import MAX_HORIZON
from nightcast.series import PanelData, as_lazy, read_panel, refusing_unreadable
from nightcast.series.columns import STOCKOUT, find_column, table_columns
from nightcast.series.keys import match_rows, with_key_types
from nightcast.series.panel.future import as_index, later_layout
from nightcast.series.reading.shapes import TIME, one_series
from nightcast.series.structure import Hierarchy, HierarchyOptions, leaf_keys, parse
from nightcast.series.tidying.rows import tidy


def read_actuals(frame: Any, data: PanelData, hierarchy: HierarchyOptions | None) -> PanelData:
    """A table with the panel's columns; or for one series, its values after the end."""
    key = list(leaf_keys(data.keys.columns, hierarchy, data.attribute_history))
    if (alone := one_series(frame)) is not None:
        if alone.width != len(key) + 2:
            raise InputError(f"The actuals need the keys {', '.join(key)}. Pass a frame.")
        if not hasattr(frame, "rename_axis"):  # an array has no times of its own
            steps = data.lengths[0] + np.arange(alone.height)
            alone = alone.replace_column(0, data.times(0 * steps, steps).alias(TIME))
        names = [*key, data.index, data.response]
        frame = alone.rename(dict(zip(alone.columns, names, strict=True)))
    with refusing_unreadable("the actuals"):
        table = as_lazy(frame)
        marks = data.stockout and find_column(data.stockout, table_columns(table))
        layout = later_layout(data, key).model_copy(update={"price": None, "stockout": marks})
        rows = tidy(table, layout, ())[0].collect()
    rows = rows.rename({STOCKOUT: marks} if marks else {})
    # They take the panel's type and zone first, or a local midnight in UTC would be the day before.
    times = as_index(rows[data.index].alias(""), data.calendar.dtype).alias(data.index)
    return read_panel(rows.with_columns(times), layout)


def by_step(later: PanelData, data: PanelData, hierarchy: HierarchyOptions | None) -> Matrix:
    """Series x step, up to the last actual. A sum has one where all its leaves do."""
    nodes = Hierarchy.of(data.keys, parse(hierarchy.structure)) if hierarchy else None
    leaves = nodes.leaves if nodes else np.arange(data.count)
    names = leaf_keys(data.keys.columns, hierarchy, data.attribute_history)
    keys = data.keys[leaves].select(**names) if names else data.keys
    found, rows = match_rows(with_key_types(later.keys, keys, tuple(names)), keys, tuple(names))
    owners = np.full(later.count, -1)
    owners[found] = leaves[rows]
    owners, points = later.ragged.repeat(owners), later.ragged
    ticks = data.calendar.ticks(
        as_index(later.times(points.rows, points.positions), data.calendar.dtype)
    )
    steps = ticks - data.ends[owners]
    if not (is_used := (owners >= 0) & (steps >= 0) & (steps < MAX_HORIZON) & later.present).any():
        raise InputError(
            "The actuals hold no value of the panel's series after their ends. Fit the models to "
            "the earlier rows alone, or hold some out with accuracy(horizon)."
        )
    if len(found) < max(later.count, len(leaves)):
        warn(
            f"{later.count - len(found):,} of the actuals' series are not in the panel, and "
            f"{len(leaves) - len(found):,} of the panel's are not in the actuals."
        )
    actual = np.full((data.count, steps[is_used].max() + 1), np.nan)
    if data.gaps_are_zero:
        actual[data.ends[:, None] + np.arange(actual.shape[1]) <= ticks[is_used].max()] = 0
    actual[owners[is_used], steps[is_used]] = later.demand[is_used]
    if nodes is None:
        return actual
    is_idle = data.closed_ahead(actual.shape[1]) | ~data.is_forecast[:, None]
    sums = nodes.summing_matrix() @ np.where(is_idle & np.isnan(actual), 0, actual)[leaves]
    sums[leaves] = actual[leaves]
    return sums
