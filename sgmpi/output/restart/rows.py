"""A checkpoint's large arrays, which are written and read in whole rows with their checksums.

The file holds all of one replica's rows, and then all of the next one's. If ranks hold only parts
of the rows, they pass those to one another in rounds, and each writes or reads a share of whole
rows.
"""

import functools
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import NOTHING, Region, exchange_once
from sgmpi.model import Piece
from sgmpi.output.storage import hdf5

ROUND_BYTES = 2**26  # the most whole rows that a rank takes in one round


def _checksums(rows: np.ndarray, first: int) -> np.ndarray:
    """Return each row's CRC-32, seeded with its number so that a misplaced row fails too."""
    return np.array([zlib.crc32(row, (first + i) % 2**32) for i, row in enumerate(rows)], "u4")


class StoredRows:
    """One such array, given this rank's pieces of it by their replicas' indices.

    Every rank must make one, and make the same calls, except of `allocate`.
    """

    def __init__(
        self, name: str, pieces: Mapping[int, Piece], replicas: int, comm: Communicator
    ) -> None:
        self._name = name
        self._checksums = "checksums" if name == "state" else f"{name}_checksums"
        self._pieces = pieces
        self._replicas = replicas
        self._comm = comm
        like = next(iter(pieces.values()))
        self._rows, self._columns = like.whole
        self._row_shape = self._columns, *like.values.shape[2:]
        self._dtype = like.values.dtype
        self._row_bytes = self._dtype.itemsize * math.prod(self._row_shape)
        self._in_parts = comm.count(len(like.region.columns) < self._columns) > 0
        self.bytes = replicas * self._rows * (self._row_bytes + 4)

    def allocate(self, file: Any) -> None:
        """Create the datasets in a file that this rank has open alone."""
        rows = self._replicas * self._rows
        hdf5.allocate(file, self._checksums, (rows,), "u4")
        hdf5.allocate(file, self._name, (rows, *self._row_shape), self._dtype.str)

    def write(self, opened: Callable[[], AbstractContextManager[Any]]) -> None:
        """Write the array. `opened` opens the file for all ranks."""
        if not self._in_parts:
            with opened() as file:
                for replica, piece in self._pieces.items():
                    if not piece.repeated:
                        self._write(file, replica, piece.region.rows, piece.values)
            return
        for replica, share, rows in self._rounds():
            own = self._pieces.get(replica)
            held = own.region if own and not own.repeated else NOTHING
            exchange_once(self._comm, held, own.values if own else rows[:0], share, rows)
            with opened() as file:
                self._write(file, replica, share.rows, rows)

    def read(self, attempt: Callable[[Callable[[Any], bool]], None]) -> None:
        """Fill the pieces.

        `attempt` opens the file, and passes it to a function that says whether it was sound.
        """
        if not self._in_parts:
            own = [(r, piece.region.rows, piece.values) for r, piece in self._pieces.items()]
            attempt(lambda file: all(self._read(file, *each) for each in own))
            return
        for replica, share, rows in self._rounds():
            attempt(functools.partial(self._read, replica=replica, places=share.rows, rows=rows))
            piece = self._pieces.get(replica)
            wanted, into = (piece.region, piece.values) if piece else (NOTHING, rows[:0])
            exchange_once(self._comm, share, rows, wanted, into)

    def _rounds(self) -> Iterator[tuple[int, Region, np.ndarray]]:
        """Yield a replica, the whole rows of it that this rank takes, and room for those."""
        own = self._comm.share(self._rows)
        at_once = max(1, ROUND_BYTES // self._row_bytes)
        room = np.empty((min(at_once, len(own)), *self._row_shape), self._dtype)
        for replica in range(self._replicas):
            for start in range(0, math.ceil(self._rows / self._comm.size), at_once):
                rows = own[start : start + at_once]
                yield replica, Region(rows, range(self._columns)), room[: len(rows)]

    def _runs(self, replica: int, places: range) -> Iterator[tuple[slice, slice]]:
        """Yield each run of these rows that is transferred at once, and its places in the file."""
        first = replica * self._rows + places.start
        for here in hdf5.pieces(len(places), self._row_bytes):
            yield here, slice(first + here.start, first + here.stop)

    def _write(self, file: Any, replica: int, places: range, rows: np.ndarray) -> None:
        for here, there in self._runs(replica, places):
            file[self._name][there] = rows[here]
            file[self._checksums][there] = _checksums(rows[here], there.start)

    def _read(self, file: Any, replica: int, places: range, rows: np.ndarray) -> bool:
        sound = True
        for here, there in self._runs(replica, places):
            file[self._name].read_direct(rows[here], there)
            stored = file[self._checksums][there]
            sound &= np.array_equal(_checksums(rows[here], there.start), stored)
        return sound
