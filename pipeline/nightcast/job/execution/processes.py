"""Working through chunks in this process and in helpers, which share no lock with it.

A helper is only a way to go faster. Whatever it fails at is done here, where an error can be told.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import Generic, TypeVar

from nightcast.numerics.jit import cache
from nightcast.numerics.jit.sources import SOURCE_ROOT
from nightcast.workflow.parallel import as_completed, thread_count

log = logging.getLogger("nightcast")

HELPER = "nightcast.job.execution.helper"
FEWEST_CHUNKS = 6  # for each process, to repay the second that it takes to start
ONE_THREAD = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
EXIT_SECONDS = 2.0

Result = TypeVar("Result")


def map_in_processes(
    task: Callable[[int], Result], chunks: Sequence[int], jobs: int
) -> Iterator[Result]:
    """The results as they come. Jobs that get no helper are threads."""
    jobs = thread_count(jobs)
    helpers = min(jobs, len(chunks) // FEWEST_CHUNKS) - 1 if cache.is_shared() else 0
    idle: SimpleQueue[Callable[[int], Result]] = SimpleQueue()

    def work(chunk: int) -> Result:
        worker = idle.get()
        try:
            return worker(chunk)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        for job in range(jobs):
            if job < helpers:
                stack.callback((helper := _Helper(task)).dismiss)
            idle.put(helper if job < helpers else task)
        yield from as_completed(work, chunks, jobs)


class _Helper(Generic[Result]):
    """The task, in a process that starts with the first chunk."""

    def __init__(self, task: Callable[[int], Result]) -> None:
        self._task = task
        self._process: subprocess.Popen[bytes] | None = None
        self._has_failed = self._is_dismissed = False

    def __call__(self, chunk: int) -> Result:
        if self._has_failed:
            return self._task(chunk)
        try:
            return self._ask(chunk)
        except (OSError, ValueError, EOFError, pickle.PickleError):
            if self._is_dismissed:
                raise
        self._has_failed = True
        result = self._task(chunk)
        log.warning("A helper process stopped, so a thread does its work. Is memory short?")
        return result

    def dismiss(self) -> None:
        self._is_dismissed = True
        if process := self._process:
            assert process.stdin and process.stdout
            with suppress(OSError):
                process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(EXIT_SECONDS)
            process.kill()
            process.wait()
            process.stdout.close()

    def _ask(self, chunk: int) -> Result:
        messages: list[object] = [chunk]
        if self._process is None:
            self._process, messages = _start(), [self._task, chunk]
        assert self._process.stdin and self._process.stdout
        for message in messages:
            pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join([str(SOURCE_ROOT), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", HELPER],
        env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
