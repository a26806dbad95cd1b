"""What a series' values are: whole things, and sales that only a return makes negative."""

import numpy as np

from nightcast.judgement import RETURNS
from nightcast.numerics.jit import Floats
from nightcast.numerics.ragged import Mask, Ragged


def holds_whole_numbers(values: Floats, ragged: Ragged) -> Mask:
    return ragged.tally(values > np.floor(values)) == 0


def never_negative(values: Floats, ragged: Ragged) -> Mask:
    """Apart from the odd return, in a series that is as often zero or counts whole things."""
    if not (values < 0).any():
        return np.ones(ragged.count, dtype=bool)
    returns, count = ragged.tally(values < 0), ragged.tally(~np.isnan(values))
    returned, sold = -ragged.total(np.minimum(values, 0)), ragged.total(np.maximum(values, 0))
    is_sales = (ragged.tally(values == 0) >= returns) | holds_whole_numbers(values, ragged)
    few = (returns <= np.maximum(RETURNS * count, 1)) & (
        (returned <= RETURNS * sold) | ((returned <= 1) & (sold > returned))
    )
    return (returns == 0) | (few & is_sales)


def floors_of(values: Floats, ragged: Ragged) -> Floats:
    """The least that each series can be. In sales, the odd return counts as zero."""
    return np.where(never_negative(values, ragged), 0.0, -np.inf)
