"""The memory that there is."""

from pathlib import Path

import psutil


def available_bytes() -> int:
    """On this machine, within the limit of a container or of a SLURM job."""
    limits = [psutil.virtual_memory().available]
    try:
        groups = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        groups = []
    for _, controller, group in groups:
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for folder in (Path(group), *Path(group).parents) if name else ():
            try:
                limits.append(int(Path(f"/sys/fs/cgroup/{controller}/{folder}/{name}").read_text()))
            except (OSError, ValueError):
                continue
    return min(limits)
