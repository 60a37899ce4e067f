"""The files that belong to one output, and safe ways to put them in place."""

import errno
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sgmpi.errors import InputError, RunError
from sgmpi.text import size_text


@dataclass(frozen=True)
class OutputPaths:
    result: Path

    def _beside(self, infix: str) -> Path:
        return self.result.with_name(f"{self.result.stem}.{infix}{self.result.suffix}")

    @property
    def checkpoints(self) -> tuple[Path, Path]:
        """The newest, then the one before."""
        return self._beside("checkpoint"), self._beside("checkpoint.previous")

    @property
    def partial(self) -> Path:
        """Where a result or a checkpoint grows until it is whole."""
        return self.result.with_name(f"{self.result.name}.partial")

    @property
    def lock(self) -> Path:
        return self.result.with_name(f"{self.result.name}.lock")

    def check_writable(self, size: int) -> None:
        folder = self.result.parent
        try:
            if self.result.exists() and not self.result.is_file():
                raise InputError(f"{self.result}: the output must be a file, and this is not one")
            self.checkpoints[1].exists()  # its name may be too long
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"cannot write in the folder {folder}: {error.strerror}") from None
        if (free := shutil.disk_usage(folder).free) < size:
            raise InputError(
                f"the result needs {size_text(size)}, and the folder {folder} has {size_text(free)}"
            )

    def clear(self, overwrite: bool) -> Path | None:
        """Make way for a fresh run. Returns where the old result went, if there was one."""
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
    """Turn the system's complaint into one that names the file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"cannot write {path}: {cause}") from None


def require_space(path: Path, size: int) -> None:
    """HDF5 does not recover from a full disk, so it must never meet one."""
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, "")


def reserve(path: Path) -> None:
    """Claim the disk space for a file's holes, which also meets any quota now."""
    with path.open("rb+") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def put_in_place(partial: Path, path: Path, keep_as: Path | None = None) -> None:
    sync(partial)
    if keep_as and path.exists():
        path.replace(keep_as)
    partial.replace(path)
    sync(path.parent)
