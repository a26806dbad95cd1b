"""Weights that each series gives to some members, by their errors on that series alone."""

from collections.abc import Callable, Sequence

import numpy as np

from nightcast.models.base import Model
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.workflow.blending.blend import Weights
from nightcast.workflow.fitting.context import Context, telling_actuals
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.stored_fits import HEADER, Mode, State, header

RECENT_CYCLES, SHORTEST_SPAN, LONGEST_SPAN = 2, 6, 48


def recent_span(model: Model, period: int) -> int:
    """How many of a series' latest points a member is judged on."""
    return int(np.clip(RECENT_CYCLES * (model.period or period), SHORTEST_SPAN, LONGEST_SPAN))


def backtest_errors(
    context: Context, span: int, fit: Callable[[Context], Sequence[FittedModel]]
) -> tuple[Matrix, State]:
    """Root mean squared errors over the last `span` points, and over the last half of them."""
    errors, state = [], State()
    for steps in (span // 2, span):
        earlier = context.earlier(steps)
        actual, fits = telling_actuals(context.data, earlier.past, steps, steps), fit(earlier)
        errors.append([actual - each.expected(steps, earlier.data) for each in fits])
        state |= {name: rows for each in fits for name, rows in each.state.items()}
    return np.column_stack(list(map(_size, np.concatenate(errors, axis=2)))), state


def inverse_error_weights(errors: Matrix) -> Matrix:
    """To their squares: one for each series' best member. Equal where any error is unknown."""
    best = errors.min(axis=1, keepdims=True)
    return np.where(np.isfinite(best) & (errors != best), (best / errors) ** 2, 1.0)


def stored_rows(name: str, weights: Matrix, context: Context) -> Matrix:
    """A header, and then weights that sum to one. A refit that keeps parameters keeps these."""
    previous = context.start.fits.get(name)
    modes = context.start.modes(previous, context.data)
    weights = weights / weights.sum(axis=1, keepdims=True)
    if previous is not None:
        kept = previous[:, HEADER:]
        still_serve = ((weights > 0) | (kept == 0)).all(axis=1)
        weights = np.where(((modes == Mode.kept) & still_serve)[:, None], kept, weights)
    return np.hstack([header(modes, previous, context.data), weights])


def weights_in(stored: Matrix) -> Weights:
    return Weights(stored[:, HEADER:].T[:, :, None])


def _size(errors: Matrix) -> Floats:
    return Ragged.of_rows(errors).root_mean_square(errors.ravel())
