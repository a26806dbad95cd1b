"""How far the fitting has come: a bar on a terminal, and an occasional line in a log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

log = logging.getLogger("nightcast")

_LINE_SECONDS = 30.0


@contextmanager
def showing_progress(as_bar: bool) -> Iterator[Callable[[int, int], None]]:
    with ExitStack() as stack:
        yield _Bar(stack) if as_bar else _Lines()


class _Lines:
    def __init__(self) -> None:
        self._logged = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        if time.monotonic() - self._logged >= _LINE_SECONDS:
            self._logged = time.monotonic()
            extra = {"event": "progress", "fields": {"done": done, "series": total}}
            log.info(f"Fitted {done:,} of {total:,} series.", extra=extra)


class _Bar:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._bar: Any = None
        self._task: Any = None

    def __call__(self, done: int, total: int) -> None:
        if done == total:
            self._stack.close()
        elif self._bar is not None:
            self._bar.update(self._task, completed=done)
        elif done:  # a job of one chunk is over before rich is imported
            self._bar = self._stack.enter_context(_new_bar())
            self._task = self._bar.add_task("Fitting", total=total, completed=done)


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} series"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        refresh_per_second=4,
    )
