"""How far a run has come: a bar on a terminal, and an occasional line in a log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from nightcast.processes.progress import Progress, Stage, every

log = logging.getLogger("nightcast")

_LINE_SECONDS = 30.0
_QUIET_SECONDS = 2.0  # a job of one chunk is over before rich is imported


@contextmanager
def showing_progress(as_bar: bool) -> Iterator[Progress]:
    display = _Bar() if as_bar else _Lines()
    with closing(display), every(display.seconds, display.show):
        yield display.note


class _Lines:
    def __init__(self) -> None:
        self.seconds, self._stage = _LINE_SECONDS, Stage("Reading")

    def note(self, stage: Stage) -> None:
        self._stage = stage

    def show(self) -> None:
        stage = self._stage
        counts = {"done": stage.done, stage.unit: stage.total} if stage.total else {}
        fields = {"stage": stage.name.lower(), **counts}
        log.info(f"{stage}.", extra={"event": "progress", "fields": fields})

    def close(self) -> None:
        """Lines need no clearing away."""


class _Bar:
    def __init__(self) -> None:
        self.seconds, self._stage = _QUIET_SECONDS, Stage("Reading")
        self._lock = threading.Lock()
        self._bar: Any = None
        self._shown: Stage | None = None

    def note(self, stage: Stage) -> None:
        self._stage = stage
        if self._bar is not None or 0 < stage.done < stage.total:
            self.show()

    def show(self) -> None:
        with self._lock:
            stage, last = self._stage, self._shown
            if self._bar is None:
                self._bar = _new_bar()
                self._bar.start()
            if (
                last
                and (last.name, last.total) == (stage.name, stage.total)
                and last.done <= stage.done
            ):
                self._bar.update(
                    self._bar.task_ids[0], description=str(stage), completed=stage.done
                )
            else:
                for task in self._bar.task_ids:  # and with it the last stage's pace
                    self._bar.remove_task(task)
                self._bar.add_task(str(stage), total=stage.total or None, completed=stage.done)
            self._shown = stage

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        refresh_per_second=4,
    )
