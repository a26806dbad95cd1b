"""Finding the few values that dwarf all the rest of a series, such as a barcode typed as a sale."""

from collections.abc import Iterator, Sequence

import numpy as np

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.outliers.last_points import LONG
from nightcast.numerics.ragged import Ragged

GIANT = 20  # times every other value: a true peak builds up, or has lesser ones beside it
RARE = 0.03  # of a series' points: more than these are its season, such as each month's end
MOST_SLIPS = 3  # more than these are the way of the series
DRIFT = 0.05  # of a cycle, by which a peak may move from one to the next


def find_giants(values: Floats, ragged: Ragged) -> Iterator[tuple[int, Ints]]:
    """Rows, and their giants' positions."""
    sizes, most = np.abs(values), np.maximum(RARE * ragged.lengths, MOST_SLIPS).astype(int)
    has_few = ragged.tally(sizes >= ragged.repeat(ragged.maximum(sizes) / GIANT)) <= most
    for row in np.flatnonzero(has_few & (ragged.tally(sizes > 0) >= LONG)).tolist():
        series = np.nan_to_num(sizes[ragged.span(row)])
        largest = np.argsort(-series)[: min(most[row], np.count_nonzero(series) // 2) + 1]
        if len(drops := np.flatnonzero(series[largest[:-1]] / GIANT > series[largest[1:]])):
            yield row, np.sort(largest[: drops[-1] + 1])


def are_slips(series: Floats, giants: Ints, periods: Sequence[float]) -> bool:
    """Whether they are few, and neither come together nor recur."""
    sales = np.cumsum(np.abs(series) > 0)  # a closed day may lie between two that are together
    is_up = series[giants] > 0  # a refund does not bear out its slip
    return len(giants) <= MOST_SLIPS and not any(
        (np.diff(sales[alike]) == 1).any() or _recur(alike, periods, len(series))
        for alike in (giants[is_up], giants[~is_up])
    )


def _recur(giants: Ints, periods: Sequence[float], length: int) -> bool:
    """Whole long cycles apart; or else at a beat that has not been missed since."""
    if len(giants) < 2:
        return False
    cycle, gaps, apart = periods[-1], np.diff(giants), np.abs(giants - giants[:, None])
    in_step = (np.abs(apart - cycle * np.rint(apart / cycle)) <= DRIFT * cycle) & (cycle > 1)
    slack = 2 * DRIFT * gaps.max()
    has_beat = gaps[-1] in periods or (len(gaps) > 1 and np.ptp(gaps) <= slack)
    goes_on = giants[-1] + gaps[-1] + slack >= length
    return bool((in_step & (apart > cycle / 2)).any() or (has_beat and goes_on))
