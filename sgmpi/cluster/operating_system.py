"""What the operating system offers. Windows can read results, but it cannot run a case."""

import importlib
import mmap
import os
import signal
from types import ModuleType

from sgmpi.errors import InputError


def _optional_module(name: str) -> ModuleType | None:
    """Return a module of the standard library, or None on a system that lacks it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def require_posix(task: str) -> None:
    """Raise an `InputError` that names `task` if this system cannot run a case.

    A run uses POSIX signals, file locks and memory maps, and it replaces files that are open.
    """
    names = (signal, "SIGUSR1"), (signal, "SIGHUP"), (os, "getuid"), (mmap, "MAP_PRIVATE")
    has_names = all(hasattr(module, name) for module, name in names)
    if not (has_names and _optional_module("fcntl") and _optional_module("resource")):
        raise InputError(
            f"{task} needs Linux or macOS. On Windows, install sgmpi inside WSL, the Windows "
            "Subsystem for Linux. Without WSL you can read results in Python, and use the "
            "commands check, cases, stats, plot and export."
        )


def resource_limit(name: str) -> int | None:
    """Return this process's soft limit of a name such as "RLIMIT_AS", or None if it has none."""
    resource = _optional_module("resource")
    if resource is None:
        return None
    limit, _ = resource.getrlimit(getattr(resource, name))
    return None if limit == resource.RLIM_INFINITY else int(limit)
