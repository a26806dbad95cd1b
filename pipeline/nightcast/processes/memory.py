"""How much memory a container has left. Linux kills a process that passes its cgroup's limit."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty: the file of the limit, and the fields of
# memory.stat that count as used. Cached files do not count, since the system drops them at need.
_LAYOUTS = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


def spare_memory() -> int | None:
    """The bytes that are left under the tightest limit, or None if no limit can be read."""
    return min(_spare_by_group(), default=None)


def _spare_by_group() -> Iterator[int]:
    for controller, folder in _groups():
        limit_file, fields = _LAYOUTS[controller]
        with suppress(OSError, ValueError):  # a group without a limit has no file, or says "max"
            limit = int((folder / limit_file).read_text())
            usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            yield limit - sum(int(usage.get(field, 0)) for field in fields)


def _groups() -> Iterator[tuple[str, Path]]:
    """This process's groups and all above them. A container may see its own as the topmost."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller in _LAYOUTS:
                group = PurePosixPath(name.lstrip("/"))
                yield from ((controller, CGROUPS / controller / x) for x in (group, *group.parents))
