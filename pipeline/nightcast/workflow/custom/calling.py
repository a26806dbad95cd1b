"""Calling a user's function, so that a fault in it costs only the series that it is in."""

from collections.abc import Callable, Iterator

import numpy as np

from nightcast.models.base import no_texts
from nightcast.numerics.jit import Ints, Matrix
from nightcast.processes.workers import Fault, Workers
from nightcast.series import PanelData
from nightcast.series.keys import key_hashes
from nightcast.workflow.fitting.member import Prediction

INCOMPLETE = "Its function gave no finite figure for a step, or gave two rows for one."
MOST_IN_A_ROW = 3  # after so many fatal series with no success between, the fault is not theirs


def answer(
    call: Callable[[Ints], Prediction | Fault],
    data: PanelData,
    horizon: int,
    together: bool,
    workers: Workers,
) -> Prediction:
    """`call` takes rows of `data`. With `together`, the sound ones must share their last call."""
    faults, traces, hashes = no_texts(data.count), [], key_hashes(data.keys).tolist()

    def blame(rows: Ints | int, fault: Fault) -> None:
        faults[rows] = fault.note
        traces.append(fault.traceback)

    def replies(rows: Ints, may_split: bool = True) -> Iterator[tuple[Ints, Prediction]]:
        """By halving the series until those at fault stand alone."""
        if not len(rows):
            return
        if not isinstance(reply := call(rows), Fault):
            workers.streak = 0
            yield rows, reply
        elif (
            len(rows) > 1 and may_split and not (reply.is_fatal and workers.streak >= MOST_IN_A_ROW)
        ):
            for half in np.array_split(rows, 2):
                yield from replies(half)
        else:
            blame(rows, reply)
            if reply.is_fatal and len(rows) == 1:
                workers.culprits[hashes[rows[0]]] = reply
                workers.streak += 1

    # Finding a fatal series costs many new processes or timeouts, so it is done only once.
    for row in (row for row, key in enumerate(hashes) if key in workers.culprits):
        blame(row, workers.culprits[hashes[row]])
    wanted = np.flatnonzero((data.ragged.tally(~np.isnan(data.values)) > 0) & ~faults.astype(bool))
    found = list(replies(wanted))
    if together and len(found) > 1:
        found = list(replies(wanted[~faults[wanted].astype(bool)], may_split=False))

    mean, quantiles = np.full((data.count, horizon), np.nan), dict[float, Matrix]()
    is_open = ~data.closed_ahead(horizon)
    for rows, reply in found:
        mean[rows] = np.where(is_open[rows], reply.mean, 0)
        for p, values in reply.quantiles.items():
            quantiles.setdefault(p, np.full_like(mean, np.nan))[rows] = values * is_open[rows]
        is_finite = np.isfinite([reply.mean, *reply.quantiles.values()]) | ~is_open[rows]
        faults[rows[~is_finite.all(axis=(0, 2))]] = INCOMPLETE
    return Prediction(mean, quantiles, faults, next(iter(traces), None))
