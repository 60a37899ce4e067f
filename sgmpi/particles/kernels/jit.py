"""Kernels as Python calls them, and the cache on disk that holds their machine code.

A kernel is compiled when it is first called with arguments of some types. From then on its machine
code comes from the cache, so that a run need not import numba at all.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite

from sgmpi.particles.kernels import machine
from sgmpi.particles.kernels.arguments import pack

Function = TypeVar("Function", bound=Callable[..., Any])
_CHECKSUM_BYTES = 32  # A file in the cache begins with the SHA-256 of the rest.


def _places() -> Iterator[str]:
    """Yield the folders in which the cache may lie, the best first."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    yield os.environ.get("SGMPI_CACHE") or os.environ.get("NUMBA_CACHE_DIR") or f"{home}/sgmpi"
    # Python writes a trial file to find this one, so it is not asked until it is needed.
    yield f"{tempfile.gettempdir()}/sgmpi-{os.getuid()}"


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for compiled kernels, or None if there is none.

    Its name depends on all the kernels' source, on the compiler and on the processor.
    """
    if not hasattr(os, "getuid"):  # Windows cannot say who owns a folder, and runs no kernel.
        return None
    digest = hashlib.sha256(repr([machine.target(), llvmlite.__version__]).encode())
    # Each collision operator keeps its formula for a tile in its own module.
    here = Path(__file__).parent
    for source in sorted([*here.glob("*.py"), *here.with_name("collisions").glob("*.py")]):
        digest.update(source.read_bytes())
    for base in _places():
        folder = Path(base, digest.hexdigest()[:16])
        try:
            # On a parallel file system even a mkdir that fails makes the ranks queue for a lock.
            if not folder.is_dir():
                folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                folder.mkdir(exist_ok=True)
        except OSError:
            continue
        # The cache holds code that will be run, so nobody else may own it.
        if os.access(folder, os.W_OK) and folder.parent.stat().st_uid in (0, os.getuid()):
            return folder
    return None


def _read(path: Path) -> bytes | None:
    """Return the machine code in a file of the cache, or None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def _write(path: Path, code: bytes) -> None:
    """Put machine code in the cache, if there is room. Other processes never see a part of it."""
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        Path(file.name).replace(path)


class Kernel:
    """A compiled function of arrays, numbers, tuples of those and a `KernelSpec`.

    Any argument may be given already `Packed`. The function returns None, a bool or an int.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._loaded: dict[str, Callable[[bytes], int]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> int:
        if named:
            arguments = inspect.signature(self._function).bind(*arguments, **named).args
        signature, words = pack(arguments)
        if signature not in self._loaded:
            self._loaded[signature] = machine.load(self._machine_code(signature, arguments))
        return self._loaded[signature](words)

    def _machine_code(self, signature: str, arguments: tuple[Any, ...]) -> bytes:
        folder = cache_folder()
        digest = hashlib.sha256(signature.encode()).hexdigest()[:16]
        path = folder and folder / f"{self._function.__name__}-{digest}.o"
        code = _read(path) if path else None
        if code is None:
            from sgmpi.particles.kernels.compiler import machine_code

            code = machine_code(self._function, arguments)
            if path:
                _write(path, code)
        return code


def kernel(function: Function) -> Function:
    """Make a function a `Kernel`, which Python calls. It must allocate no memory."""
    return cast(Function, Kernel(function))
