"""Leaving times out of every fit: those that are closed, and those that the user names."""

from dataclasses import replace

import numpy as np

from nightcast.series.panel.closures import describe_closure
from nightcast.series.panel.data import PanelData


def with_notes_on_set_aside(data: PanelData) -> PanelData:
    notes, ragged = data.notes.copy(), data.ragged
    sentences: list[tuple[int, str | None]] = []
    if data.closed is not None and data.closed.any():
        patterns, which = np.unique(data.closed, axis=0, return_inverse=True)
        texts = [describe_closure(each, data.calendar.day) for each in patterns]
        sentences += [(row, texts[k]) for row, k in enumerate(which.ravel().tolist())]
    if data.ignored:
        ignored = data.is_ignored(ragged.rows, ragged.positions) & ~np.isnan(data.actuals)
        counts = ragged.tally(ignored)
        sentences += [
            (row, f"Points ignored: {counts[row]}.") for row in np.flatnonzero(counts).tolist()
        ]
    if data.stockouts is not None:
        counts = ragged.tally(data.stockouts)
        sentences += [
            (row, f"Stock-outs, at which demand is taken to be at least the sales: {counts[row]}.")
            for row in np.flatnonzero(counts).tolist()
        ]
    for row, sentence in sentences:
        notes[row] = " ".join(filter(None, [notes[row], sentence])) or None
    return replace(data, notes=notes)
