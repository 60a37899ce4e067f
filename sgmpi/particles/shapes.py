"""Conversion between arrays on the mesh and the tables that the particles' shapes read and write.

Periodic wrapping and the images behind walls are handled here, through guard cells. That costs one
operation for each cell, and none for each particle. `kernels.splines` says what the tables hold.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.case.physics.applied_fields import Walls
from sgmpi.field.operators import ElectricField
from sgmpi.mesh import Axis, Mesh
from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.mesh_tables import (
    MeshTables,
    PaddedAxis,
    density_of_integers,
    density_of_words,
    tabulate_field,
)
from sgmpi.particles.kernels.splines import spline_pieces

_OVERREAD = 2  # rows at the end of a table, which `Array.gather` may read and not use
_ABSENT_AXIS = PaddedAxis(guards=0, image=np.zeros(1, np.int64), sign=np.ones(1))
_EMPTY = np.zeros((0, 0, 0, 0))


def _padded(axis: Axis, guards: int) -> PaddedAxis:
    image = np.arange(-guards, axis.cells + guards) % axis.particle_period
    mirrored = image >= axis.cells
    image[mirrored] = axis.particle_period - 1 - image[mirrored]
    return PaddedAxis(guards, image + guards, np.where(mirrored, -1.0, 1.0))


class ShapeTables:
    """The converter for one mesh and one particle shape.

    Attributes
    ----------
    charge_entries
        The length of the table in which the kernels deposit one node's charge.
    field_table
        The table (node, row, column) that a kick reads.
    """

    def __init__(self, spec: KernelSpec, mesh: Mesh, nodes: int) -> None:
        guards = spec.guard_cells
        self._spec = spec
        self._absent = absent = 3 - spec.axes  # the axes that the kernels' meshes have in front
        self._shape = mesh.shape
        self._kernel_shape = (*[1] * absent, *mesh.shape)
        padded_shape = [cells + 2 * guards for cells in mesh.shape]
        cells = math.prod(padded_shape)
        self._walls: tuple[Walls | None, Any] = None, None  # the last ones, and their packed form

        # Spare rows follow the cells. They have room for the whole shape of a padding particle.
        # The arrays are reused, since new pages of memory would cost more than filling them does.
        components = spec.field_components
        pieces = np.zeros((spec.degree + 1, spec.piece_width))
        pieces[:, : spec.degree + 1] = spline_pieces(spec.degree)
        if spec.one_dimensional:
            self.charge_entries = (cells + 1) * spec.piece_width
            rows = cells + 1 + _OVERREAD
            values = np.zeros((nodes, rows + spec.degree, components))
            polynomials = aligned_zeros(
                nodes, rows, spec.piece_width * components, dtype=spec.dtype
            )
            self.field_table = polynomials
        else:
            self.charge_entries = cells + (spec.degree + 2) * math.prod(padded_shape[1:])
            rows = self.charge_entries + _OVERREAD
            self.field_table = values = aligned_zeros(nodes, rows, components, dtype=spec.dtype)
            polynomials = np.zeros((0, 0, 0), spec.dtype)
        directions = [*range(spec.axes), *range(spec.applied_components)]
        tables = MeshTables(
            padding=(*[_ABSENT_AXIS] * absent, *(_padded(axis, guards) for axis in mesh.axes)),
            axis_of=np.array([absent + a if a < spec.axes else -1 for a in directions]),
            images=np.zeros((2, mesh.shape[-1])),
            values=values,
            pieces=pieces,
            polynomials=polynomials,
            charge=np.zeros((len(polynomials), cells)),
        )
        self._tables = packed(tables)
        by_component = values[:, :cells].swapaxes(1, 2).reshape(nodes, -1, *padded_shape)
        real_cells = [slice(guards, guards + count) for count in mesh.shape]
        self._applied = by_component[:, spec.axes :, *real_cells]  # (node, component, *cells)

    def charge_density(self, deposit: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the charge density (node, *cells) of a deposit.

        In 1D the deposit is an accumulator's words. Otherwise it is a table of integers, which is
        left full of zeros. `unit` is each node's density for a deposit of 1.
        """
        density = np.empty((len(deposit), *self._kernel_shape))
        if self._spec.one_dimensional:
            density_of_words(deposit, self._tables, unit, density)
        else:
            density_of_integers(deposit[:, 0], self._tables, unit, density)
        return density.reshape(len(deposit), *self._shape)

    def fill_field_table(self, field: ElectricField, applied: Sequence[np.ndarray] = ()) -> None:
        """Overwrite `field_table` with a new field.

        `field` is the plasma's own field. `applied` has an array (node, *cells) for each component
        of the applied field.
        """
        for column, values in enumerate(applied):
            self._applied[:, column] = values
        potential = field.potential.reshape(-1, *self._kernel_shape)
        tabulate_field(potential, self._packed_walls(field.walls), field.spacing, self._tables)

    def compile(self) -> None:
        """Compile the kernels, by calling them on no nodes."""
        deposit = np.zeros((0, 1, 1), float if self._spec.one_dimensional else np.int64)
        self.charge_density(deposit, unit=np.zeros(0))
        tabulate_field(_EMPTY, self._packed_walls({}), np.zeros((0, 0)), self._tables)

    def _packed_walls(self, walls: Walls) -> Any:
        """Return the walls' potentials as `fill_gradient` takes them."""
        if walls is not self._walls[0]:
            arrays = [_EMPTY] * 3
            for a, values in walls.items():
                shape = len(values), *[1] * self._absent, *values.shape[1:]
                arrays[self._absent + a] = np.ascontiguousarray(values).reshape(shape)
            self._walls = walls, packed(tuple(arrays))
        return self._walls[1]
