"""The pipe from a process's parent, which the system closes however the parent ends."""

import os


def take_lifeline() -> int:
    """Move the pipe off standard input, which then reads as empty, and give its new descriptor.

    On Windows, a thread that waits on standard input blocks whatever else looks at it, as
    scipy's BLAS does when it is loaded.
    """
    lifeline = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return lifeline
