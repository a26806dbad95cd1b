"""What long work tells whoever is watching."""

import threading
from collections.abc import Callable
from typing import NamedTuple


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
