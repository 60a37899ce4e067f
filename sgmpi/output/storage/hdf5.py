"""Opening HDF5 files, and telling a damaged one from one that cannot be read.

One rank lays a file out in full, with contiguous datasets. After that only numbers are written
into it, so a kill cannot leave its structure half changed, and MPI-IO meets no chunks or strings.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sgmpi.errors import InputError

FORMAT_VERSION = 3  # of results and checkpoints
PIECE_BYTES = 2**25  # the most in one transfer, far below the 2 GiB at which MPI-IO fails
_MODES = {"r": "rb", "r+": "r+b", "w": "w+b"}
# h5py raises any of these on a file that is cut short or overwritten.
_DAMAGE = (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError)


class Damaged(InputError):
    """A file's own bytes are at fault, and not the system that holds it."""


def h5py() -> Any:
    """Return the h5py module. It is imported late, since starting MPI decides Debian's build."""
    import h5py

    return h5py


def is_parallel() -> bool:
    """Return whether h5py was built on MPI."""
    return bool(h5py().get_config().mpi)


@contextmanager
def open_alone(path: Path | str, mode: str = "r") -> Iterator[Any]:
    """Open an HDF5 file from this process alone, in mode "r", "r+" or "w".

    It goes through a Python file, so HDF5 takes no lock, which some cluster file systems lack. Nor
    does HDF5 clash with a reader in this process that has the file open in another way.
    """
    with Path(path).open(_MODES[mode]) as stream, h5py().File(stream, mode) as file:
        yield file


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Turn a failure to read a file within the block into an error that names the file.

    `kind` is "result" or "checkpoint". Bad contents raise `Damaged`. A refusal by the system, as
    for want of permission, raises a plain `InputError`.
    """
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        # A damaged file may point to a place that cannot be sought.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        raise Damaged(f"{path}: not an sgmpi {kind}, or a damaged one") from None


def allocate(file: Any, name: str, shape: tuple[int, ...], dtype: str, fill: Any = None) -> Any:
    """Create and return a dataset whose place in the file is fixed at once."""
    dataset = file.create_dataset(name, shape, dtype, fillvalue=fill)
    if dataset.size:
        # HDF5 gives a dataset its place at the first write.
        dataset[(0,) * len(shape)] = fill or 0
    return dataset


def pieces(rows: int, row_bytes: int) -> Iterator[slice]:
    """Split a number of rows into slices of at most `PIECE_BYTES`, but of at least one row."""
    step = max(1, PIECE_BYTES // max(row_bytes, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def check_format(path: Path | str, attributes: Any, kind: str) -> None:
    """Refuse a file that is not of this `kind`, or whose format is too new to be read."""
    if attributes.get("content") != kind or "format_version" not in attributes:
        raise InputError(f"{path}: not an sgmpi {kind}")
    version = attributes["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format {version} is from a later sgmpi; upgrade to read it")
