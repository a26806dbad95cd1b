"""Whether the regressors are known over the horizon."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nightcast.errors import InputError
from nightcast.models.base import Model, Texts, join_texts, no_texts, text_where
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.panel.data import NEW_CATEGORY
from nightcast.series.panel.regressors import values_at
from nightcast.workflow.fitting.terms import check_terms
from nightcast.workflow.preparing.prepared import Prepared


def future_refusal(
    chunks: Iterable[PanelData], models: Sequence[Model], horizon: int
) -> InputError | None:
    """For a regressor that every series' plan stops short of. Reads as few chunks as it can.

    A gap that a later value follows is filled instead, and noted.
    """
    unknown: dict[tuple[str, int], dict[int, str]] = {}  # the steps, each with an example
    for data in chunks:
        if not len(wanted := np.flatnonzero(_is_fitted(data))):
            continue
        for name, lag, gaps, _ in _gaps(data, models, horizon):
            planned = np.flatnonzero(np.isfinite(data.future[name][wanted]).any(axis=0))
            steps, row = np.flatnonzero(gaps[wanted].all(axis=0)), wanted[0]
            steps = steps[steps - lag > planned.max(initial=-1)]
            times = data.times([row] * len(steps), data.lengths[row] + steps - lag).cast(str)
            here = {
                step: f"{data.label(row)} at {data.index} = {time}"
                for step, time in zip(steps.tolist(), times, strict=True)
            }
            unknown[name, lag] = {
                k: v for k, v in unknown.get((name, lag), here).items() if k in here
            }
        if not any(unknown.values()):
            return None
    for (name, _), examples in unknown.items():
        for example in examples.values():
            return InputError(
                f"The regressor {name!r} has no value for {example}, which its forecast needs, "
                "and no other series has one so far ahead. Give future values in input.future, or "
                "as future= in Python, or in trailing rows whose response is null."
            )
    return None


@np.errstate(all="ignore")
def check_regressors(chunks: Iterable[PanelData], models: Sequence[Model], horizon: int) -> None:
    """Refuse regressors that cannot be built, or that no series knows over the horizon."""

    def checked(data: PanelData) -> PanelData:
        for model in models:
            check_terms(model, data)
        return data

    if refusal := future_refusal(map(checked, chunks), models, horizon):
        raise refusal


def future_notes(data: PanelData, models: Sequence[Model], horizon: int) -> tuple[Mask, Texts]:
    """Which series are forecast on a guess at a regressor; notes on those and on new categories."""
    wanted, notes = _is_fitted(data), [no_texts(data.count)]
    guessed: dict[str, Mask] = {}
    new: dict[str, Mask] = {}
    for name, _, gaps, values in _gaps(data, models, horizon):
        guessed[name] = guessed.get(name, False) | (gaps.any(axis=1) & wanted)
        if name in data.categories:
            new[name] = new.get(name, False) | (values == NEW_CATEGORY).any(axis=1)
    for name, rows in guessed.items():
        notes.append(text_where(rows, f"Future values of {name} are missing: its last one holds."))
    for name, rows in new.items():
        usual = data.categories[name][0]
        notes.append(text_where(rows, f"A future value of {name} is new, and counts as {usual}."))
    return np.any([np.zeros_like(wanted), *guessed.values()], axis=0), join_texts(*notes)


def range_notes(
    data: PanelData, regressors: Sequence[str], horizon: int, margin: float
) -> Iterator[Texts]:
    """On planned values that leave the past range by more than so many times its width."""
    for name in (name for name in regressors if name not in data.categories):
        past, ahead = data.regressors[name], data.known_ahead(name, horizon)
        low, high = data.ragged.minimum(past)[:, None], data.ragged.maximum(past)[:, None]
        room, how = margin * (high - low), "far " * (margin > 0)
        outside = ((ahead < low - room) | (ahead > high + room)).any(axis=1) & _is_fitted(data)
        yield text_where(outside, f"A future value of {name} lies {how}outside its past range.")


def guess_notes(prepared: Prepared, horizon: int, margin: float) -> Iterator[Texts]:
    """On a regressor that moves its series, and is planned so many records beyond its record.

    No member follows it in full so far out: an order on the books would be forecast short.
    """
    data = prepared.data
    for name in (name for name in prepared.inputs.known if name not in data.categories):
        past, ahead = data.regressors[name], data.known_ahead(name, horizon)
        record = data.ragged.maximum(np.abs(past))[:, None]
        is_far = ((np.abs(ahead) > (1 + margin) * record) & (record > 0)).any(axis=1) & _is_fitted(
            data
        )
        if is_far.any():
            effects = prepared.take(np.flatnonzero(is_far)).effects
            is_far[np.flatnonzero(is_far)] = effects.slopes[name, ""][:, 0] != 0
        text = f"A future value of {name} is too far beyond its record to be followed in full."
        yield text_where(is_far, text)


def _is_fitted(data: PanelData) -> Mask:
    return (data.ragged.tally(~np.isnan(data.values)) > 0) & ~data.skipped


def _gaps(
    data: PanelData, models: Sequence[Model], horizon: int
) -> Iterator[tuple[str, int, Mask, np.ndarray]]:
    """For each regressor and lag, the series and steps that lack a value; and the values."""
    steps = np.arange(horizon)
    for name, lag in dict.fromkeys(pair for each in models for pair in each.inputs.lagged_columns):
        positions = data.lengths[:, None] + steps - lag
        values = values_at(data, name, np.arange(data.count)[:, None], positions)
        yield name, lag, np.isnan(values) & (steps >= lag) & ~data.closed_ahead(horizon), values
