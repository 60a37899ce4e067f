"""How several ranks write one file: at once by MPI-IO where that is safe, and else in turn."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from sgmpi.cluster.communicator import Communicator
from sgmpi.errors import InputError
from sgmpi.output.storage import hdf5

_CHOICES = ("auto", "mpi-io", "in-turn")
_LONGEST_PATH = 200  # Open MPI adds to a path, in a buffer of 256 bytes


def _file_system(folder: Path) -> str:
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""


def _has_locks(folder: Path) -> bool:
    import fcntl  # Windows lacks it, and must still be able to import this module.

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _can_turn_locking_off() -> bool:
    """Return whether h5py accepts `locking=False` with the HDF5 library that it uses."""
    version = tuple(hdf5.h5py().version.hdf5_version_tuple)
    return version >= (1, 12, 1) or (1, 10, 7) <= version < (1, 11)


def _obstacle(path: Path, ranks: int) -> str | None:
    """Why MPI-IO is not to be used. It would end the job on these, and not return an error."""
    choice = os.environ.get("SGMPI_IO", "").strip().lower() or "auto"
    if choice not in _CHOICES:
        raise InputError(f"SGMPI_IO: expected one of {', '.join(_CHOICES)}, not {choice!r}")
    if ranks == 1:
        return "there is one rank"
    if not hdf5.is_parallel():
        return "h5py has no MPI"
    if not _can_turn_locking_off():
        return "HDF5 is too old to open a file without locking it"
    if choice != "auto":
        return "SGMPI_IO says so" if choice == "in-turn" else None
    if ":" in str(path):
        return "MPI-IO may misread the colon in the path"
    if len(os.fsencode(path)) > _LONGEST_PATH:
        return "the path is too long for MPI-IO"
    if _file_system(path.parent).startswith("nfs"):
        return "MPI-IO is not safe on NFS"
    return None if _has_locks(path.parent) else "MPI-IO needs file locks"


class ParallelWriting:
    """Everything here is collective."""

    def __init__(self, longest: Path, comm: Communicator) -> None:
        """`longest` is the longest path that will be written, all in its folder."""
        self._comm = comm
        self._obstacle = comm.on_root(lambda: _obstacle(longest, comm.size))

    def describe(self) -> str:
        build = "parallel" if hdf5.is_parallel() else "serial"
        way = f" (ranks write in turn: {self._obstacle})" if self._obstacle else ""
        return f"{build} HDF5 {hdf5.h5py().version.hdf5_version}{way * (self._comm.size > 1)}"

    @contextmanager
    def open(self, path: Path) -> Iterator[Any]:
        """Every rank opens a laid-out file to write its parts. It may not communicate meanwhile."""
        if self._obstacle or (file := self._open_together(path)) is None:
            with self._comm.in_turn(), hdf5.open_alone(path, "r+") as file:
                yield file
            return
        yield file  # no `with`: closing is collective, so after an error it would never return
        file.flush()
        file.close()
        self._comm.barrier()

    def _open_together(self, path: Path) -> Any:
        comm, file = self._comm, None
        try:
            file = hdf5.h5py().File(path, "r+", driver="mpio", comm=comm.raw, locking=False)
        except (OSError, ValueError) as error:  # h5py refuses an option with a ValueError.
            self._obstacle = f"MPI-IO failed: {error}"
        if 0 < comm.sum(np.array([float(file is None)]))[0] < comm.size and file is None:
            comm.abort(f"cannot open {path}, though other ranks can: {self._obstacle}")
        return file
