"""Sudden falls to under half of the usual level, from which a series has recovered."""

from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Bytes, Floats, Ints, kernel, routine
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.windows import moving_mean

SLUMP, DEEP_SLUMP, RECOVERED = 0.5, 0.3, 0.85  # against the level before
UNSHAKEN = 0.7  # the least that it may be, shortly before the fall
NOISIEST = 0.4  # of the level: in a series that changes more from week to week, falls are usual


class Spans(NamedTuple):
    """In steps."""

    short: int  # the week of daily data, or 1
    year: int  # the longest season, or 1
    stock_out: int  # the shortest run of zeros that is one
    ending: int


def find_slumps(values: Floats, ragged: Ragged, spans: Spans) -> Mask:
    smooth = moving_mean(values, ragged, spans.short)
    window = min(max(spans.year, 12), 12 * spans.short)
    usual = moving_mean(values, ragged, window, lead=-spans.short)
    noise = ragged.mean(np.abs(smooth - ragged.lag(smooth, spans.short))) / ragged.mean(smooth)
    fell = (smooth < SLUMP * usual) & (ragged.positions >= window)
    fell &= ragged.repeat((ragged.tally(fell) >= spans.stock_out) & (noise < NOISIEST))
    found = np.zeros(len(values), dtype=bool)
    mark_slumps_all(smooth, usual, fell.view(np.uint8), ragged.offsets, spans, found.view(np.uint8))
    return found & ~np.isnan(values)


@kernel
def mark_slumps_all(
    smooth: Floats, usual: Floats, fell: Bytes, offsets: Ints, spans: Spans, found: Bytes
) -> None:
    for i in range(offsets.size - 1):
        first, stop = offsets[i], offsets[i + 1]
        for t in range(first + 1, stop):
            if fell[t] and not fell[t - 1] and not found[t]:
                _mark_slump(smooth[first:stop], usual[t], t - first, spans, found[first:stop])


@routine
def _mark_slump(smooth: Floats, usual: float, start: int, spans: Spans, found: Bytes) -> None:
    """From the first low point to the first of `lead` points in a row that are not low."""
    lead, year = 2 * spans.short, spans.year
    base = start - lead
    by_season = 1 < year <= base  # against the last whole season, so that a trough is no slump
    can_recur = not by_season and 1 < year < smooth.size - start - spans.stock_out
    if can_recur and smooth[start + year] < SLUMP * usual:
        return
    first_low, deep, recovered = -1, 0, 0
    for t in range(base, smooth.size):
        ratio = smooth[t] / (smooth[base - year + (t - base) % year] if by_season else usual)
        if t == base and not ratio > UNSHAKEN:
            return
        deep += ratio < (SLUMP if by_season else DEEP_SLUMP)
        recovered = recovered + 1 if t > start and not ratio < RECOVERED else 0
        if first_low < 0 and ratio < RECOVERED:
            first_low = t
        if recovered == lead:
            for slumped in range(first_low, t + 1 - lead if deep > spans.stock_out else first_low):
                found[slumped] = 1
            return
