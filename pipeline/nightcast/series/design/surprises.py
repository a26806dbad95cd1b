"""Wild values and lasting changes of level, unless a holiday or a regressor explains them."""

import numpy as np

from nightcast.judgement import ENOUGH_POINTS, LEAST_STEP
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.outliers.level_changes import find_level_changes
from nightcast.numerics.outliers.wild_values import judge_values
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.options import Inputs
from nightcast.series.calendar.grid import Calendar
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.holidays import Holidays, places_of

MONTH_DAYS = 30.4
STEPS_OF_A_CYCLE = 4  # where the data have no week or day to go by


def short_cycle(calendar: Calendar) -> int:
    return calendar.period if len(calendar.periods) > 1 else STEPS_OF_A_CYCLE


def trusted_values(data: PanelData, closed: Mask, inputs: Inputs) -> tuple[Floats, Floats]:
    """Each point's trust, from zero to one; and the values, with wild ones drawn in or missing."""
    ragged, periods, days = data.ragged, data.calendar.periods, data.calendar.step.days
    cycles = np.array([*periods, MONTH_DAYS / days] if days else periods, dtype=np.float64)
    trust, usable = np.ones(len(data.values)), data.values.copy()
    ageing = float(max(periods[-1], ENOUGH_POINTS))
    when_open = np.where(closed, np.nan, data.values)
    judge_values(when_open, data.offsets, cycles[cycles > 1], ageing, trust, usable)
    if not len(points := np.flatnonzero(trust < 1)):
        return trust, data.values
    rows = ragged.rows[points]
    is_explained = _is_holiday(data, inputs, rows, ragged.positions[points])
    for row in np.unique(rows).tolist() if inputs.columns else ():
        for name in inputs.columns:
            is_explained[rows == row] |= _stands_out(data, name, row, trust[ragged.span(row)] < 1)
    is_whole = ragged.tally(data.values > np.floor(data.values))[rows] == 0
    usable[points] = np.where(is_whole, np.rint(usable[points]), usable[points])
    trust[points[is_explained]] = 1
    return trust, np.where(trust < 1, usable, data.values)


def steps_since_change(data: PanelData, inputs: Inputs) -> Ints:
    """Zero for a series whose level never changed for good."""
    changes, longest = np.zeros(data.count, np.int64), data.ragged.longest
    scratch = np.empty(longest + 1), np.empty(longest, np.int64)
    find_level_changes(data.values, data.offsets, short_cycle(data.calendar), *scratch, changes)
    for row in np.flatnonzero(changes).tolist():
        changes[row] *= not any(_is_new(data, name, row, changes[row]) for name in inputs.columns)
    rows = np.flatnonzero(changes)
    changes[rows] *= ~_is_holiday(data, inputs, rows, changes[rows])
    return np.where(changes > 0, data.lengths - changes, 0)


def _is_holiday(data: PanelData, inputs: Inputs, rows: Ints, positions: Ints) -> Mask:
    found = np.zeros(len(rows), bool)
    for place, series in places_of(inputs, data).items() if len(rows) else ():
        if (here := series[rows]).any():
            found[here] |= Holidays.around(place, data, rows[here], positions[here]).counts() > 0
    return found


def _stands_out(data: PanelData, name: str, row: int, is_wild: Mask) -> Mask:
    """Whether a regressor, at each wild point, is clear of all its values at the other points."""
    values = data.regressors[name][data.ragged.span(row)]
    values = np.nan_to_num(values) if name in data.events else values
    there, others = values[is_wild], values[~is_wild]
    if name in data.categories:
        return ~np.isin(there, others) & ~np.isnan(there)
    others = others if np.isfinite(others).any() else np.zeros(1)  # a blank flag is off
    edge = np.clip(there, np.fmin.reduce(others), np.fmax.reduce(others))
    return np.abs(there - edge) > LEAST_STEP * np.abs(edge)


def _is_new(data: PanelData, name: str, row: int, position: int) -> bool:
    """Whether a regressor took a new category there, or a step far larger than any before."""
    values = data.regressors[name][data.ragged.span(row)][: position + 1]
    if name in data.categories:
        return bool(values[-1] not in values[:-1])
    known = np.nan_to_num(Ragged.of_rows(values[None]).carry_forward(values))
    steps = np.abs(np.diff(known))
    return bool(steps[-1] > max(2 * steps[:-1].max(initial=0), LEAST_STEP * abs(known[-2])))
