"""The files that belong to one output, and safe ways to put them in place."""

import ctypes
import errno
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sgmpi.errors import InputError, RunError
from sgmpi.text import size_text


class Checkpoints(NamedTuple):
    """The paths of the two checkpoints that a run keeps."""

    newest: Path
    previous: Path


@dataclass(frozen=True)
class OutputPaths:
    """The path of a result, and of the files that a run keeps beside it."""

    result: Path

    def _beside(self, infix: str) -> Path:
        """Return the result's path with a word before its suffix, as in run.checkpoint.h5."""
        return self.result.with_name(f"{self.result.stem}.{infix}{self.result.suffix}")

    @property
    def checkpoints(self) -> Checkpoints:
        """The paths of the newest checkpoint and the one before."""
        return Checkpoints(self._beside("checkpoint"), self._beside("checkpoint.previous"))

    @property
    def partial(self) -> Path:
        """The path at which a result or a checkpoint grows until it is whole."""
        return self.result.with_name(f"{self.result.name}.partial")

    @property
    def lock(self) -> Path:
        """The path of the file that keeps other runs away."""
        return self.result.with_name(f"{self.result.name}.lock")

    def check_writable(self, size: int) -> None:
        """Raise an `InputError` unless a result of `size` bytes can be written."""
        folder = self.result.parent
        try:
            if self.result.exists() and not self.result.is_file():
                raise InputError(f"{self.result}: the output must be a file, and this is not one")
            self.checkpoints.previous.exists()  # This raises if the longest name is too long.
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"cannot write in the folder {folder}: {error.strerror}") from None
        free = shutil.disk_usage(folder).free
        if free < size:
            raise InputError(
                f"the result needs {size_text(size)}, and the folder {folder} has {size_text(free)}"
            )

    def clear(self, overwrite: bool) -> Path | None:
        """Delete an earlier result and its checkpoints, or without `overwrite` move them aside.

        Return the new path of the earlier result, or None if none was moved.
        """
        old = [*self.checkpoints, self.result]
        for number in itertools.count(1):
            aside = OutputPaths(self._beside(str(number)))
            new = [*aside.checkpoints, aside.result]
            if not any(path.exists() for path in new):
                break
        for source, target in zip(old, new, strict=True):
            if overwrite:
                source.unlink(missing_ok=True)
            elif source.exists():
                source.rename(target)
        return aside.result if aside.result.exists() else None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` within the block into a `RunError` that names the file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"cannot write {path}: {cause}") from None


def require_space(path: Path, size: int) -> None:
    """Raise an `OSError` unless `size` bytes are free. HDF5 cannot recover from a full disk."""
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, "")


def _fallocate(descriptor: int, size: int) -> int:
    """Ask Linux to give a file its first `size` bytes on the disk. Return the error number, or 0.

    Python has only `posix_fallocate`. Where the file system cannot do this, glibc's version of that
    writes a byte to every block instead, which takes minutes for a large checkpoint.
    """
    if sys.platform != "linux":
        return errno.EOPNOTSUPP
    library = ctypes.CDLL(None, use_errno=True)
    call = getattr(library, "fallocate64", None) or library.fallocate  # musl has only the second.
    call.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return ctypes.get_errno() if call(descriptor, 0, 0, size) else 0


def reserve(path: Path) -> None:
    """Claim the disk space for a file's unwritten parts, so that a quota is met now or never.

    Some file systems cannot, such as ZFS and older NFS. There `require_space` is the only check in
    advance, and a quota shows when the file is written.
    """
    with path.open("rb+") as file:
        number = errno.EINTR
        while number == errno.EINTR:  # A signal that asks for a checkpoint may interrupt the call.
            number = _fallocate(file.fileno(), path.stat().st_size)
    if number not in (0, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
        raise OSError(number, os.strerror(number))


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some file systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)


def put_in_place(partial: Path, path: Path, keep_as: Path | None = None) -> None:
    """Rename a finished file to `path`, durably. What was there moves to `keep_as`, if given."""
    sync(partial)
    if keep_as and path.exists():
        path.replace(keep_as)
    partial.replace(path)
    sync(path.parent)
