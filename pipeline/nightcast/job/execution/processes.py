"""Working through chunks in this process and in helpers, which share no lock with it.

A helper is only a way to go faster. Whatever it fails at is done here, where an error can be told.
"""

import logging
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import Generic, TypeVar

from nightcast.numerics.jit import cache
from nightcast.processes.allocator import release_freed_memory
from nightcast.processes.memory import spare_memory
from nightcast.processes.pipes import ask, brief, start_helper, stop_helper
from nightcast.processes.threads import as_completed, thread_count

log = logging.getLogger("nightcast")

FEWEST_CHUNKS = 6  # for each process, to repay the second that it takes to start
HELPER_BYTES = 500 << 20
ONE_THREAD = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Result = TypeVar("Result")


def map_in_processes(
    task: Callable[[int], Result], chunks: Sequence[int], jobs: int
) -> Iterator[Result]:
    """The results as they come. Jobs that get no helper are threads."""
    jobs = thread_count(jobs)
    count = _helper_count(min(jobs, len(chunks) // FEWEST_CHUNKS) - 1)
    helpers = [_Helper(task) for _ in range(count)]
    idle: SimpleQueue[Callable[[int], Result]] = SimpleQueue()
    for job in range(jobs):
        idle.put(helpers[job] if job < count else task)

    def work(chunk: int) -> Result:
        worker = idle.get()
        try:
            return worker(chunk)
        finally:
            idle.put(worker)

    try:
        yield from as_completed(work, chunks, jobs)
    finally:
        for helper in helpers:
            helper.dismiss()


def _helper_count(wanted: int) -> int:
    if wanted <= 0 or not cache.is_shared():
        return 0
    release_freed_memory()  # what learning left would lie idle beside theirs
    if (spare := spare_memory()) is None:
        return wanted
    room = max(spare // HELPER_BYTES - 1, 0)  # this process needs a share for its own chunks
    if room < wanted:
        log.info(f"The memory limit leaves room for {room} of {wanted} helper processes.")
    return min(room, wanted)


class _Helper(Generic[Result]):
    """The task, in a process that starts with the first chunk."""

    def __init__(self, task: Callable[[int], Result]) -> None:
        self._task = task
        self._process: subprocess.Popen[bytes] | None = None
        self._has_failed = self._is_dismissed = False
        self._starting = threading.Lock()

    def __call__(self, chunk: int) -> Result:
        if self._has_failed:
            return self._task(chunk)
        try:
            return self._ask(chunk)
        except Exception:
            if self._is_dismissed:
                raise
        self._has_failed = True
        result = self._task(chunk)
        log.warning("A helper process stopped, so a thread does its work. Is memory short?")
        return result

    def dismiss(self) -> None:
        with self._starting:
            self._is_dismissed = True
        if self._process:
            stop_helper(self._process)

    def _ask(self, chunk: int) -> Result:
        with self._starting:
            if self._is_dismissed:
                raise EOFError
            is_new, process = self._process is None, self._process or start_helper(ONE_THREAD)
            self._process = process
        if is_new:
            brief(process, self._task)
        return ask(process, chunk)
