"""How far a run has come: a bar on a terminal, and an occasional line in a log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nightcast.workflow.progress import Progress, Stage

log = logging.getLogger("nightcast")

_LINE_SECONDS = 30.0
_BAR_SECONDS = 0.25
_QUIET_SECONDS = 1.0  # a small job is over before rich is imported


@contextmanager
def showing_progress(as_bar: bool) -> Iterator[Progress]:
    """A thread shows the latest stage, so that one with nothing to count is seen too."""
    latest, finished = [Stage("Reading")], threading.Event()

    def note(stage: Stage) -> None:
        latest[0] = stage

    shower = threading.Thread(
        target=_show_bar if as_bar else _log_lines, args=(latest, finished), daemon=True
    )
    shower.start()
    try:
        yield note
    finally:
        finished.set()
        shower.join()


def _log_lines(latest: list[Stage], finished: threading.Event) -> None:
    while not finished.wait(_LINE_SECONDS):
        stage = latest[0]
        fields: dict[str, Any] = {"stage": stage.name.lower()}
        if stage.total:
            fields |= {"done": stage.done, stage.unit: stage.total}
        log.info(f"{_words(stage)}.", extra={"event": "progress", "fields": fields})


def _show_bar(latest: list[Stage], finished: threading.Event) -> None:
    if finished.wait(_QUIET_SECONDS):
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn("{task.description}"), progress.BarColumn()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(
        *columns, progress.TimeRemainingColumn(), console=console, transient=True
    ) as bar:
        shown, task = latest[0], bar.add_task("", total=None)
        while not finished.wait(_BAR_SECONDS):
            stage = latest[0]
            if (stage.name, stage.total) != (shown.name, shown.total) or stage.done < shown.done:
                bar.remove_task(task)  # and with it the last stage's pace
                task = bar.add_task("", total=None)
            shown = stage
            bar.update(
                task, description=_words(stage), total=stage.total or None, completed=stage.done
            )


def _words(stage: Stage) -> str:
    return (
        f"{stage.name}: {stage.done:,} of {stage.total:,} {stage.unit}"
        if stage.total
        else stage.name
    )
