"""How much memory this process holds, and how much a run can have."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

# The file that holds a limit, by controller. Version 2 of cgroups has no name for its controller.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def own_bytes() -> int:
    """Return the memory that this process holds, less the libraries that it shares."""
    held = psutil.Process().memory_info()
    return int(held.rss - getattr(held, "shared", 0))


def peak_bytes() -> int:
    """Return the most memory that this process has held so far, with what it shares."""
    import resource  # Windows lacks it, and must still be able to import this module.

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of this process's Linux control groups, and of their parents."""
    try:
        listing = os.fsdecode(Path("/proc/self/cgroup").read_bytes())
    except OSError:
        return
    for line in listing.splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _LIMIT_FILES:
            continue
        for folder in Path(group), *Path(group).parents:
            path = Path(f"/sys/fs/cgroup/{controller}/{folder}/{_LIMIT_FILES[controller]}")
            try:
                limit = int(path.read_bytes())
            except (OSError, ValueError):  # A group without a limit has no file, or says "max".
                continue
            yield limit


def available_bytes(ranks: int = 1) -> int:
    """Return the memory that a run can have here, within a container's or a SLURM job's limit.

    It includes what is held already by `ranks` running processes like this one.
    """
    return min([psutil.virtual_memory().available + ranks * own_bytes(), *_cgroup_limits()])
