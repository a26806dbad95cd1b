"""How much freed memory glibc keeps."""

import ctypes
import platform

# By glibc's names for mallopt. Threads allocate under the GIL, so one heap serves them all.
SETTINGS = {
    "M_TRIM_THRESHOLD": (-1, 128 << 20),
    "M_MMAP_THRESHOLD": (-3, 16 << 20),
    "M_ARENA_MAX": (-8, 1),
}


def keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and faulting it in again costs a fifth.

    This changes the whole process, so it is only for those that are nightcast's own.
    """
    if library := _glibc():
        for parameter, size in SETTINGS.values():
            library.mallopt(parameter, size)


def release_freed_memory() -> None:
    if library := _glibc():
        library.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None) if platform.system() == "Linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None
