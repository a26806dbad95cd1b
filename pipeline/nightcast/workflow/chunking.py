"""Cutting a panel into chunks."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Ints
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData

MOST_SERIES = 2_000
FEWEST_POINTS = 8_000  # below this, a chunk's fixed cost outweighs another thread


class Sizing(NamedTuple):
    """A larger panel has both more chunks, to keep the cores busy, and larger ones."""

    growth: int = 40  # a chunk has this many times the square root of the panel's points
    most_points: int = 200_000  # bounds a thread's memory
    group: int = 1  # a chunk holds whole groups of so many series, for a model that needs them


USUAL = Sizing()
# `auto` has a high fixed cost for each chunk, and holds many fits of each series at once.
FOR_AUTO, FOR_BACKTESTING_AUTO = Sizing(80, 300_000), Sizing(80, 66_000)
# A costly model takes seconds over so few, and a chunk is the unit of progress and of resuming.
FOR_COSTLY = Sizing(most_points=10_000)


def chunk_sizes(points: Ints, chunk_size: int | None = None, sizing: Sizing = USUAL) -> Ints:
    """The number of series in each chunk, from the points that each brings, on any machine."""
    before = np.concatenate([[0], np.cumsum(points)])
    share = most_points = sizing.most_points
    if chunk_size is None:
        usual = np.clip(sizing.growth * np.sqrt(before[-1]), FEWEST_POINTS, most_points)
        count = np.ceil(before[-1] / usual)
        even = before[-1] / (count + count % 2 * (count > 1))  # an odd last one would run alone
        share = min(int(even + points.max()), most_points)
    edges = [0]
    while (first := edges[-1]) < len(points):
        fitting = int(np.searchsorted(before, before[first] + share, side="right")) - 1
        stop = min(fitting, first + (chunk_size or MOST_SERIES))
        stop -= stop % sizing.group if stop < len(points) else 0
        edges.append(min(max(stop, first + sizing.group), len(points)))
    return np.diff(edges)


def split(data: PanelData, sizing: Sizing = USUAL) -> list[slice]:
    edges = [0, *np.cumsum(chunk_sizes(data.lengths, None, sizing)).tolist()]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def whole_groups(wanted: Mask, group: int) -> Mask:
    """The wanted series of a chunk, with the others of their groups."""
    groups = np.arange(len(wanted)) // group
    return np.isin(groups, groups[wanted])
