"""A helper process: it reads a task and then chunks' numbers, and answers with the results."""

import atexit
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import numpy as np

from nightcast.job.execution.allocator import keep_freed_memory
from nightcast.job.execution.processes import READY


def _listen(messages: SimpleQueue[Any]) -> None:
    """However the job ends, its pipe closes, and then nothing more may be written in its name."""
    with suppress(Exception), open(sys.stdin.fileno(), "rb", closefd=False) as pipe:
        while True:
            messages.put(pickle.load(pipe))
    atexit._run_exitfuncs()
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to the job too
    keep_freed_memory()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing else is written among the answers
    answers.write(READY)
    answers.flush()
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(messages,), daemon=True).start()
    task = messages.get()
    with np.errstate(all="ignore"):
        while True:
            answers.write(pickle.dumps(task(messages.get())))
            answers.flush()


if __name__ == "__main__":
    main()
