"""A setting for the whole process, so only for those that are nightcast's own."""

import ctypes
import platform

# By glibc's names for mallopt. Threads allocate under the GIL, so one heap serves them all.
SETTINGS = {
    "M_TRIM_THRESHOLD": (-1, 128 << 20),
    "M_MMAP_THRESHOLD": (-3, 16 << 20),
    "M_ARENA_MAX": (-8, 1),
}


def keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and faulting it in again costs a fifth."""
    if platform.system() == "Linux" and hasattr(
        library := ctypes.CDLL(None), "gnu_get_libc_version"
    ):
        for parameter, size in SETTINGS.values():
            library.mallopt(parameter, size)
