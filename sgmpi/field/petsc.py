"""Starting and calling PETSc, so that it and a user's own PETSc code do not disturb each other."""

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

# PETSc must neither read sgmpi's command line nor take over its signals.
_ARGUMENTS = ["sgmpi", "-no_signal_handler"]


def _started() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and bool(module.Sys.isInitialized())


def start_together(comm: Communicator) -> None:
    """Start PETSc on all ranks at once, if `comm` holds them all and none has started it.

    PETSc's start is collective over its world, so only all ranks together can make it properly.
    """
    if comm.size > 1 and comm.size == mpi().COMM_WORLD.Get_size():
        try:
            import petsc4py
        except ImportError:
            return
        if comm.count(_started()) == 0:
            with contextlib.suppress(ImportError):
                petsc4py.init(_ARGUMENTS)


@functools.cache
def petsc() -> Any:
    """Start PETSc and return its module. Return None if it is missing, or not real float64."""
    alone = mpi() is not None and mpi().COMM_WORLD.Get_size() > 1 and not _started()
    try:
        import petsc4py

        if not _started():
            petsc4py.init(_ARGUMENTS, comm=mpi().COMM_SELF if alone else None)
        from petsc4py import PETSc
    except ImportError:
        return None
    if alone:
        _restore_comm_world(PETSc)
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


def _restore_comm_world(module: Any) -> None:
    """Make PETSc.COMM_WORLD all ranks again, after one rank has started PETSc alone.

    PETSc has no call for this, so its C variable is overwritten.
    """

    def set_world(comm: Any) -> None:
        ctypes.memmove(ctypes.addressof(world), mpi()._addressof(comm), mpi()._sizeof(comm))

    with contextlib.suppress(AttributeError, OSError, ValueError):
        world = ctypes.c_char.in_dll(ctypes.CDLL(module.__file__), "PETSC_COMM_WORLD")
        set_world(mpi().COMM_WORLD)
        atexit.register(set_world, mpi().COMM_SELF)  # PETSc's finalisation is collective too.
        module._initialize()  # Once PETSc has started, this only reads the world again.
    if module.COMM_WORLD.getSize() == 1:
        warnings.warn(
            "PETSc.COMM_WORLD is now this rank alone; if you use PETSc yourself, import it on "
            "every rank before sgmpi runs",
            RuntimeWarning,
            stacklevel=2,
        )
