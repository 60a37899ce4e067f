"""Handing a collision operator's tables to the kernels, which read them on the whole mesh."""

import math

import numpy as np

from sgmpi.cluster.shared_memory import SharedTable
from sgmpi.field.mesh_share import MeshShare
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.sweep import RESCALE, Update

_LARGEST_SINGLE = 1e30  # An entry of a table is clipped to this, so that it stays finite.


def _in_single_precision(update: Update) -> np.ndarray:
    rows, cells, columns = update.table.shape
    # One more spare cell lets `Array.gather` read past the end of the last.
    table = aligned_zeros(rows, cells + 1, columns, dtype=np.float32)
    np.clip(update.table, -_LARGEST_SINGLE, _LARGEST_SINGLE, out=table[:, :-1])
    if update.kind == RESCALE:
        table[:, :-1, 0] = update.table[..., 0] - 1
    return table


class CollisionTables:
    """Turns a table for a rank's `share` of the mesh into the one that its kernels read.

    If the mesh is divided, the ranks on a machine hold one such table between them, and every rank
    must make the same calls.
    """

    def __init__(self, spec: KernelSpec, share: MeshShare) -> None:
        self._spec = spec
        self._share = share
        self._shared: dict[tuple[int, int], SharedTable] = {}

    def for_kernels(self, update: Update, slot: int = 0) -> Update:
        """Return the update with its table on the whole mesh, in the particles' precision.

        The table may be overwritten by the next call that names the same `slot`.
        """
        table = _in_single_precision(update) if self._spec.single else update.table
        return update._replace(table=self._whole(table, slot) if self._share.divided else table)

    def _whole(self, table: np.ndarray, slot: int) -> np.ndarray:
        share = self._share
        rows, _, columns = table.shape
        if (slot, columns) not in self._shared:
            shape = rows, share.mesh.cells + 2, columns
            new = SharedTable(share.comm.machine, shape, table.dtype, aligned_zeros)
            self._shared[slot, columns] = new
        shared = self._shared[slot, columns]
        planes, in_plane = shared.fillers.share(share.mesh.x.cells), math.prod(share.shape[1:])
        own = table[:, : share.cells].reshape(rows, len(share.planes), in_plane, columns)
        found = share.fetch(shared, own, planes).reshape(rows, len(planes) * in_plane, columns)
        with shared.filling():
            shared.array[:, planes.start * in_plane : planes.stop * in_plane] = found
        return shared.array
