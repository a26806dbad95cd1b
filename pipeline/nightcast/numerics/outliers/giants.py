"""Finding the few values that dwarf all the rest of a series, such as a barcode typed as a sale."""

from collections.abc import Iterator

import numpy as np

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.outliers.last_points import LONG
from nightcast.numerics.ragged import Ragged

GIANT = 20  # times every other value: a true peak builds up, or has lesser ones beside it
MOST = 3  # more than these are the way of the series
DRIFT = 0.05  # of a cycle, by which a peak may move from one to the next


def find_giants(values: Floats, ragged: Ragged, cycle: float) -> Iterator[tuple[int, Ints]]:
    """Rows, and their giants' positions. None count if two are together, or whole cycles apart."""
    sizes = np.abs(values)
    has_few = ragged.tally(sizes >= ragged.repeat(ragged.maximum(sizes) / GIANT)) <= MOST
    for row in np.flatnonzero(has_few).tolist():
        series = np.nan_to_num(sizes[ragged.span(row)])
        if np.count_nonzero(series) < LONG:
            continue
        largest = np.argsort(-series)[: MOST + 1]
        drops = np.flatnonzero(series[largest[:-1]] / GIANT > series[largest[1:]])
        giants = np.sort(largest[: drops.max(initial=-1) + 1])
        apart = np.abs(giants - giants[:, None])[np.triu_indices(len(giants), 1)]
        recurs = np.abs(apart - cycle * np.rint(apart / cycle)) <= DRIFT * cycle
        if len(giants) and not ((apart == 1) | (recurs & (apart > cycle / 2))).any():
            yield row, giants
