"""Cutting a panel into chunks, and working on them in threads."""

import os
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from nightcast.errors import InputError
from nightcast.series import PanelData

CHUNK_POINTS = 200_000
SMALLEST_CHUNK_POINTS = 5_000  # below this, a chunk's fixed cost outweighs a second thread

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(jobs: int) -> int:
    """As in joblib, -1 is every core, -2 all but one."""
    if not isinstance(jobs, int) or jobs == 0:
        raise InputError(f"jobs cannot be {jobs!r}. Give a number of threads, or -1 for all cores.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return jobs if jobs > 0 else max((cores or 1) + 1 + jobs, 1)


def split(data: PanelData, jobs: int) -> list[slice]:
    points, threads = int(data.offsets[-1]), thread_count(jobs)
    for_threads = min(2 * threads, points // SMALLEST_CHUNK_POINTS) if threads > 1 else 1
    count = max(-(-points // CHUNK_POINTS), for_threads, 1)
    edges = np.unique(np.searchsorted(data.offsets, np.linspace(0, points, count + 1))).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> list[Result]:
    """Kernels release the GIL. Undefined figures are NaN by design, so numpy is kept quiet."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return work(item)

    if len(items) == 1 or thread_count(jobs) == 1:
        return [quietly(item) for item in items]
    from joblib import Parallel, delayed

    pool = Parallel(thread_count(jobs), backend="threading")
    return list(pool(delayed(quietly)(item) for item in items))
