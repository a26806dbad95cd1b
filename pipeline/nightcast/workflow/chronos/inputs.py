"""A group's series and regressors, as the network takes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nightcast.models.batch import Future
from nightcast.numerics.jit import Floats, Ints
from nightcast.options import Inputs
from nightcast.series import PanelData
from nightcast.workflow.fitting.terms import holiday_counts

CONTEXT = 8_192  # the latest points of a series that it reads
FARTHEST = 1e15  # in sds: the square of a planned value must fit in 32 bits


class Scale(NamedTuple):
    """The network standardises each series too, but in 32 bits, which large values outgrow."""

    centre: float
    spread: float

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        known = values[np.isfinite(values)]
        if not len(known) or known.min() == known.max():
            return cls(known[0] if len(known) else 0.0, 0.0)
        unit = np.abs(known).max()  # squares must not overflow
        return cls((known / unit).mean() * unit, (known / unit).std() * unit)

    def standard(self, values: Floats) -> np.ndarray:
        """What never moved stays still: to the network, its first move would be an endless one."""
        scores = (values - self.centre) / (self.spread or np.inf)
        return np.clip(scores, -FARTHEST, FARTHEST).astype(np.float32)


class Group(NamedTuple):
    """The series that have a value to read. Of one with none, the network would make nonsense."""

    rows: Ints
    scales: list[Scale]
    inputs: list[dict[str, Any]]

    @classmethod
    def of(cls, data: PanelData, reads: Inputs, future: Future) -> "Group":
        ragged = data.ragged
        is_read = ragged.positions >= ragged.repeat(data.lengths - CONTEXT)
        rows = np.flatnonzero(ragged.tally(is_read & np.isfinite(data.values)))
        # In the order of `future`, and then those that have none.
        columns = [(data.regressors[x], data.categories.get(x)) for x in reads.known]
        if reads.has_holidays:
            columns.append((holiday_counts(reads, data, ragged.rows, ragged.positions), None))
        columns += [(data.regressors[x], data.categories.get(x)) for x in reads.past]
        scales, inputs = [], []
        for row in rows:
            stop = data.offsets[row + 1]
            span = slice(max(data.offsets[row], stop - CONTEXT), stop)
            scales.append(Scale.of(data.values[span]))
            past, ahead = {}, dict[str, np.ndarray]()
            for k, (values, categories) in enumerate(columns):
                is_known = k < future.shape[1]
                parts = values[span], future[row, k] if is_known else values[:0]
                past[f"x{k}"], planned = _covariate(parts, categories)
                ahead |= {f"x{k}": planned} if is_known else {}
            target = scales[-1].standard(data.values[span])
            inputs.append({"target": target, "past_covariates": past, "future_covariates": ahead})
        return cls(rows, scales, inputs)


def _covariate(parts: Sequence[Floats], categories: Sequence[str] | None) -> list[np.ndarray]:
    """Its past and its future. A category that the table never held counts as the commonest."""
    if categories is None:
        return list(map(Scale.of(parts[0]).standard, parts))
    names = np.array([*categories, ""])
    return [names[np.nan_to_num(np.maximum(x, 0), nan=-1).astype(np.int64)] for x in parts]
