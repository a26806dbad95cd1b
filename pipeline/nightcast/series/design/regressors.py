"""A user's column as terms: in proportion, with bends, and with delays."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nightcast.judgement import BENDS, DELAYS, ELASTIC, LEADING_DELAYS, LIKELY, POSSIBLE, RARE
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask
from nightcast.numerics.windows import moving_mean
from nightcast.series.design.terms import Term
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.regressors import values_at


class Scale(NamedTuple):
    """By series: how a column of numbers is measured, from its past."""

    is_log: Mask  # it was always positive, as a price is, and so has a constant elasticity
    centre: Floats
    unit: Floats
    low: Floats  # these two are its past range, as measured
    high: Floats
    is_graded: Mask  # or else it is a flag

    @classmethod
    def of(cls, data: PanelData, name: str, used: Mask, by_logs: bool) -> "Scale":
        ragged, values = data.ragged, np.where(used, data.regressors[name], np.nan)
        is_log = (ragged.minimum(values) > 0) & by_logs
        values = np.where(ragged.repeat(is_log), ELASTIC * np.log(values), values)
        low, high, mean = ragged.minimum(values), ragged.maximum(values), ragged.mean(values)
        is_graded = ragged.tally((values > ragged.repeat(low)) & (values < ragged.repeat(high))) > 0
        centre = np.where(is_graded, mean, np.where(mean - low > high - mean, high, low))
        unit = np.where(is_log | ~(high > low), 1.0, high - low)
        return cls(is_log, centre, unit, (low - centre) / unit, (high - centre) / unit, is_graded)

    def measure(self, values: Floats, rows: Ints) -> Floats:
        """Zero where it is unknown. No factor is carried past a third, or thrice, the range."""
        is_log = self.is_log[rows]
        if is_log.any():
            # What was always one may be a price, or a flag that is now off.
            is_off = (values == 0) & ((self.centre == 0) & (self.high == self.low))[rows]
            logs = np.where(is_off, -1, ELASTIC * np.log(np.maximum(values, 0)))
            values = np.where(is_log, logs, values)
        if (has_no_unit := ~(self.is_log | (self.high > self.low))).any():  # unless it is a flag
            values = np.where(has_no_unit[rows] & (values != 0) & (values != 1), np.nan, values)
        reach = np.where(self.is_log, ELASTIC * np.log(3), 1.0)
        low, high = (self.low - reach)[rows], (self.high + reach)[rows]
        return np.nan_to_num(np.clip((values - self.centre[rows]) / self.unit[rows], low, high))

    def beyond(self, values: Floats, rows: Ints) -> Floats:
        """How far values lie outside the past range, as measured."""
        measured = self.measure(values, rows)
        return np.nan_to_num(measured - np.clip(measured, self.low[rows], self.high[rows]))


def regressor_terms(
    data: PanelData, name: str, scale: Scale, straight: Scale, rows: Ints, positions: Ints
) -> Iterator[Term]:
    """Delayed effects, as of advertising, go by the amount rather than by its logarithm."""

    def at(delay: int) -> Floats:
        return values_at(data, name, rows, positions - delay, hold=True)

    if name in data.categories:
        yield _coded(data, name, "", at(0), LIKELY)
        yield _coded(data, name, "1 step later", at(1), POSSIBLE)
        return
    now = scale.measure(at(0), rows)
    yield Term((name, ""), now, [LIKELY])
    for delay in range(1, DELAYS + 1):
        delayed = straight.measure(at(delay), rows)
        yield Term((name, f"{delay} steps later"), delayed, [POSSIBLE / delay])
    along = np.clip((now - scale.low[rows]) / (scale.high - scale.low)[rows], 0, 1)
    along = np.where(scale.is_graded[rows], along, 0.5)
    for bend in BENDS:
        beyond = np.maximum(along - bend if bend >= 0.5 else bend - along, 0)
        yield Term((name, f"bend at {bend}"), beyond, [POSSIBLE / len(BENDS)])


def leading_terms(
    data: PanelData, name: str, scale: Scale, rows: Ints, positions: Ints
) -> Iterator[Term]:
    """Of a column that is known only up to a series' end."""
    foreseen = _foresight(data, name, scale)
    for delay in range(1, LEADING_DELAYS + 1):
        is_known = positions - delay < data.lengths[rows]
        values = values_at(data, name, rows, np.where(is_known, positions - delay, -1))
        if name in data.categories:
            yield _coded(data, name, f"{delay} steps later", values, RARE)
        else:
            measured = scale.measure(values, rows)
            measured[~is_known] = foreseen(rows[~is_known], positions[~is_known] - delay)
            yield Term((name, f"{delay} steps later"), measured, [POSSIBLE])


def _foresight(data: PanelData, name: str, scale: Scale) -> Callable[[Ints, Ints], Floats]:
    """A column's future: its recent mean, moved by as much of its longest season as repeats.

    Held flat, a column that shares the series' season would take that season away.
    """
    ragged, cycle, last = data.ragged, round(data.calendar.periods[-1]), data.lengths - 1
    means = moving_mean(scale.measure(data.regressors[name], ragged.rows), ragged, DELAYS, lead=0)
    changes = means - ragged.lag(means, cycle // 3 + 1)
    earlier = ragged.lag(changes, cycle)
    repeats = np.clip(ragged.mean(changes * earlier) / ragged.mean(earlier**2), 0, 1) * (cycle > 1)

    def at(rows: Ints, positions: Ints) -> Floats:
        return np.where(
            positions >= 0, means[data.offsets[rows] + np.maximum(positions, 0)], np.nan
        )

    def foreseen(rows: Ints, positions: Ints) -> Floats:
        now = last[rows]
        moved = at(rows, now - (now - positions) % cycle) - at(rows, now - cycle)
        return at(rows, now) + np.nan_to_num(repeats[rows] * moved)

    return foreseen


def _coded(data: PanelData, name: str, part: str, codes: Floats, chance: float) -> Term:
    """The commonest category has no column, and a new one counts as that."""
    return Term((name, part), np.fmax(codes, 0), [chance] * max(len(data.categories[name]) - 1, 1))
