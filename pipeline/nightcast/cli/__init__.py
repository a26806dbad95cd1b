"""The command line: arguments, progress and exit status."""

import os
import sys
from typing import NoReturn

from nightcast.cli.commands import app
from nightcast.cli.signals import stop_on_signals
from nightcast.cli.status import Status

__all__ = ["invoke", "main"]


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
    stop_on_signals()
    status = invoke(sys.argv[1:])
    if status in (Status.OK, Status.HELD):
        sys.exit(status)
    # Threads may still be inside kernels, which would delay or crash an orderly exit.
    try:
        sys.stderr.flush()
        sys.stdout.flush()
    finally:
        os._exit(status)
