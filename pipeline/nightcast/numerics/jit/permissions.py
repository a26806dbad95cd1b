"""Whether another user could have written a file. Loading a kernel runs whatever it holds."""

import os
import shlex
import stat
import sys
from pathlib import Path


def exposure(path: Path) -> str | None:
    """How another user could change a file or folder; None if only root could.

    The path must exist, and be free of symbolic links.
    """
    if sys.platform == "win32":  # its access lists do not show in a file's mode
        return None
    folder = path if path.is_dir() else path.parent
    # From the top down, so that nobody else can swap a part once it has passed.
    for part in (*reversed(path.parents), path):
        status = part.lstat()
        if status.st_uid not in (0, os.geteuid()):
            return f"{part} belongs to another user."
        # In a sticky folder such as /tmp, others can add entries but cannot replace ours.
        sticky_parent = status.st_mode & stat.S_ISVTX and part in folder.parents
        if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not sticky_parent:
            fix = f"chmod go-w {shlex.quote(str(part))}"
            return f"other users can write to {part} (`{fix}` stops that)."
    return None
