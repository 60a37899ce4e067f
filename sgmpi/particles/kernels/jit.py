"""numba's settings, and where compiled kernels are kept."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

UNKNOWN_VECTORS = "LLVM does not list its vectors"
# Kernels allocate nothing, so they need no reference counts (_nrt). That makes views free.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}


def _host_features() -> Any:
    """Return LLVM's table of this processor's features. It is empty on Apple silicon."""
    try:
        return binding.get_host_cpu_features()
    except RuntimeError:  # Some versions of llvmlite raise this in place of an empty table.
        return binding.FeatureMap()


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for compiled kernels, or None if there is none.

    Its name depends on all the kernels' source, because numba notices edits only to the file that
    defines a kernel, and not to those that it calls. The name also depends on the processor,
    because numba numbers a kernel's files without a lock, so unlike machines must not share a
    folder.
    """
    if not hasattr(os, "getuid"):  # Windows cannot say who owns a folder, and runs no kernel.
        return None
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or _host_features().flatten()
    versions = numba.__version__, llvmlite.__version__, sys.version
    digest = hashlib.sha256(repr([binding.get_process_triple(), name, features, versions]).encode())
    # Each collision operator keeps its formula for a tile in its own module.
    here = Path(__file__).parent
    for source in sorted([*here.glob("*.py"), *here.with_name("collisions").glob("*.py")]):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    first = os.environ.get("SGMPI_CACHE") or os.environ.get("NUMBA_CACHE_DIR") or f"{home}/sgmpi"
    for base in first, f"{tempfile.gettempdir()}/sgmpi-{os.getuid()}":
        folder = Path(base, digest.hexdigest()[:16])
        try:
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code that will be run, so nobody else may own it.
        if folder.parent.stat().st_uid in (0, os.getuid()):
            return folder
    return None


def widest_vectors() -> str:
    """Return the name of the widest vector instructions that this processor has."""
    if binding.get_process_triple().startswith(("aarch64", "arm64")):
        return "NEON"  # Every 64-bit Arm processor has it, whether or not LLVM lists it.
    features = _host_features()
    if not features:
        return UNKNOWN_VECTORS
    names = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "neon": "NEON", "sse2": "SSE2"}
    return next((name for flag, name in names.items() if features.get(flag)), "no vectors")


def processor() -> str:
    """Return the processor that kernels are compiled for, as in "znver3 (AVX2)"."""
    return f"{binding.get_host_cpu_name()} ({widest_vectors()})"


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    folder = cache_folder()
    users_own = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_own


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into the body of each caller."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, compiler(function))


def called(function: Function) -> Function:
    """Compile once a function that only kernels call. Use it for a long one with many callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
