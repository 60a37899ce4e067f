"""Tables that the ranks on one machine hold once between them, in MPI's shared windows."""

import math
import mmap
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sgmpi.cluster.communicator import Communicator, mpi

_BACKING_FOLDER = "/dev/shm"  # On Linux, MPI keeps a window's memory in a file here.
_SPARE_BYTES = 2**24  # of that folder, for MPI's own messages


def sharing_is_on() -> bool:
    """Return whether the user lets ranks share memory."""
    choice = os.environ.get("SGMPI_SHARED_MEMORY", "").strip().lower()
    return choice not in ("0", "no", "off", "false")


def _has_room(size: int) -> bool:
    """Return whether so many bytes can be shared. MPI would hang or crash if they could not."""
    if not sharing_is_on():
        return False
    try:
        return shutil.disk_usage(_BACKING_FOLDER).free > size + _SPARE_BYTES
    except OSError:  # Other systems keep it elsewhere.
        return True


def _window(machine: Communicator, size: int) -> Any:
    """Return a window of `size` bytes on all of a machine's ranks, or None on all of them."""
    if machine.size == 1 or machine.count(not _has_room(size * machine.groups_on_machine)):
        return None
    try:
        window = mpi().Win.Allocate_shared(size if machine.is_root else 0, comm=machine.raw)
    except (mpi().Exception, NotImplementedError):
        window = None
    if machine.count(window is None):
        return None
    window.Lock_all(mpi().MODE_NOCHECK)
    machine.on_close(lambda: (window.Unlock_all(), window.Free()))
    return window


class SharedTable:
    """An array that the ranks on a machine fill together, and then all read.

    Where no window can be had, each rank has an array of its own, and fills all of it. Every rank
    of `machine` must make the same calls.

    Parameters
    ----------
    private_zeros
        A function like `aligned_zeros`, which makes that array.

    Attributes
    ----------
    array : ndarray
        The table, which starts as zeros.
    fillers : Communicator
        The ranks that share it.
    """

    def __init__(
        self,
        machine: Communicator,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        private_zeros: Callable[..., np.ndarray],
    ) -> None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self._window = _window(machine, size + mmap.PAGESIZE)
        if self._window is None:
            self.fillers = Communicator(alone=True)
            self.array = private_zeros(*shape, dtype=dtype)
            return
        self.fillers = machine
        memory = np.frombuffer(self._window.Shared_query(0)[0], np.uint8)
        # Each rank maps whole pages, so all find the same start.
        self.array = np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % mmap.PAGESIZE)
        own = machine.share(self.array.size)
        self.array.reshape(-1)[own.start : own.stop] = 0
        self._synchronise()

    @contextmanager
    def filling(self) -> Iterator[None]:
        """Surround the writing of this rank's part. No rank reads the table meanwhile."""
        self._synchronise()
        yield
        self._synchronise()

    def _synchronise(self) -> None:
        if self._window is not None:
            self._window.Sync()
            self.fillers.barrier()
            self._window.Sync()
