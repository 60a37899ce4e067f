"""Between arrays on the mesh and the tables that particles' shapes meet.

The wrap-around and the images behind walls are dealt with here, through guard cells: once for each
cell, and not for each particle. kernels/splines.py says what the tables hold.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.field import FieldInSlab
from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.splines import spline_pieces
from sgmpi.particles.kernels.tiles import aligned_zeros


class Shape:
    def __init__(self, spec: KernelSpec, mesh: Mesh, nodes: int) -> None:
        self._nodes, self._slabs = nodes, mesh.slabs(nodes)
        self._spec, guards = spec, spec.guards
        self._padded = tuple(cells + 2 * guards for cells in mesh.shape)
        self._size = math.prod(self._padded)
        self._inner = (..., *(slice(guards, guards + cells) for cells in mesh.shape))
        # The spare ones have room for a whole shape.
        self.rows = self._size + (
            1 if spec.line else (spec.degree + 2) * math.prod(self._padded[1:])
        )
        # It is used again, since fresh pages would cost more than filling them does.
        self._table = aligned_zeros(nodes, self.rows + spec.degree * spec.line, spec.fields)
        self.charge_entries = self.rows * (spec.piece_width if spec.line else 1)
        self._pieces = np.zeros((spec.degree + 1, spec.piece_width))
        self._pieces[:, : spec.degree + 1] = spline_pieces(spec.degree)
        self._field_pieces = np.kron(self._pieces, np.eye(spec.fields))

        # Each plane of guard cells, the one that it stands for, and across which axis if mirrored.
        self._images = []
        for a, axis in enumerate(mesh.axes):
            for cell in *range(-guards, 0), *range(axis.cells, axis.cells + guards):
                mirrored = (image := cell % axis.particle_period) >= axis.cells
                image = axis.particle_period - 1 - image if mirrored else image
                planes = mesh.plane(a, guards + cell), mesh.plane(a, guards + image)
                self._images.append((*planes, a if mirrored else None))

    def density(self, sums: np.ndarray) -> np.ndarray:
        """What falls on each cell centre, from the deposit's (node, entry), which it spoils."""
        if self._spec.line:
            powers = sums[:, : self._size * self._spec.piece_width].reshape(
                len(sums), self._size, -1
            )
            sums = np.zeros((len(sums), self._size))
            for point, piece in enumerate(self._pieces):
                sums[:, point:] += powers[:, : self._size - point] @ piece
        padded = sums[:, : self._size].reshape(len(sums), *self._padded)
        for guard, image, _ in self._images:
            padded[image] += padded[guard]
            padded[guard] = 0
        return padded[self._inner]

    def table(self, field: FieldInSlab, applied: Sequence[np.ndarray] = ()) -> np.ndarray:
        """(node, row, column), from the plasma's own field and an applied one's parts."""
        spec, nodes = self._spec, self._nodes
        table = self._table
        padded = table[:, : self._size].swapaxes(1, 2).reshape(nodes, -1, *self._padded)  # a view
        inner = padded[self._inner]
        for slab in self._slabs:
            for column, values in enumerate(field(slab).swapaxes(0, 1)):
                inner[:, column, slab] = values
        for column, values in enumerate(applied, spec.axes):
            inner[:, column] = values
        for guard, image, across in self._images:
            padded[guard] = padded[image]
            if across is not None:
                for column in [across, spec.axes + across][: 1 + (across < spec.driven)]:
                    padded[:, column][guard] *= -1
        if spec.line:
            near = [table[:, point : point + self.rows] for point in range(spec.degree + 1)]
            return np.concatenate(near, axis=2) @ self._field_pieces
        return table
