"""What long work tells whoever is watching."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

TOLD_SECONDS = 10.0


class Stage(NamedTuple):
    name: str
    done: int = 0
    total: int = 0  # zero if there is nothing to count
    unit: str = "series"

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.done:,} of {self.total:,} {self.unit}" if self.total else self.name
        )


Progress = Callable[[Stage], None]


def unwatched(stage: Stage) -> None:
    """Progress that nobody is shown."""


def counter(progress: Progress, stage: Stage) -> Callable[[int], None]:
    """Starts a stage. Any thread may then say how much more of it is done."""
    lock = threading.Lock()

    def advance(more: int) -> None:
        nonlocal stage
        with lock:
            stage = stage._replace(done=stage.done + more)
            progress(stage)

    advance(0)
    return advance


@contextmanager
def every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """A thread acts now and then, so that a stage with nothing to count is seen too."""
    finished = threading.Event()

    def wake() -> None:
        while not finished.wait(seconds):
            action()

    waker = threading.Thread(target=wake, daemon=True)
    waker.start()
    try:
        yield
    finally:
        finished.set()
        waker.join()


@contextmanager
def told_on_stderr(stage: Stage) -> Iterator[Progress]:
    """In plain lines, which suit a notebook as well as a terminal. Quick work prints nothing."""

    def note(latest: Stage) -> None:
        nonlocal stage
        stage = latest

    with every(TOLD_SECONDS, lambda: print(f"{stage}.", file=sys.stderr, flush=True)):
        yield note
