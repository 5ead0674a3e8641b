"""How much memory the system lets this process have."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_GROUPS = Path("/sys/fs/cgroup")


def most_memory() -> int:
    """The least of the machine's memory, its container's, and the process's own limits."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource  # Windows lacks it

    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS)]
    finite = [limit for limit in limits if limit != resource.RLIM_INFINITY]
    return min([physical, *finite, *_control_group_limits()])


def _control_group_limits() -> Iterator[int]:
    """Of this process's group and of those above it, in either version of control groups."""
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, place = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(place.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _text(_GROUPS / controllers / folder / name)
            if limit.isdecimal():
                yield int(limit)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text().strip()
    return ""
