"""Working on several items at once, in threads. Kernels release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from nightcast.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_jobs(jobs: int) -> None:
    if not isinstance(jobs, int) or jobs == 0:
        raise InputError(f"jobs cannot be {jobs!r}. Give a number of threads, or -1 for all cores.")


def thread_count(jobs: int) -> int:
    """As in joblib, -1 is every core, -2 all but one. Its count heeds a container's quota."""
    if jobs > 0:
        return jobs
    import joblib

    return max(joblib.cpu_count() + 1 + jobs, 1)


def as_completed(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Iterator[Result]:
    """The results as they come. Undefined figures are NaN by design, so numpy is kept quiet."""

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return work(item)

    if len(items) <= 1 or (threads := min(thread_count(jobs), len(items))) == 1:
        return map(quietly, items)
    import joblib

    pool = joblib.Parallel(threads, backend="threading", return_as="generator_unordered")
    return pool(joblib.delayed(quietly)(item) for item in items)


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> list[Result]:
    """The results in the order of the items."""
    results = dict(as_completed(lambda k: (k, work(items[k])), range(len(items)), jobs))
    return [results[k] for k in range(len(items))]
