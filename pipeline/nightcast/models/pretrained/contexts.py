"""A batch as the kernels read it: cut to its latest points, scaled, and joined to its future."""

from typing import NamedTuple

import numpy as np

from nightcast.models.batch import Batch, Future, Role
from nightcast.models.life_cycle import floors_of
from nightcast.models.pretrained.guidance import Guidance
from nightcast.models.pretrained.inputs.layout import Contexts, Cycles
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged

LONGEST = 18_000  # points of a series that are read: a little over two years of hours
HOLIDAY_EVE = 4  # days from a holiday at which its pull has faded


class Scaled(NamedTuple):
    """A series is `low + size * context`."""

    contexts: Contexts
    lows: Floats
    sizes: Floats
    points: Ints  # where each value of the contexts lies in the batch; -1 beyond it


def cycles_of(periods: tuple[float, ...], steps_per_day: float) -> Cycles:
    """The year is left to the calendar. A period of a day or a week brings the other with it."""
    if steps_per_day >= 2 and periods[0] in (steps_per_day, 7 * steps_per_day):
        periods = (steps_per_day, 7 * steps_per_day)
    longer = [cycle for cycle in periods[1:] if not 0 < 300 * steps_per_day < cycle]
    return Cycles(max(round(periods[0]), 1), round(longer[0]) if longer else 0, steps_per_day)


def scaled_contexts(batch: Batch, future: Future, guidance: Guidance | None) -> Scaled:
    """A series with no observed value is read as one zero."""
    assert batch.setting is not None
    ragged, horizon, origins = batch.ragged, future.shape[2], np.maximum(batch.last_seen, 0)
    is_read = ~np.isnan(batch.values) & (ragged.positions > ragged.repeat(origins - LONGEST))
    firsts = np.minimum(
        ragged.minimum(np.where(is_read, ragged.positions, ragged.longest)), origins
    )
    spans = Ragged.of_lengths(ragged.lengths - firsts + horizon)
    is_past = spans.positions < spans.repeat(spans.lengths - horizon)
    points = np.where(is_past, spans.repeat(ragged.offsets[:-1] + firsts) + spans.positions, -1)

    values = np.where(is_past, batch.values[points], np.nan)
    values = np.maximum(values, spans.repeat(floors_of(batch.values, batch.ragged)))
    values[spans.offsets[:-1]] = np.nan_to_num(values[spans.offsets[:-1]])
    lows = np.minimum(spans.minimum(values), 0.0)
    sizes = spans.maximum(values) - lows
    values = (values - spans.repeat(lows)) / spans.repeat(np.where(sizes > 0, sizes, 1.0))

    roles = batch.setting.roles
    read = [k for k, role in enumerate(roles) if role in (Role.NUMBER, Role.CATEGORY, Role.HOLIDAY)]
    columns = np.empty((len(read), len(values)))
    for column, k in zip(columns, read, strict=True):
        column[:] = batch.regressors[k, points]
        column[~is_past] = future[:, k].ravel()
    lengths, ticks = origins - firsts + 1, batch.setting.starts.astype(np.int64) + firsts
    guides, crowds = np.empty((0, len(values))), np.zeros(batch.count)
    if guidance:
        guides, crowds = guidance.over(batch, spans, ticks, lengths)
    contexts = Contexts(
        values,
        spans.offsets,
        lengths,
        ticks,
        (lows == 0).astype(np.float64),
        *_with_holidays_as_terms(columns, [roles[k] for k in read]),
        guides,
        crowds,
        ragged.lengths - 1 - origins,
        cycles_of(batch.periods, batch.setting.steps_per_day),
    )
    return Scaled(contexts, lows, sizes, points)


def _with_holidays_as_terms(columns: Matrix, roles: list[Role]) -> tuple[Matrix, Ints]:
    """The workflow's five rows of holidays, which come last, become three."""
    is_category = [role is Role.CATEGORY for role in roles if role is not Role.HOLIDAY]
    if len(is_category) < len(roles):
        counts, days_before, next_name = np.nan_to_num(columns[len(is_category) :][:3])
        eve = np.where(days_before > 0, np.maximum(HOLIDAY_EVE - days_before, 0), 0)
        names = np.where(counts > 0, next_name + 1, 0)
        columns = np.vstack([columns[: len(is_category)], counts, eve, names])
        is_category += [False, False, True]
    return columns, np.array(is_category, np.int64)
