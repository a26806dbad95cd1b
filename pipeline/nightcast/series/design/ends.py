"""What a series never otherwise does: a giant value, or at its end a wild point or a change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.judgement import LEAST_STEP, SETTLED_CYCLES
from nightcast.numerics.jit import Ints
from nightcast.numerics.outliers.giants import DRIFT, are_slips, find_giants
from nightcast.numerics.outliers.last_points import LATEST, find_all
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.holidays import Holidays


class Ends(NamedTuple):
    data: PanelData  # with wild points tamed, and without slips or the points before a change
    slips: Ints  # how many giant values were left out
    giants: Ints  # how many stay, though nothing explains them
    is_tamed: Mask
    since_change: Ints  # steps; 0 if there was none
    is_unsettled: Mask

    @classmethod
    def of(cls, data: PanelData, regressors: Sequence[str], places: Mapping[str, Mask]) -> "Ends":
        """None counts on a holiday, or where a regressor did something new at the same time."""
        ragged, calendar = data.ragged, data.calendar
        data, slips, giants = _without_slips(data, regressors, places)
        cycle = calendar.period if len(calendar.periods) > 1 else 4
        wild, changes = np.zeros((data.count, LATEST), np.int64), np.zeros(data.count, np.int64)
        tamed = np.zeros(wild.shape)
        scratch = np.empty(ragged.longest + 1), np.empty(ragged.longest, np.int64)
        find_all(data.values, data.offsets, cycle, *scratch, wild, tamed, changes)
        for found in (*wild.T, changes):
            for row in np.flatnonzero(found).tolist():
                found[row] *= not any(_is_new(data, name, row, found[row]) for name in regressors)
            rows = np.flatnonzero(found)
            found[rows] *= ~_is_holiday(data, places, rows, found[rows])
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
        return cls(data, slips, giants, wild.sum(axis=1) > 0, since, is_unsettled)


def _without_slips(
    data: PanelData, regressors: Sequence[str], places: Mapping[str, Mask]
) -> tuple[PanelData, Ints, Ints]:
    """And by series, how many unexplained giants were left out, and how many stay."""
    values, (slips, kept) = data.values.copy(), np.zeros((2, data.count), np.int64)
    for row, giants in find_giants(data.values, data.ragged):
        if any(_stands_out(data, name, row, giants) for name in regressors):
            continue
        if _is_holiday(data, places, np.full(len(giants), row), giants).any():
            continue
        series = values[data.ragged.span(row)]
        if are_slips(series, giants, data.calendar.periods):
            series[giants], slips[row] = np.nan, len(giants)
        else:
            kept[row] = len(giants)
    return replace(data, values=values, as_read=data.actuals) if slips.any() else data, slips, kept


def _is_holiday(data: PanelData, places: Mapping[str, Mask], rows: Ints, positions: Ints) -> Mask:
    found = np.zeros(len(rows), bool)
    for place, series in places.items():
        if (here := series[rows]).any():
            found[here] |= Holidays.around(place, data, rows[here], positions[here]).counts() > 0
    return found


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
    if name in data.categories:
        return bool(values[-1] not in values[:-1])
    known = np.nan_to_num(Ragged.of_rows(values[None]).carry_forward(values))
    steps = np.abs(np.diff(known))
    return bool(steps[-1] > max(2 * steps[:-1].max(initial=0), LEAST_STEP * abs(known[-2])))
