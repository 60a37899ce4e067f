"""Starting PETSc without changing what a user's own PETSc code sees."""

import atexit
import contextlib
import ctypes
import functools
import sys
import warnings
from typing import Any

import numpy as np

from sgmpi.cluster.communicator import Communicator, mpi

_ARGUMENTS = ["sgmpi", "-no_signal_handler"]  # ours are not PETSc's, and neither are our signals


def _started() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and bool(module.Sys.isInitialized())


def start_together(comm: Communicator) -> None:
    """PETSc's start is collective over its world, so it can be made properly only by all ranks."""
    if comm.size > 1 and comm.size == mpi().COMM_WORLD.Get_size():
        try:
            import petsc4py
        except ImportError:
            return
        if not comm.sum(np.array([float(_started())]))[0]:
            with contextlib.suppress(ImportError):
                petsc4py.init(_ARGUMENTS)


@functools.cache
def petsc() -> Any:
    """The PETSc module, started; or None where it is missing."""
    alone = mpi() is not None and mpi().COMM_WORLD.Get_size() > 1 and not _started()
    try:
        import petsc4py

        if not _started():
            petsc4py.init(_ARGUMENTS, comm=mpi().COMM_SELF if alone else None)
        from petsc4py import PETSc
    except ImportError:
        return None
    if alone:
        _hand_back_the_world(PETSc)
    return PETSc if np.dtype(PETSc.ScalarType) == np.float64 else None


def _hand_back_the_world(module: Any) -> None:
    """Started by one rank, PETSc takes that rank for the world, and has no call to undo it."""

    def set_world(comm: Any) -> None:
        ctypes.memmove(ctypes.addressof(world), mpi()._addressof(comm), mpi()._sizeof(comm))

    with contextlib.suppress(AttributeError, OSError, ValueError):
        world = ctypes.c_char.in_dll(ctypes.CDLL(module.__file__), "PETSC_COMM_WORLD")
        set_world(mpi().COMM_WORLD)
        atexit.register(set_world, mpi().COMM_SELF)  # its end is collective too
        module._initialize()  # which, once started, only reads the world again
    if module.COMM_WORLD.getSize() == 1:
        warnings.warn(
            "PETSc.COMM_WORLD is now this rank alone; if you use PETSc yourself, import it on "
            "every rank before sgmpi runs",
            RuntimeWarning,
            stacklevel=2,
        )
