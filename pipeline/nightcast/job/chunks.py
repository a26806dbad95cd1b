"""Cutting a panel's series, in key order, into chunks."""

import numpy as np
from numpy.typing import NDArray

_MOST_SERIES = 2_000
_MOST_POINTS = 200_000  # bounds a thread's memory
_FEWEST_POINTS = 20_000  # below this, a chunk's fixed cost shows
_FEWEST_CHUNKS = 32  # so that no core idles for long at the end


def cut(points: NDArray[np.int64], chunk_size: int | None, jobs: int) -> NDArray[np.int64]:
    """The number of series in each chunk, from the points that each series brings."""
    most_points = _MOST_POINTS
    if chunk_size is None:
        even_share = points.sum() // max(_FEWEST_CHUNKS, 4 * jobs)
        most_points = int(np.clip(even_share, _FEWEST_POINTS, _MOST_POINTS))
    before = np.concatenate([[0], np.cumsum(points)])
    edges = [0]
    while (first := edges[-1]) < len(points):
        fitting = int(np.searchsorted(before, before[first] + most_points, side="right")) - 1
        edges.append(max(first + 1, min(fitting, first + (chunk_size or _MOST_SERIES))))
    return np.diff(edges)
