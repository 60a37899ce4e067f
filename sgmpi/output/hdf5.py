"""Opening HDF5 files, alone or with all ranks.

One rank lays a file out in full, with contiguous datasets. After that only numbers are written
into it, so a kill cannot leave its structure half changed, and MPI-IO meets no chunks or strings.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sgmpi.cluster.communicator import Communicator
from sgmpi.errors import InputError

PIECE_BYTES = 2**25  # of one transfer: far below the 2 GiB at which MPI-IO fails


def h5py() -> Any:
    """Imported late, because starting MPI decides which build Debian loads."""
    import h5py

    return h5py


def is_parallel() -> bool:
    return bool(h5py().get_config().mpi)


def describe(comm: Communicator) -> str:
    version = h5py().version.hdf5_version
    if is_parallel():
        return f"parallel HDF5 {version}"
    return f"serial HDF5 {version}" + " (ranks write in turn)" * (comm.size > 1)


def open_alone(path: Path, mode: str = "r") -> Any:
    """Without file locks: they fail on some cluster file systems, and would keep readers out."""
    return h5py().File(path, mode, locking=False)


@contextmanager
def open_together(path: Path, comm: Communicator) -> Iterator[Any]:
    """Every rank opens a laid-out file to write its own parts. It may not communicate meanwhile."""
    if comm.raw and is_parallel():
        file = h5py().File(path, "r+", driver="mpio", comm=comm.raw, locking=False)
        yield file  # no `with`: closing is collective, so after an error it would never return
        file.flush()
        file.close()
        comm.barrier()
    else:
        with comm.in_turn(), open_alone(path, "r+") as file:
            yield file


def allocate(file: Any, name: str, shape: tuple[int, ...], dtype: str, fill: Any = None) -> Any:
    """A dataset that has its place in the file already."""
    dataset = file.create_dataset(name, shape, dtype, fillvalue=fill)
    if dataset.size:
        dataset[(0,) * len(shape)] = fill or 0
    return dataset


def pieces(rows: int, row_bytes: int) -> Iterator[slice]:
    step = max(1, PIECE_BYTES // max(row_bytes, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def check_format(path: Path, attributes: Any, kind: str, newest: int) -> None:
    if attributes.get("content") != kind or "format_version" not in attributes:
        raise InputError(f"{path}: not an sgmpi {kind}")
    if (version := attributes["format_version"]) > newest:
        raise InputError(f"{path}: format {version} is from a later sgmpi; upgrade to read it")
