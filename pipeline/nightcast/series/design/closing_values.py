"""The values of a regressor under which a series sells nothing, such as `open = 0`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nightcast.judgement import SURPRISE
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series.panel.data import PanelData
from nightcast.series.panel.regressors import points_ahead, values_at


@dataclass(frozen=True)
class ClosingValues:
    tables: dict[str, Mask] = field(default_factory=dict)  # by column: series x code

    @classmethod
    def of(cls, data: PanelData, columns: Sequence[str]) -> "ClosingValues":
        """The value that explains most zeros comes first, and the others must explain the rest."""
        if not columns or not (data.values == 0).any():
            return cls()
        codes = [_codes(data, name, data.regressors[name]) for name in columns]
        tables = [np.zeros((data.count, _width(data, name)), bool) for name in columns]
        rows, stops = data.ragged.rows, np.cumsum([table.shape[1] for table in tables])
        closed = np.zeros(len(data.values), bool)
        while True:
            values = np.where(closed, np.nan, data.values)
            counts = np.hstack(
                [_explained(data, values, *each) for each in zip(codes, tables, strict=True)]
            )
            if not counts.any():
                return cls({x: each for x, each in zip(columns, tables, strict=True) if each.any()})
            best = (counts.argmax(axis=1)[:, None] == np.arange(stops[-1])) & (counts > 0)
            for table, each, found in zip(tables, codes, np.hsplit(best, stops[:-1]), strict=True):
                table |= found
                closed |= table[rows, each]

    def shared(self, data: PanelData) -> dict[str, Floats]:
        """By column and code, one if that value closes most of the series that have met it."""
        return {
            name: 1.0 * (2 * table.sum(axis=0) > _has_met(data, name).sum(axis=0))
            for name, table in self.tables.items()
        }

    def borrowing(self, data: PanelData, shared: Mapping[str, Floats]) -> "ClosingValues":
        """A series that has never met a value is closed by it as the others are."""
        lent = {x: (each > 0) & ~_has_met(data, x) for x, each in shared.items() if each.any()}
        tables = {x: self.tables.get(x, False) | table for x, table in lent.items()}
        return ClosingValues(self.tables | tables)

    def take(self, rows: Ints) -> "ClosingValues":
        return ClosingValues({name: table[rows] for name, table in self.tables.items()})

    def past(self, data: PanelData) -> Mask:
        """The points at which a series was closed."""
        closed = np.zeros(len(data.values), bool)
        for name, table in self.tables.items():
            closed |= table[data.ragged.rows, _codes(data, name, data.regressors[name])]
        return closed

    def ahead(self, data: PanelData, horizon: int) -> Mask:
        """Series x step, under the future of `data`."""
        closed = np.zeros(data.count * horizon, bool)
        for name, table in self.tables.items():
            rows, positions = points_ahead(data, horizon)
            closed |= table[rows, _codes(data, name, values_at(data, name, rows, positions, True))]
        return closed.reshape(-1, horizon)


def _has_met(data: PanelData, name: str) -> Mask:
    met, seen = np.zeros((data.count, _width(data, name)), bool), ~np.isnan(data.values)
    met[data.ragged.rows[seen], _codes(data, name, data.regressors[name][seen])] = True
    return met


def _width(data: PanelData, name: str) -> int:
    return 1 + len(data.categories.get(name, (0, 1)))


def _codes(data: PanelData, name: str, values: Floats) -> Ints:
    """From 1: a category, or of numbers a zero and a one. Anything else is 0."""
    is_coded = (values >= 0) if name in data.categories else (values == 0) | (values == 1)
    return np.where(is_coded, values + 1, 0).astype(np.int64)


def _explained(data: PanelData, values: Floats, codes: Ints, table: Mask) -> Matrix:
    """By series and code, the zeros under it, if it closes the series; or else none."""
    ragged, cells = data.ragged, data.ragged.rows * table.shape[1] + codes

    def tally(points: Mask) -> np.ndarray:
        return np.bincount(cells[points], minlength=table.size).reshape(table.shape)

    zeros, sales = tally(values == 0), tally(np.abs(values) > 0)
    counts = np.where(sales == 0, zeros, 0) * (np.arange(table.shape[1]) > 0)
    elsewhere = zeros.sum(axis=1, keepdims=True) - zeros + 0.5
    usual = elsewhere / (elsewhere + sales.sum(axis=1, keepdims=True) + 0.5)
    counts = counts * (counts * np.log(usual) < np.log(SURPRISE))
    if not counts.any():
        return counts
    # A promotion before a launch also has only zeros. But sales do not stop and start with it.
    turns = np.flatnonzero((codes[1:] != codes[:-1]) & (ragged.positions[1:] > 0))
    inside, outside = np.concatenate([turns, turns + 1]), np.concatenate([turns + 1, turns])
    votes = np.nan_to_num(2 * np.abs(np.sign(values[outside])) - 1)
    return counts * (np.bincount(cells[inside], votes, table.size).reshape(table.shape) > 0)
