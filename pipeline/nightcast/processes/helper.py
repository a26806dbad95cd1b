"""A helper process: it reads a task and then its arguments, and answers with the results."""

import atexit
import logging
import os
import pickle
import signal
import threading
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import IO, Any

import numpy as np

from nightcast.numerics.jit.lifeline import take_lifeline
from nightcast.processes.allocator import keep_freed_memory
from nightcast.processes.pipes import READY


class _Answers(QueueHandler):
    """The pipe to the job, which also takes log records."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(SimpleQueue())
        self._pipe, self._sending = pipe, threading.Lock()

    def enqueue(self, record: Any) -> None:
        with self._sending:
            self._pipe.write(pickle.dumps(record))
            self._pipe.flush()


def _listen(lifeline: int, messages: SimpleQueue[Any]) -> None:
    """However the job ends, its pipe closes, and then nothing more may be written in its name."""
    with suppress(Exception), open(lifeline, "rb", closefd=False) as pipe:
        while True:
            messages.put(pickle.load(pipe))
    atexit._run_exitfuncs()
    os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to the job too
    keep_freed_memory()
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing else is written among the answers
    pipe.write(READY)
    pipe.flush()
    log = logging.getLogger("nightcast")
    log.addHandler(answers := _Answers(pipe))
    log.setLevel(logging.INFO)
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(take_lifeline(), messages), daemon=True).start()
    task = messages.get()
    with np.errstate(all="ignore"):
        while True:
            answers.enqueue(task(messages.get()))


if __name__ == "__main__":
    main()
