"""The command line: arguments, progress and exit status."""

import atexit
import gc
import os
import sys
import threading
from typing import NoReturn

from nightcast.cli.commands import app
from nightcast.cli.signals import stop_on_signals
from nightcast.cli.status import Status

__all__ = ["invoke", "main"]

_START_SECONDS = 3.0


def invoke(arguments: list[str]) -> int:
    """Run one command in this process, and return its exit status."""
    try:
        app(arguments, prog_name="nightcast")
    except SystemExit as exit_:
        return int(exit_.code or 0)
    return Status.OK


def main() -> NoReturn:
    # Chunks already fill the cores, and starting BLAS's threads slows numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _pause_garbage_collection()
    stop_on_signals()
    _exit_at_once(invoke(sys.argv[1:]))


def _pause_garbage_collection() -> None:
    """Imports make many objects and no garbage: collecting costs a tenth of a small job."""
    gc.disable()
    timer = threading.Timer(_START_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()


def _exit_at_once(status: int) -> NoReturn:
    """Tearing the interpreter down is slow, and may crash a thread that is still in a kernel."""
    try:
        atexit._run_exitfuncs()
        sys.stderr.flush()
        sys.stdout.flush()
    finally:
        os._exit(status)
