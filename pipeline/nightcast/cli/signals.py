"""Stopping promptly on SIGTERM and Ctrl-C."""

import logging
import os
import signal
import socket
import threading
import time
from types import FrameType

_STOPS = (signal.SIGINT, signal.SIGTERM)
_GRACE_SECONDS = 4.0


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


def stop_on_signals() -> None:
    """Raise `Stopped` in the main thread, so that locks and scratch files are given up."""
    wakeups, writer = socket.socketpair()  # Windows can wake only a socket
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in _STOPS:
        signal.signal(number, _raise_stopped)
    threading.Thread(target=_exit_after_grace, args=(wakeups,), daemon=True).start()


def _raise_stopped(number: int, _frame: FrameType | None) -> None:
    for stop in _STOPS:
        signal.signal(stop, signal.SIG_DFL)  # a second signal ends the process at once
    raise Stopped(number)


def _exit_after_grace(wakeups: socket.socket) -> None:
    """A handler waits while the main thread is in a kernel or a query. The job survives a kill."""
    while (number := wakeups.recv(1)[0]) not in _STOPS:
        pass
    time.sleep(_GRACE_SECONDS)
    try:
        message = f"Stopped by {signal.Signals(number).name}."
        logging.getLogger("nightcast").warning(message, extra={"event": "stopped"})
    finally:
        os._exit(128 + number)
