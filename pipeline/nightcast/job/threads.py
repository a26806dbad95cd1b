"""Working through chunks on this machine. Kernels release the GIL, so threads are enough."""

from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")


def count_jobs(jobs: int) -> int:
    if jobs > 0:
        return jobs
    import joblib  # its count heeds a container's CPU quota

    return joblib.cpu_count()


def map_in_threads(task: Callable[[int], Result], chunks: list[int], jobs: int) -> Iterator[Result]:
    """The task's results, as they come."""
    if jobs == 1 or len(chunks) <= 1:
        return map(task, chunks)
    import joblib

    parallel = joblib.Parallel(
        min(count_jobs(jobs), len(chunks)), backend="threading", return_as="generator_unordered"
    )
    return parallel(joblib.delayed(task)(chunk) for chunk in chunks)
