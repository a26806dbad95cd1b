"""Exit statuses, and what each kind of failure says."""

import errno
import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import typer

from nightcast.cli.signals import Stopped
from nightcast.errors import InputError, JobError, OutputBusyError

log = logging.getLogger("nightcast")

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Status(IntEnum):
    OK = 0
    FAILED = 1
    REFUSED = 2
    HELD = 3
    BUSY = 4


@contextmanager
def reporting_failures(aftermath: str = "") -> Iterator[None]:
    """Turn an exception into a message and a status. `aftermath` follows those that may pass."""
    try:
        yield
    except KeyboardInterrupt as stop:
        number = stop.number if isinstance(stop, Stopped) else signal.SIGINT
        message = f"Stopped by {signal.Signals(number).name}. {aftermath}"
        log.warning(message.strip(), extra={"event": "stopped"})
        raise typer.Exit(128 + number) from None
    except BrokenPipeError:
        raise  # the reader of our output has gone, and typer ends quietly
    except BaseException as error:  # a panic in polars is no Exception
        status, message = _explain(error)
        log.error(
            f"{message} {aftermath}".strip() if status == Status.FAILED else message,
            exc_info=message.startswith("Unexpected"),
            extra={"event": status.name.lower()},
        )
        raise typer.Exit(status) from None


def _explain(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, OutputBusyError):
        return Status.BUSY, str(error)
    # Polars reports a full disk under several types, always with the system's own words.
    for code in _NO_ROOM:
        if not isinstance(error, InputError) and os.strerror(code) in str(error):
            return Status.FAILED, f"The disk is full ({os.strerror(code)}). Free some space."
    if isinstance(error, InputError):
        return Status.REFUSED, str(error)
    if isinstance(error, JobError):
        return Status.FAILED, str(error)
    if isinstance(error, OSError):
        return Status.FAILED, f"The system reported: {error}."
    if isinstance(error, MemoryError):
        return Status.FAILED, "Out of memory. Lower run.jobs or run.chunk_size."
    return Status.FAILED, f"Unexpected {type(error).__name__}: {error}."
