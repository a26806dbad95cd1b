"""What a series never otherwise does: a giant value, or at its end a wild point or a change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.judgement import LEAST_STEP, SETTLED_CYCLES
from nightcast.numerics.jit import Ints
from nightcast.numerics.outliers.giants import DRIFT, find_giants
from nightcast.numerics.outliers.last_points import LATEST, find_all
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.holidays import Holidays


class Ends(NamedTuple):
    data: PanelData  # with wild points tamed, and without giants or the points before a change
    giants: Ints  # how many
    is_tamed: Mask
    since_change: Ints  # steps; 0 if there was none
    is_unsettled: Mask

    @classmethod
    def of(cls, data: PanelData, regressors: Sequence[str], places: Mapping[str, Mask]) -> "Ends":
        """None counts on a holiday, or where a regressor did something new at the same time."""
        ragged, calendar = data.ragged, data.calendar
        giants = np.zeros(data.count, np.int64)
        for row, positions in find_giants(data.values, ragged, calendar.periods):
            if any(_stands_out(data, name, row, positions) for name in regressors):
                continue
            rows = np.full(len(positions), row)
            if not _is_explained(data, regressors, places, rows, positions).any():
                if not giants.any():
                    data = replace(data, values=data.values.copy(), as_read=data.actuals)
                data.values[data.offsets[row] + positions], giants[row] = np.nan, len(positions)
        cycle = calendar.period if len(calendar.periods) > 1 else 4
        wild, changes = np.zeros((data.count, LATEST), np.int64), np.zeros(data.count, np.int64)
        tamed = np.zeros(wild.shape)
        scratch = np.empty(ragged.longest + 1), np.empty(ragged.longest, np.int64)
        find_all(data.values, data.offsets, cycle, *scratch, wild, tamed, changes)
        for found in (*wild.T, changes):
            rows = np.flatnonzero(found)
            found[rows] *= ~_is_explained(data, regressors, places, rows, found[rows])
        wild *= (changes == 0)[:, None]
        for row, k in np.argwhere(wild).tolist():
            wild[row, k] *= not _came_a_cycle_ago(data, row, wild[row, k])
        since = np.where(changes > 0, data.lengths - changes, 0)
        changes *= since >= cycle  # until then it may be a short spell, and there is little else
        if wild.any() or changes.any():
            values = np.where(ragged.positions < ragged.repeat(changes), np.nan, data.values)
            is_whole = ragged.tally(data.values > np.floor(data.values))[:, None] == 0
            tamed = np.where(is_whole, np.rint(tamed), tamed)
            values[(data.offsets[:-1, None] + wild)[wild > 0]] = tamed[wild > 0]
            data = replace(data, values=values, as_read=data.actuals)
        is_unsettled = (since > 0) & (since < SETTLED_CYCLES * cycle)
        return cls(data, giants, wild.sum(axis=1) > 0, since, is_unsettled)


def _is_explained(
    data: PanelData, regressors: Sequence[str], places: Mapping[str, Mask], rows: Ints, at: Ints
) -> Mask:
    points = zip(rows.tolist(), at.tolist(), strict=True)
    explained = np.array(
        [any(_is_new(data, x, *each) for x in regressors) for each in points], bool
    )
    for place, series in places.items():
        if (here := series[rows]).any():
            explained[here] |= Holidays.around(place, data, rows[here], at[here]).counts() > 0
    return explained


def _came_a_cycle_ago(data: PanelData, row: int, position: int) -> bool:
    """Whether a point then went over half as far out, as last year's one peak did."""
    values, cycle = data.values[data.ragged.span(row)], data.calendar.periods[-1]
    values = np.where(values == 0, np.nan, values)  # a closure bears out no dip
    out, lags = values - np.nanmedian(values), position - np.arange(len(values))
    then = (np.abs(lags - cycle) <= DRIFT * cycle) & (lags >= LATEST)
    return bool((out[then] * np.sign(out[position]) > abs(out[position]) / 2).any())


def _stands_out(data: PanelData, name: str, row: int, positions: Ints) -> bool:
    """Whether at one of these points it is clear of all its values elsewhere."""
    values = data.regressors[name][data.ragged.span(row)]
    values = np.nan_to_num(values) if name in data.events else values
    there, others = values[positions], np.delete(values, positions)
    if name in data.categories:
        return bool((~np.isin(there, others) & ~np.isnan(there)).any())
    edge = np.clip(there, np.fmin.reduce(others), np.fmax.reduce(others))
    return bool((np.abs(there - edge) > LEAST_STEP * np.abs(edge)).any())


def _is_new(data: PanelData, name: str, row: int, position: int) -> bool:
    """Whether it took a new category, or a step far larger than any before."""
    values = data.regressors[name][data.ragged.span(row)][: position + 1]
    if position == 0:
        return False
    if name in data.categories:
        return bool(values[-1] not in values[:-1])
    known = np.nan_to_num(Ragged.of_rows(values[None]).carry_forward(values))
    steps = np.abs(np.diff(known))
    return bool(steps[-1] > max(2 * steps[:-1].max(initial=0), LEAST_STEP * abs(known[-2])))
