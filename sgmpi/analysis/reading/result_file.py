"""A result file as it was when opened, whatever is later put at its path."""

import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.reading.files import parse_toml
from sgmpi.case.schedule import Schedule
from sgmpi.case.schema.validation import validate
from sgmpi.cluster.operating_system import resource_limit
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.names import AVERAGE, DESIGN, LAST_STEP, PHASES
from sgmpi.output.storage import hdf5, layout

_SMALL_BYTES = 2**22  # A file up to this size is simply kept in memory.
_LONGEST_READ = 2**30  # bytes. macOS refuses to read 2 GiB in one call.
_WINDOWS_DESCRIPTORS = 8192  # the most that a process may have open there
_SEEKING = threading.Lock()


def _read_at(descriptor: int, buffer: memoryview, position: int) -> int:
    """Read from a position in a file into `buffer`, and return how many bytes came."""
    if hasattr(os, "preadv"):
        return os.preadv(descriptor, [buffer], position)
    # Windows must seek first. It cannot fork, so only threads share the descriptor's position.
    with _SEEKING, io.FileIO(descriptor, closefd=False) as file:
        file.seek(position)
        return file.readinto(buffer)


class _SharedFileReader(io.RawIOBase):
    """A reader with its own position, so threads and forked processes can share a descriptor."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_CUR:
            offset += self._position
        elif whence == os.SEEK_END:
            offset += os.fstat(self._descriptor).st_size
        self._position = offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        # The buffered reader around this one asks again after a short read.
        room = memoryview(buffer).cast("B")[:_LONGEST_READ]
        count = _read_at(self._descriptor, room, self._position)
        self._position += count
        return count


def _groups(parent: Any) -> list[str]:
    return [name for name in parent if parent.get(name, getclass=True) is hdf5.h5py().Group]


def _datasets(group: Any) -> list[str]:
    """Return the names of a group's datasets, with those further in as in "ion/density"."""
    folders = _groups(group)
    own = [name for name in group if name not in folders]
    return own + [f"{each}/{name}" for each in folders for name in _datasets(group[each])]


class ResultFile:
    """A result file, held as it was when it was opened.

    A running job may go on writing to it. The rows that the run had reached never change, and later
    ones are left out.

    `attrs` holds the file's attributes, `settings` its case, and `datasets` the names in each
    group. `design` holds a regression's nodes as (node, input), and is None for a Gauss grid.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        with hdf5.reading(os.fspath(path), "result"):
            self._source = self._open_source()
            with hdf5.h5py().File(self._stream(), "r") as file:
                self.attrs = dict(file.attrs)
                self.datasets = {group: _datasets(file[group]) for group in _groups(file)}
                self.design = file[DESIGN][:] if DESIGN in file else None
                self._averaged = AVERAGE in file and file[AVERAGE].attrs[LAST_STEP] >= 0
        hdf5.check_format(os.fspath(path), self.attrs, "result")
        if "warnings" in self.attrs:
            self.attrs["warnings"] = self.attrs["warnings"].decode(errors="replace")
        self.settings = validate(parse_toml(self.attrs["case"]))
        self.steps_done = int(self.attrs["steps_done"])
        self._schedule = Schedule(self.settings.time, self.settings.output)

    def _open_source(self) -> bytes | int:
        """Return a descriptor, or the file's bytes if it is small or descriptors are scarce."""
        with self.path.open("rb") as stream:
            if os.fstat(stream.fileno()).st_size > _SMALL_BYTES:
                descriptor = os.dup(stream.fileno())
                close = weakref.finalize(self, os.close, descriptor)
                # Half of the descriptors are left for the rest of the program.
                if 2 * descriptor <= (resource_limit("RLIMIT_NOFILE") or _WINDOWS_DESCRIPTORS):
                    return descriptor
                close()
            return stream.read()

    def __getstate__(self) -> dict[str, Any]:
        # A descriptor means nothing to another process, so a pickle holds the file's bytes.
        with self.stream() as stream:
            return self.__dict__ | {"_source": stream.read()}

    def rows(self, group: str) -> int:
        """Return how many times of a group, such as "history", the run had reached.

        An average counts as one time, once any of it has been written.
        """
        if group == "history":
            return self._schedule.history_rows_until(self.steps_done)
        if group in (AVERAGE, PHASES):
            return int(self._averaged)
        return int((self._schedule.snapshots <= self.steps_done).sum())

    def read(
        self, group: str, *names: str, rows: slice = slice(None), cells: tuple[slice, ...] = ()
    ) -> list[np.ndarray]:
        """Return the named datasets of a group, which must all have a time axis.

        `rows` selects among the times that the run had reached. Its step must be positive. `cells`
        selects along the last axes, which for a profile are the mesh's.
        """
        reached = slice(*rows.indices(self.rows(group)))
        with self.stream() as stream, hdf5.h5py().File(stream, "r") as file:
            return [
                file[group][name][*layout.time_index(name, reached), ..., *cells] for name in names
            ]

    def read_timeless(self, group: str, name: str, cells: tuple[slice, ...] = ()) -> np.ndarray:
        """Return a dataset that has no time axis. `cells` is as for `read`."""
        with self.stream() as stream, hdf5.h5py().File(stream, "r") as file:
            return np.asarray(file[group][name][..., *cells])

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """Yield the result as a Python file, for which HDF5 takes no lock.

        A failure to read it within the block becomes an `InputError` that names the file.
        """
        with hdf5.reading(self.path, "result"):
            if isinstance(self._source, int):
                self._check_unchanged()
            yield self._stream()

    def _stream(self) -> Any:
        if isinstance(self._source, bytes):
            return io.BytesIO(self._source)
        return io.BufferedReader(_SharedFileReader(self._source))

    def _check_unchanged(self) -> None:
        """Refuse a file that now holds another run. sgmpi never does that, but `cp` does."""
        with hdf5.h5py().File(self._stream(), "r") as file:
            same = file.attrs.get("case") == self.attrs["case"]
            if not (same and file.attrs["steps_done"] >= self.steps_done):
                raise InputError(f"{self.path}: was overwritten after it was opened; open it again")
