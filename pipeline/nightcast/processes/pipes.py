"""Starting a helper process, asking it for results, and stopping it."""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nightcast.numerics.jit.sources import child_path

log = logging.getLogger("nightcast")

HELPER = "nightcast.processes.helper"
EXIT_SECONDS = 2.0
READY = b"nightcast helper ready\n"  # Python may print other things as it starts
DEATHS = (EOFError, OSError, pickle.UnpicklingError)  # what asking a dead helper raises


def start_helper(
    settings: dict[str, str], stderr: int | None = subprocess.DEVNULL
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", HELPER],
        env=os.environ | settings | {"PYTHONPATH": child_path()},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
    )


def brief(helper: subprocess.Popen[bytes], task: Callable[[Any], Any]) -> None:
    assert helper.stdin and helper.stdout
    if not any(line.endswith(READY) for line in helper.stdout):
        raise EOFError
    pickle.dump(task, helper.stdin)


def ask(helper: subprocess.Popen[bytes], argument: Any) -> Any:
    """The task's result. What it logs meanwhile is logged here."""
    assert helper.stdin and helper.stdout
    pickle.dump(argument, helper.stdin)
    helper.stdin.flush()
    while isinstance(answer := pickle.load(helper.stdout), logging.LogRecord):
        if log.isEnabledFor(answer.levelno):
            log.handle(answer)
    return answer


def stop_helper(helper: subprocess.Popen[bytes]) -> None:
    assert helper.stdin and helper.stdout
    with suppress(OSError):
        helper.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        helper.wait(EXIT_SECONDS)
    helper.kill()
    helper.wait()
    helper.stdout.close()
