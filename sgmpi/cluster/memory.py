"""The memory that there is."""

import os
from pathlib import Path

import psutil


def own_bytes() -> int:
    """What this process holds, less the libraries that it shares with others."""
    held = psutil.Process().memory_info()
    return int(held.rss - getattr(held, "shared", 0))


def available_bytes(ranks: int = 1) -> int:
    """For that many ranks like this one in all, within the limit of a container or a SLURM job."""
    limits = [psutil.virtual_memory().available + ranks * own_bytes()]
    try:
        listing = os.fsdecode(Path("/proc/self/cgroup").read_bytes())
        groups = [line.split(":", 2) for line in listing.splitlines()]
    except OSError:
        groups = []
    for _, controller, group in groups:
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for folder in (Path(group), *Path(group).parents) if name else ():
            try:
                limits.append(
                    int(Path(f"/sys/fs/cgroup/{controller}/{folder}/{name}").read_bytes())
                )
            except (OSError, ValueError):
                continue
    return min(limits)
