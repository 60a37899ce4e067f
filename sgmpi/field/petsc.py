"""Starting PETSc without changing what a user's own PETSc code sees."""

import atexit
import contextlib
import ctypes
import functools
import sys
import warnings
from collections.abc import Iterator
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


@functools.cache
def _empty_options() -> tuple[Any, ctypes.c_void_p] | None:
    """Return PETSc's C library and an empty options database, or None if they are out of reach."""
    database = ctypes.c_void_p()
    try:
        library = ctypes.CDLL(petsc().__file__)
        failed = library.PetscOptionsCreate(ctypes.byref(database))
    except (AttributeError, OSError):
        return None
    return None if failed else (library, database)


@contextlib.contextmanager
def without_user_options() -> Iterator[None]:
    """Hide the user's PETSc options for the length of the block.

    A prefix on the solver is not enough: multigrid makes matrices of its own, which have no prefix
    and so obey options such as -mat_no_inode. petsc4py cannot swap databases, so C is called.
    """
    found = _empty_options()
    if found is None:
        yield
        return
    library, database = found
    library.PetscOptionsPush(database)
    try:
        yield
    finally:
        library.PetscOptionsPop()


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
