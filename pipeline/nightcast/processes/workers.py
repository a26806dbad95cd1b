"""Where a user's function runs: in this process, or in one that may die without harm."""

import pickle
import threading
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from subprocess import Popen
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import polars as pl

from nightcast.errors import InputError, without_passwords
from nightcast.processes.pipes import DEATHS, ask, brief, start_helper, stop_helper

LONGEST_NOTE = 300
IMPORT_SECONDS = 120  # beside the timeout, for a new process to import the user's libraries


class Fault(NamedTuple):
    note: str
    traceback: str
    is_fatal: bool = False  # the process died, or had to be stopped


def attempt(work: Callable[[], Any]) -> Any:
    """The result, or else a `Fault`."""
    try:
        with np.errstate(divide="warn", over="warn", invalid="warn"):
            return work()
    except (Exception, SystemExit, pl.exceptions.PanicException) as error:
        text = without_passwords(" ".join(f"{type(error).__name__}: {error}".split()))
        trace = without_passwords(traceback.format_exc())
        return Fault(f"Its function failed. {text[:LONGEST_NOTE]}", trace)


class Workers:
    """Processes that run one model's function: as many as the threads that ask at once."""

    def __init__(self) -> None:
        self._idle: list[Popen[bytes]] = []
        self.culprits: dict[int, Fault] = {}  # by the hash of its key, each series that was fatal
        self.streak = 0  # the culprits that have been found since a call last succeeded
        weakref.finalize(self, _stop_all, self._idle)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Workers, ()

    def run(self, load: Callable[[], Any], work: Callable[[], Any], timeout: float | None) -> Any:
        """As `attempt`. A new process calls `load` first, which is not timed as the work is."""
        with suppress(IndexError):
            return self._ask(self._idle.pop(), work, timeout)
        worker = start_helper({}, stderr=None)
        with suppress(*DEATHS):
            brief(worker, _serve)
        loaded = self._ask(worker, partial(_refusal, load), timeout and timeout + IMPORT_SECONDS)
        if isinstance(loaded, InputError):
            raise loaded
        return loaded if isinstance(loaded, Fault) else self.run(load, work, timeout)

    def _ask(self, worker: Popen[bytes], work: Callable[[], Any], timeout: float | None) -> Any:
        is_overdue = threading.Event()

        def stop() -> None:
            is_overdue.set()
            worker.kill()

        alarm = threading.Timer(min(timeout or np.inf, threading.TIMEOUT_MAX), stop)
        alarm.daemon = True
        alarm.start()
        try:
            result = ask(worker, cloudpickle.dumps(work))
        except DEATHS:
            stop_helper(worker)
            text = f"ended its process, with status {worker.returncode}"
            text = f"passed its timeout of {timeout:g} s" if is_overdue.is_set() else text
            return Fault(f"Its function {text}.", f"It {text}.", is_fatal=True)
        except BaseException:
            worker.kill()
            raise
        finally:
            alarm.cancel()
        if is_overdue.is_set():  # the answer came just as the process was stopped
            stop_helper(worker)
        else:
            self._idle.append(worker)
        return result


def _serve(work: bytes) -> Any:
    return attempt(lambda: pickle.loads(work)())


def _refusal(load: Callable[[], Any]) -> InputError | None:
    try:
        load()
    except InputError as error:
        return error
    return None


def _stop_all(workers: list[Popen[bytes]]) -> None:
    while workers:
        stop_helper(workers.pop())
