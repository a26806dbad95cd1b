"""Working from a forked process, as Airflow's and Celery's workers are.

A fork copies polars' thread pools without their threads, so a query in it may wait for ever.
"""

import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from nightcast.errors import JobError
from nightcast.processes.pipes import DEATHS, ask, brief, start_helper, stop_helper

_IMPORTED_BY = os.getpid()
_FLAGS_FIELD, _FORKED_WITHOUT_EXEC = 6, 0x40  # of /proc/self/stat, after the name: see proc(5)

Result = TypeVar("Result")


def outside_any_fork(work: Callable[[], Result]) -> Result:
    """Do the work here, or in a fresh process if this one may be a fork."""
    if not _may_be_fork():
        return work()
    helper = start_helper({}, stderr=None)
    try:
        brief(helper, _outcome)
        outcome = ask(helper, work)
    except DEATHS:
        raise JobError("The job's process stopped. Is memory short? Run again to resume.") from None
    finally:
        stop_helper(helper)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _may_be_fork() -> bool:
    """The fork may have come before nightcast was imported, and then only Linux can tell."""
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return hasattr(os, "fork")
    return os.getpid() != _IMPORTED_BY or bool(int(fields[_FLAGS_FIELD]) & _FORKED_WITHOUT_EXEC)


def _outcome(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)))  # pickle drops it
        return error
