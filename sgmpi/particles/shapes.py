"""Conversion between arrays on the mesh and the tables that the particles' shapes read and write.

Periodic wrapping and the images behind walls are handled here, through guard cells. That costs one
operation for each cell, and none for each particle. `kernels.splines` says what the tables hold.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.field import FieldInSlab
from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.splines import spline_pieces


class _GuardPlane(NamedTuple):
    """A plane of guard cells, and the plane of real cells that it stands for."""

    guard: Any  # the index of the guard cells in a padded array
    image: Any  # the index of the real cells
    reversed_columns: list[int]  # the field components that change sign between the two


def _guard_planes(spec: KernelSpec, mesh: Mesh) -> list[_GuardPlane]:
    """Return every plane of guard cells, axis by axis."""
    guards = spec.guard_cells
    planes = []
    for a, axis in enumerate(mesh.axes):
        across_wall = [a, spec.axes + a] if a < spec.applied_components else [a]
        for cell in *range(-guards, 0), *range(axis.cells, axis.cells + guards):
            image = cell % axis.particle_period
            mirrored = image >= axis.cells
            if mirrored:
                image = axis.particle_period - 1 - image
            plane = _GuardPlane(
                guard=mesh.plane(a, guards + cell),
                image=mesh.plane(a, guards + image),
                reversed_columns=across_wall if mirrored else [],
            )
            planes.append(plane)
    return planes


class ShapeTables:
    """The converter for one mesh and one particle shape.

    Attributes
    ----------
    charge_entries
        The length of the table in which the kernels deposit one node's charge.
    """

    def __init__(self, spec: KernelSpec, mesh: Mesh, nodes: int) -> None:
        guards = spec.guard_cells
        self._spec = spec
        self._nodes = nodes
        self._slabs = mesh.slabs(nodes)
        self._padded_shape = tuple(cells + 2 * guards for cells in mesh.shape)
        self._padded_cells = math.prod(self._padded_shape)
        self._real_cells = (..., *(slice(guards, guards + cells) for cells in mesh.shape))
        self._guard_planes = _guard_planes(spec, mesh)

        # Spare rows follow the cells. They have room for the whole shape of a padding particle.
        if spec.one_dimensional:
            self._rows = self._padded_cells + 1
            self.charge_entries = self._rows * spec.piece_width
            field_rows = self._rows + spec.degree
        else:
            self._rows = self._padded_cells + (spec.degree + 2) * math.prod(self._padded_shape[1:])
            self.charge_entries = field_rows = self._rows
        # This array is reused, since new pages of memory would cost more than filling them does.
        self._field = aligned_zeros(nodes, field_rows, spec.field_components)
        self._pieces = np.zeros((spec.degree + 1, spec.piece_width))
        self._pieces[:, : spec.degree + 1] = spline_pieces(spec.degree)
        self._field_pieces = np.kron(self._pieces, np.eye(spec.field_components))

    def charge_at_centres(self, sums: np.ndarray) -> np.ndarray:
        """Return the charge at each cell centre (node, *cells), from a deposit (node, entry).

        The deposit may be overwritten.
        """
        nodes, cells = self._nodes, self._padded_cells
        if self._spec.one_dimensional:  # The deposit has the sums of the offsets' powers.
            powers = sums[:, : cells * self._spec.piece_width].reshape(nodes, cells, -1)
            sums = np.zeros((nodes, cells))
            for point, piece in enumerate(self._pieces):
                sums[:, point:] += powers[:, : cells - point] @ piece
        padded = sums[:, :cells].reshape(nodes, *self._padded_shape)
        for guard, image, _ in self._guard_planes:
            padded[image] += padded[guard]
            padded[guard] = 0
        return padded[self._real_cells]

    def field_table(self, field: FieldInSlab, applied: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Return the table (node, row, column) that a kick reads. The next call may overwrite it.

        `field` is the plasma's own field. `applied` has an array (node, *cells) for each component
        of the applied field.
        """
        spec, table = self._spec, self._field
        # These are views of the table, indexed by (node, field component, *cells).
        by_component = table[:, : self._padded_cells].swapaxes(1, 2)
        padded = by_component.reshape(self._nodes, -1, *self._padded_shape)
        real = padded[self._real_cells]
        for slab in self._slabs:
            for column, values in enumerate(field(slab).swapaxes(0, 1)):
                real[:, column, slab] = values
        for column, values in enumerate(applied, start=spec.axes):
            real[:, column] = values
        for guard, image, reversed_columns in self._guard_planes:
            padded[guard] = padded[image]
            for column in reversed_columns:
                padded[:, column][guard] *= -1
        if spec.one_dimensional:  # Each row becomes the coefficients of a polynomial.
            points = [table[:, point : point + self._rows] for point in range(spec.degree + 1)]
            return np.concatenate(points, axis=2) @ self._field_pieces
        return table
