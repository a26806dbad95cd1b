"""Fitting series that close at regular times to their open times alone.

A shop that shuts on Sundays has a week of six steps. Series are fitted in groups, one for each
length of season, and their figures are then put back on the full calendar.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nightcast.models.base import Distribution, Estimator, Fit
from nightcast.models.batch import Batch, Future, Openings
from nightcast.models.ets.spec import MAX_SEASONAL_PERIOD
from nightcast.models.pieces import Piece, PiecedFit
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged

_WIDTHS: dict[tuple[str, str, int, int], int] = {}  # finding one takes a fit, if of nothing


class Group(NamedTuple):
    rows: Ints
    points: Mask  # of the whole batch
    batch: Batch


def estimate(model: Estimator, batch: Batch, previous: Matrix | None = None) -> Matrix:
    """A state is as wide in any chunk, whichever of its series close."""
    if batch.openings is None:
        return model.estimate(batch, previous)
    state = np.full((batch.count, _widest(model, batch)), np.nan)
    for rows, _, part in _groups(batch, batch.openings):
        width = _width(model, part, part.period)
        state[rows, :width] = model.estimate(
            part, None if previous is None else _part(previous, rows, width)
        )
    return state


def apply(model: Estimator, batch: Batch, state: Matrix) -> Fit:
    if batch.openings is None:
        return model.apply(batch, state)
    groups = list(_groups(batch, batch.openings))
    pieces = [
        Piece(rows, points, model.apply(part, _part(state, rows, _width(model, part, part.period))))
        for rows, points, part in groups
    ]
    if groups[0].batch.values is batch.values:
        return pieces[0].fit
    return OpenTimesFit(batch, state, pieces, batch.openings)


def _part(state: Matrix, rows: Ints, width: int) -> Matrix:
    """A state from before a series was known to close may be too narrow."""
    return widened(state[rows, :width], width)


def widened(state: Matrix, width: int) -> Matrix:
    return np.pad(state, ((0, 0), (0, width - state.shape[1])), constant_values=np.nan)


def _width(model: Estimator, batch: Batch, period: int) -> int:
    key = model.kind, model.model_dump_json(), period, len(batch.regressors)
    if key not in _WIDTHS:
        _WIDTHS[key] = model.state_width(*key[2:])
    return _WIDTHS[key]


def _widest(model: Estimator, batch: Batch) -> int:
    """A shorter season may be short enough for ETS; and uneven days make a season of the week."""
    periods = (
        min(batch.period, MAX_SEASONAL_PERIOD),
        batch.period,
        batch.openings and batch.openings.longest,
    )
    return max(_width(model, batch, period) for period in periods if period)


def _groups(batch: Batch, openings: Openings) -> Iterator[Group]:
    if openings.past.all() and (openings.periods == batch.periods).all():
        yield Group(np.arange(batch.count), openings.past, replace(batch, openings=None))
        return
    # A series that has no open point yet keeps one that is missing.
    has_none = (batch.ragged.tally(openings.past) == 0)[batch.ragged.rows]
    kept = openings.past | (has_none & (batch.ragged.positions == 0))
    kinds, which = np.unique(openings.periods, axis=0, return_inverse=True)
    for kind, periods in enumerate(kinds.tolist()):
        member = which.ravel() == kind
        points = batch.ragged.repeat(member) & kept
        cycles = tuple(dict.fromkeys(periods))
        open_batch = replace(
            batch,
            values=batch.values[points],
            ragged=Ragged.of_lengths(batch.ragged.tally(points)[member]),
            period=int(cycles[0]),
            periods=cycles,
            regressors=np.ascontiguousarray(batch.regressors[:, points]),
            openings=None,
        )
        yield Group(np.flatnonzero(member), points, open_batch)


@dataclass(frozen=True)
class OpenTimesFit(PiecedFit):
    """A closed step repeats the forecast of an open one beside it, for the workflow to blank."""

    openings: Openings

    def distribution(self, horizon: int, future: Future) -> Distribution:
        is_open = self.openings.ahead(horizon)
        counted = np.maximum(np.cumsum(is_open, axis=1) - 1, 0)
        open_first = np.argsort(~is_open, axis=1, kind="stable")
        gathered = np.take_along_axis(future, open_first[:, None], axis=2)
        mean, sd, *_ = super().distribution(horizon, gathered)
        return Distribution(
            np.take_along_axis(mean, counted, 1), np.take_along_axis(sd, counted, 1)
        )

    def expected(self, horizon: int, future: Future) -> Matrix:
        return self.distribution(horizon, future).mean

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        (fit, place), is_open = self._find(row), self.openings.ahead(len(mean))[row]
        paths = np.tile(mean, (len(shocks), 1))
        if steps := int(is_open.sum()):
            paths[:, is_open] = fit.simulate(
                place, shocks[:, : fit.batch.unseen[place] + steps], mean[is_open]
            )
        return paths
