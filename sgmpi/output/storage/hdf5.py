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

FORMAT_VERSION = 2  # of results and checkpoints
PIECE_BYTES = 2**25  # of one transfer: far below the 2 GiB at which MPI-IO fails
_MODES = {"r": "rb", "r+": "r+b", "w": "w+b"}
# What h5py raises on a file that is cut short or overwritten.
_DAMAGE = (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError)


class Damaged(InputError):
    """A file's own bytes are at fault."""


def h5py() -> Any:
    """Imported late, because starting MPI decides which build Debian loads."""
    import h5py

    return h5py


def is_parallel() -> bool:
    return bool(h5py().get_config().mpi)


@contextmanager
def open_alone(path: Path | str, mode: str = "r") -> Iterator[Any]:
    """Through a Python file. So HDF5 takes no lock, which some cluster file systems lack, and
    does not clash with a reader in this process that has the file open in another way.
    """
    with Path(path).open(_MODES[mode]) as stream, h5py().File(stream, mode) as file:
        yield file


@contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Around the reading of a file. What the system refuses to give is not `Damaged`."""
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
    """A dataset that has its place in the file already."""
    dataset = file.create_dataset(name, shape, dtype, fillvalue=fill)
    if dataset.size:
        dataset[(0,) * len(shape)] = fill or 0
    return dataset


def pieces(rows: int, row_bytes: int) -> Iterator[slice]:
    step = max(1, PIECE_BYTES // max(row_bytes, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def check_format(path: Path | str, attributes: Any, kind: str) -> None:
    if attributes.get("content") != kind or "format_version" not in attributes:
        raise InputError(f"{path}: not an sgmpi {kind}")
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path}: format {version} is from a later sgmpi; upgrade to read it")
