"""A panel as it stood on an earlier date. Every backtest reads the past through `as_of`."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.ragged import Ragged
from nightcast.options import MAX_HORIZON
from nightcast.series.calendar.month_days import Ints
from nightcast.series.panel.attributes import history_before
from nightcast.series.panel.closures import with_closures
from nightcast.series.panel.data import Floats, PanelData
from nightcast.series.panel.heirs import before_handovers


def as_of(data: PanelData, ends: Ints, window: int | None = None) -> PanelData:
    """Each series as a user had it before its tick in `ends`, or only its last `window` points.

    Its values, attributes and closed times are those known then. Regressors are known in advance,
    so their later values become its future. A series that had not begun is one missing value.
    """
    lengths = ends - data.starts
    gap = 0.0 if data.gaps_are_zero else np.nan
    kept = Ragged.of_lengths(np.maximum(lengths, 1))
    inside = kept.positions < kept.repeat(np.minimum(lengths, data.lengths))
    points = np.where(inside, kept.repeat(data.offsets[:-1]) + kept.positions, 0)
    values = np.where(inside, data.actuals[points], kept.repeat(np.where(lengths > 0, gap, np.nan)))
    regressors = {
        name: np.where(inside, history[points], np.nan) for name, history in data.regressors.items()
    }
    for name, history in regressors.items():
        if data.gaps_are_zero or name in data.events:
            regressors[name] = kept.carry_forward(history)
    past = replace(
        data,
        values=values,
        as_read=None,
        launches=np.full(data.count, np.nan),
        late=np.zeros(data.count, dtype=bool),
        offsets=kept.offsets,
        filled=None if data.filled is None else data.filled[points] | ~inside,
        stockouts=None if data.stockouts is None else data.stockouts[points] & inside,
        regressors=regressors,
        future={name: _following(data, name, lengths) for name in data.regressors},
        planned=None,
        attribute_history={
            name: history_before(history, ends) for name, history in data.attribute_history.items()
        },
    )
    past = with_closures(before_handovers(past, ends), ends).setting_aside()
    return _latest(past, window) if window else past


def _following(data: PanelData, name: str, lengths: Ints) -> Floats:
    """A regressor's values after each series' first so many points. A gap takes the one before."""
    hidden = np.minimum(np.maximum(data.lengths - lengths, 0).max(), MAX_HORIZON + 1)
    planned = data.future[name]
    positions = lengths[:, None] + np.arange(hidden + planned.shape[1])
    values = data.ragged.at(data.ragged.carry_forward(data.regressors[name]), positions)
    if planned.size:
        ahead = positions - data.lengths[:, None]
        values = np.where(ahead < 0, values, Ragged.of_rows(planned).at(planned.ravel(), ahead))
    return values


def _latest(data: PanelData, window: int) -> PanelData:
    dropped = np.maximum(data.lengths - window, 0)
    points = data.ragged.positions >= data.ragged.repeat(dropped)
    return replace(
        data,
        values=data.values[points],
        as_read=data.actuals[points],
        filled=None if data.filled is None else data.filled[points],
        stockouts=None if data.stockouts is None else data.stockouts[points],
        offsets=Ragged.of_lengths(data.lengths - dropped).offsets,
        starts=data.starts + dropped,
        regressors={name: values[points] for name, values in data.regressors.items()},
    )
