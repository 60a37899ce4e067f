"""Moving the parts of one array from the ranks that hold them to the ranks that want them."""

import math
from typing import Any, NamedTuple

import numpy as np

from sgmpi.cluster.communicator import Communicator, mpi


class Region(NamedTuple):
    """A rectangle within an array that is indexed by (layer, row, column, ...)."""

    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and the number of columns."""
        return len(self.rows), len(self.columns)


NOTHING = Region(range(0), range(0))


class _Overlap(NamedTuple):
    """The part of a rank's own region that goes to one other rank, or comes from it."""

    rows: range
    runs: list[range]  # of columns


def _common(first: range, second: range, shift: int = 0) -> range:
    """Return the part of `first` that is in `second`, once that is moved on by `shift`."""
    return range(max(first.start, second.start + shift), min(first.stop, second.stop + shift))


def _overlap(held: Region, wanted: Region, period: int, *, sending: bool) -> _Overlap | None:
    """Return what two regions share, counted from the corner of the sender's or the receiver's."""
    rows = _common(held.rows, wanted.rows)
    if not (rows and held.columns and wanted.columns):
        return None
    runs = []
    for shift in (-period, 0, period) if period else (0,):
        if run := _common(wanted.columns, held.columns, shift):
            origin = held.columns.start + shift if sending else wanted.columns.start
            runs.append(range(run.start - origin, run.stop - origin))
    top = (held if sending else wanted).rows.start
    return _Overlap(range(rows.start - top, rows.stop - top), runs) if runs else None


class Exchange:
    """A plan that gives each rank the region that it wants, by one Alltoallw.

    Every rank must make the plan, and call it. No two ranks may hold the same entry, but any number
    may want it. All layers move together.

    Parameters
    ----------
    held, wanted
        This rank's regions.
    period
        If it is given, the columns wrap round after so many. A rank may then want one more column
        beyond each end.
    """

    def __init__(self, comm: Communicator, held: Region, wanted: Region, period: int = 0) -> None:
        self._comm = comm
        self._held = held
        self._wanted = wanted
        regions = comm.gather((held, wanted))
        self._at_rest = all(has == wants for has, wants in regions)
        self._outgoing = [_overlap(held, wants, period, sending=True) for _, wants in regions]
        self._incoming = [_overlap(has, wanted, period, sending=False) for has, _ in regions]
        others = (each for rank, each in enumerate(self._outgoing) if each and rank != comm.rank)
        self._entries_sent = sum(len(each.rows) * sum(map(len, each.runs)) for each in others)
        self._messages: dict[tuple[int, int], tuple[Any, Any]] = {}
        self._types: list[Any] = []

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the wanted region, given the held one. Both are (layer, row, column, ...).

        If no rank needs anything from another, the array itself is returned.
        """
        if self._at_rest:
            return values
        found = np.empty((len(values), *self._wanted.shape, *values.shape[3:]), values.dtype)
        if not self._messages:
            self._comm.on_close(self.free)
        self.fill(values, found)
        return found

    def fill(self, values: np.ndarray, found: np.ndarray) -> None:
        """Write whatever any rank holds of the wanted region into a contiguous array."""
        layers, entry_bytes = len(values), values.itemsize * math.prod(values.shape[3:])
        if (layers, entry_bytes) not in self._messages:
            self._messages[layers, entry_bytes] = (
                self._message(self._outgoing, self._held, layers, entry_bytes),
                self._message(self._incoming, self._wanted, layers, entry_bytes),
            )
        outgoing, incoming = self._messages[layers, entry_bytes]
        self._comm.raw.Alltoallw([np.ascontiguousarray(values), *outgoing], [found, *incoming])
        self._comm.traffic.sent += layers * self._entries_sent * entry_bytes

    def free(self) -> None:
        """Free the plan's datatypes."""
        while self._types:
            self._types.pop().Free()

    def _message(
        self, overlaps: list[_Overlap | None], own: Region, layers: int, entry_bytes: int
    ) -> tuple[Any, list[Any]]:
        """Return the counts, the offsets and the datatypes that pick the overlaps from an array."""
        byte = mpi().BYTE
        row_bytes = len(own.columns) * entry_bytes
        types = []
        for each in overlaps:
            if each is None:
                types.append(byte)
                continue
            # The offsets are inside the datatype, where they are not limited to 32 bits.
            starts = [each.rows.start * row_bytes + run.start * entry_bytes for run in each.runs]
            entry = byte.Create_contiguous(entry_bytes)
            row = entry.Create_hindexed([len(run) for run in each.runs], starts)
            layer = row.Create_hvector(len(each.rows), 1, row_bytes)
            types.append(layer.Create_hvector(layers, 1, len(own.rows) * row_bytes).Commit())
            self._types.append(types[-1])
            for part in layer, row, entry:
                part.Free()
        counts = [int(each is not None) for each in overlaps]
        return (counts, [0] * len(counts)), types


def exchange_once(
    comm: Communicator, held: Region, values: np.ndarray, wanted: Region, into: np.ndarray
) -> None:
    """Make an `Exchange` between two arrays (row, column, ...), and keep nothing of its plan."""
    plan = Exchange(comm, held, wanted)
    plan.fill(values[None], into[None])
    plan.free()
