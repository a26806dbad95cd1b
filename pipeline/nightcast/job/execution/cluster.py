"""Working through chunks on a Dask cluster."""

import logging
import queue
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from nightcast.errors import InputError, JobError
from nightcast.version import __version__

try:
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError
except ImportError:
    raise InputError("backend = \"dask\" needs Dask. Run: pip install 'nightcast[dask]'") from None

log = logging.getLogger("nightcast")

CONNECT_SECONDS = 30.0
NO_WORKER_SECONDS = 300.0  # long enough for a cluster to start or replace a machine
_LOOK_SECONDS = 1.0

Result = TypeVar("Result")


def map_on_cluster(
    task: Callable[[int], Result], chunks: list[int], scheduler: str
) -> Iterator[Result]:
    """The task's results, as they come. The scheduler gives a dead worker's chunks to another."""
    if not chunks:
        return
    with _connect(scheduler) as client:
        try:
            yield from _results(client, task, chunks)
        except KilledWorker as error:
            raise JobError(
                f"One chunk was on {error.allowed_failures + 1} workers when they died. If they "
                "ran out of memory, lower run.chunk_size."
            ) from error
        except (ModuleNotFoundError, RuntimeError) as error:
            if isinstance(error, JobError) or not re.search(
                "deserializ|No module named", str(error)
            ):
                raise
            raise JobError(
                f"The cluster cannot read its tasks. Install nightcast {__version__} on the Dask "
                "scheduler too, as on every worker."
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise JobError(f"Lost the Dask scheduler at {scheduler}.") from error


def _connect(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f'{scheduler!r} is not a scheduler\'s address ({error}). Write "tcp://HOST:8786".'
        ) from None
    except OSError as error:
        raise JobError(f"Cannot reach the Dask scheduler at {scheduler}.") from error


def _results(client: Client, task: Callable[[int], Result], chunks: list[int]) -> Iterator[Result]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    workers = _Workers(client)
    futures = client.map(_on_worker, chunks, task=task, version=__version__, pure=False)
    for future in futures:
        future.add_done_callback(finished.put)
    for _ in futures:
        while True:
            workers.look()
            try:
                future = finished.get(timeout=_LOOK_SECONDS)
                break
            except queue.Empty:
                continue
        yield future.result()


def _on_worker(chunk: int, task: Callable[[int], Result], version: str) -> Result:
    if version != __version__:
        raise JobError(
            f"A worker has nightcast {__version__}, and this machine has {version}. "
            "Install the same version on both."
        )
    return task(chunk)


class _Workers:
    """Says when a worker is lost, and gives up on a cluster that stays empty."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._known = self._addresses()
        self._looked = self._staffed = time.monotonic()
        if not self._known:
            log.warning("The Dask cluster has no worker yet. Waiting for one.")

    def look(self) -> None:
        now = time.monotonic()
        if now - self._looked < _LOOK_SECONDS:
            return
        present = self._addresses()
        for address in sorted(self._known - present):
            log.warning(f"Lost the Dask worker at {address}. Its chunks will be fitted again.")
        self._known, self._looked = present, now
        if present:
            self._staffed = now
        elif now - self._staffed > NO_WORKER_SECONDS:
            raise JobError(f"The Dask cluster has had no worker for {NO_WORKER_SECONDS:.0f} s.")

    def _addresses(self) -> set[str]:
        try:
            return set(self._client.nthreads())
        except (OSError, AttributeError) as error:  # a client that has closed has no scheduler
            raise CommClosedError from error
