"""Whether each series got what was asked for: the mable's `status` and `note`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightcast.models.base import Texts, join_texts, no_texts, text_where
from nightcast.numerics.ragged import Mask
from nightcast.workflow.fitting.future_check import future_notes, guess_notes, range_notes
from nightcast.workflow.fitting.learner_terms import unread_notes
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.new_items import served
from nightcast.workflow.uncertainty.calibration import small_panel_note

NEW_ITEM = "It has no history, so it is forecast from series like it."
RUNS_AWAY = "Its later forecasts or intervals run far beyond the data."
CLOSED = "It is closed at every step of the horizon."
REFUSED = "It has no forecast, because fallback is false."
ABSURD = 100.0  # times a series' record: no mean so large is ok, whatever model was asked for
FAR = 1.0  # ranges beyond its past range, where a regressor's linear effect is mostly a guess


class Standing(NamedTuple):
    statuses: Texts
    notes: Texts


def standing_of(fits: Fits, name: str, has_future: bool, panel_series: int = 0) -> Standing:
    """Without `has_future`, the regressors' future is yet to be given, and so is not judged."""
    data, fit, model = fits.data, fits.by_name[name], fits.models[name]
    is_new = served(fit, fits.peers)
    notes = [np.where(data.skipped | is_new, np.array(None), fit.notes())]
    notes.append(text_where(is_new, NEW_ITEM))
    if (
        panel_series
        and model.intervals == "calibrated"
        and (note := small_panel_note(panel_series))
    ):
        notes.append(text_where(~fit.failed, note))
    doubts = list(_doubts(fits, name, has_future))
    is_doubted = np.any([rows for rows, _ in doubts], axis=0)
    notes = [join_texts(*notes, *(texts for _, texts in doubts))]
    if fit.refused is not None:
        notes = [np.where(fit.refused.astype(bool), fit.refused, notes[0])]
    statuses = {
        "skipped": data.skipped,
        "failed": fit.failed & ~is_new,
        "fallback": fit.is_substitute() | is_doubted | is_new,
    }
    chosen = np.select(list(statuses.values()), list(statuses), "ok").astype(object)
    return Standing(chosen, join_texts(data.notes, *notes))


def without_fallbacks(fits: Fits, has_future: bool) -> Fits:
    """A model whose `fallback` is false fails each series that would have that status."""
    strict = {}
    for name in (name for name, model in fits.models.items() if not model.fallback):
        plain = replace(fits, data=replace(fits.data, notes=no_texts(fits.data.count)))
        statuses, notes = standing_of(plain, name, has_future)
        rows = statuses == "fallback"
        reasons = join_texts(text_where(rows, REFUSED), np.where(rows, notes, np.array(None)))
        strict[name] = fits.by_name[name].refusing(reasons)
    return replace(fits, by_name=fits.by_name | strict)


def _doubts(fits: Fits, name: str, has_future: bool) -> Iterator[tuple[Mask, Texts]]:
    """Notes, each with the series for which it is grave enough to change the status."""
    data, fit, model, horizon = fits.data, fits.by_name[name], fits.models[name], fits.horizon
    none = np.zeros(data.count, dtype=bool)
    if has_future:
        yield future_notes(data, fits.within(name), horizon)
    if guard := fit.guard:
        yield guard.is_unsettled, join_texts(*guard.notes())
    linear = (x for each in fits.within(name) if each.regression for x in each.inputs.columns)
    columns, margin = (guard.inputs.known, 0.0) if guard else (list(dict.fromkeys(linear)), FAR)
    outside = join_texts(no_texts(data.count), *range_notes(data, columns, horizon, margin))
    yield none, outside
    if guard and has_future:
        for texts in guess_notes(guard, horizon, FAR):
            yield texts.astype(bool), texts
    for texts in (*unread_notes(model, data), fit.departures()):
        yield texts.astype(bool), texts
    if (runs_away := fit.runs_away()).any():
        limit = ABSURD * data.ragged.maximum(np.abs(data.values))
        is_broken = outside.astype(bool) | ~(np.abs(fit.forecast.mean).max(axis=1) <= limit)
        yield runs_away & is_broken, text_where(runs_away, RUNS_AWAY)
    if not data.gaps_are_zero:
        yield none, text_where(data.closed_ahead(horizon).all(axis=1) & ~fit.failed, CLOSED)
