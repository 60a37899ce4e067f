"""How several ranks write one file: at once by MPI-IO where that is safe, and else in turn."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from sgmpi.cluster.communicator import Communicator
from sgmpi.errors import InputError, RunError
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.paths import sync, writing

_CHOICES = ("auto", "mpi-io", "in-turn")
_LONGEST_PATH = 200  # bytes. Open MPI appends to the path, in a buffer of 256 bytes.


def _file_system(folder: Path) -> str:
    """Return the type of the file system that holds a folder, such as "nfs4", or ""."""
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""


def _has_locks(folder: Path) -> bool:
    """Return whether a file in this folder can be locked."""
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
    """Return why MPI-IO is not to be used for this path, or None if it may be.

    These are checked first because MPI-IO would end the job on them, and not return an error.
    """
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
    """Chooses how the ranks write a file, and opens it in that way.

    Every rank must make the same calls. `longest` is the longest path that will be written, and all
    the others must be in its folder.
    """

    def __init__(self, longest: Path, comm: Communicator) -> None:
        self._comm = comm
        self._obstacle = comm.on_root(lambda: _obstacle(longest, comm.size))

    def describe(self) -> str:
        """Return the HDF5 library in use and, if ranks write in turn, the reason."""
        build = "parallel" if hdf5.is_parallel() else "serial"
        library = f"{build} HDF5 {hdf5.h5py().version.hdf5_version}"
        if self._obstacle and self._comm.size > 1:
            return f"{library} (ranks write in turn: {self._obstacle})"
        return library

    @contextmanager
    def open(self, path: Path) -> Iterator[Any]:
        """Open a file that is laid out already, for every rank to write its own parts.

        The block must not communicate, since ranks may enter it one at a time. After it, what the
        other ranks wrote is on the disk, so the root's own `sync` makes the whole file durable.
        """
        file = None if self._obstacle else self._open_together(path)
        if file is None:
            with self._open_in_turn(path) as file:
                yield file
            return
        # Closing is collective, so after an error on one rank a `with` would never return.
        yield file
        file.flush()  # HDF5 calls MPI_File_sync.
        file.close()
        self._comm.barrier()

    @contextmanager
    def _open_in_turn(self, path: Path) -> Iterator[Any]:
        """Open the file on one rank after another. If any cannot write, all raise a `RunError`."""
        comm = self._comm
        failure = None
        with comm.in_turn():
            try:
                with writing(path), hdf5.open_alone(path, "r+") as file:
                    yield file
            except RunError as error:  # The next rank must still get its turn.
                failure = error
        with comm.failing_together(), writing(path):
            if failure:
                raise failure
            # The root's sync cannot reach what waits in another machine's memory.
            if not comm.is_root:
                sync(path)

    def _open_together(self, path: Path) -> Any:
        """Return the file opened by MPI-IO, or None if that fails on every rank."""
        comm = self._comm
        file = None
        try:
            file = hdf5.h5py().File(path, "r+", driver="mpio", comm=comm.raw, locking=False)
        except (OSError, ValueError) as error:  # h5py refuses an option with a ValueError.
            self._obstacle = f"MPI-IO failed: {error}"
        failures = comm.count(file is None)
        if file is None and failures < comm.size:
            comm.abort(f"cannot open {path}, though other ranks can: {self._obstacle}")
        return file
