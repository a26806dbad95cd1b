"""Reading forecasts that were made elsewhere, an origin at a time."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.jit import Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series.columns import column, table_columns
from nightcast.series.keys import match_rows, with_key_types
from nightcast.series.panel.data import PanelData
from nightcast.series.sheets.cells import Sheet
from nightcast.series.tidying.text_times import parse_times

_QUANTILE = re.compile(r"q_(\d{1,2}(?:[_.]\d+)?)", re.IGNORECASE)
_TICK, _FIGURE = "__nc_tick", "__nc_figure"


class Given(NamedTuple):
    """Each matrix is series x step, and is NaN where the table has no figure."""

    mean: Matrix
    quantiles: dict[float, Matrix]  # by probability
    is_repeated: Mask  # the series that have two rows for one step


class ForecastSheet:
    """The keys, the index, `origin`, `mean` and any `q_<percent>`. It keeps what it has read."""

    def __init__(self, sheet: Sheet, key: list[str], index: str) -> None:
        self._sheet, self._key = sheet, tuple(key)
        self._keys = [column(sheet.find_key(name)).alias(name) for name in key]
        self._index = sheet.find_key(index, "the time that is forecast")
        self._origin = sheet.find("origin", "the last time that a forecast had seen")
        self._mean = sheet.numbers(sheet.find("mean", "the forecast"))
        matches = (_QUANTILE.fullmatch(name) for name in table_columns(sheet.table))
        percents = {x[0]: float(x[1].replace("_", ".")) for x in matches if x}
        self._quantiles = {p / 100: sheet.numbers(name) for name, p in percents.items() if p}
        self.origins, self._times = _distinct_times(sheet, self._origin, self._index)
        self._by_origin: dict[int, pl.DataFrame] = {}

    def after(self, data: PanelData, horizon: int) -> Given:
        """The forecasts whose origin is each series' last time.

        A shop that shuts on Sundays knows as much on Saturday as on Sunday, so either will do.
        """
        figures = np.full((1 + len(self._quantiles), data.count, horizon), np.nan)
        counts, nearest = np.zeros((data.count, horizon), np.int64), np.full(data.count, np.inf)
        last, (before, after) = data.ends - 1, _closed_around_ends(data)
        for origin in np.unique(self.origins[1]).tolist():
            distance = np.abs(origin - last)
            is_alike = (origin >= last - before) & (origin <= last + after) & (distance < nearest)
            if not is_alike.any():
                continue
            rows = with_key_types(self._from_origin(origin), data.keys, self._key)
            found, series = match_rows(rows, data.keys, self._key)
            steps = rows[_TICK].to_numpy()[found] - data.ends[series]
            is_used = is_alike[series] & (steps >= 0) & (steps < horizon)
            found, series, steps = found[is_used], series[is_used], steps[is_used]
            own = np.unique(series)
            figures[:, own], counts[own], nearest[own] = np.nan, 0, distance[own]
            figures[:, series, steps] = rows[:, -len(figures) :].to_numpy()[found].T
            np.add.at(counts, (series, steps), 1)
        mean, *quantiles = np.where(np.isfinite(figures), figures, np.nan)
        by_probability = dict(zip(self._quantiles, quantiles, strict=True))
        return Given(mean, by_probability, counts.max(axis=1) > 1)

    def _from_origin(self, tick: int) -> pl.DataFrame:
        if tick not in self._by_origin:
            sheet, (origins, ticks) = self._sheet, self.origins
            is_wanted = sheet.time_cells(self._origin).is_in(
                origins.filter(ticks == tick).implode()
            )
            times = sheet.time_cells(self._index).replace_strict(*self._times, default=None)
            figures = (self._mean, *self._quantiles.values())
            rows = sheet.table.filter(is_wanted).select(
                *self._keys,
                times.alias(_TICK),
                *(each.alias(f"{_FIGURE}_{k}") for k, each in enumerate(figures)),
            )
            self._by_origin[tick] = rows.drop_nulls([_TICK, f"{_FIGURE}_0"]).collect()
        return self._by_origin[tick]


def _distinct_times(sheet: Sheet, *names: str) -> list[tuple[pl.Series, Ints]]:
    """Each column's times as they are written, and their ticks."""
    cells = (sheet.table.select(sheet.time_cells(name)).drop_nulls().unique() for name in names)
    written = [each.collect(engine="streaming").to_series().sort() for each in cells]
    # A few origins may not show whether the day comes first, where the other column does.
    texts = [each.alias("") for each in written if each.dtype == pl.String and len(each)]
    with suppress(InputError):
        order = parse_times(pl.concat(texts), None)[1] if texts else None
        sheet = replace(sheet, date_order=order or sheet.date_order)
    return [(each.alias(""), sheet.ticks(sheet.times(each))) for each in written]


def _closed_around_ends(data: PanelData) -> tuple[Ints, Ints]:
    """How many of each series' last steps are closed, and how many of its next ones."""
    rows, steps = np.arange(data.count)[:, None], np.arange(data.calendar.week)
    before, after = (
        np.cumprod(data.is_closed(rows, data.lengths[:, None] + each), axis=1).sum(axis=1)
        for each in (-1 - steps, steps)
    )
    return before, after
