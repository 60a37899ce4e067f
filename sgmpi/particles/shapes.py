"""Conversion between arrays on the mesh and the tables that the particles' shapes read and write.

Periodic wrapping and the images behind walls are handled here, through guard cells. That costs one
operation for each cell, and none for each particle. `kernels.splines` says what the tables hold.
"""

import math
from collections.abc import Sequence

import numpy as np

from sgmpi.cluster.shared_memory import SharedTable
from sgmpi.field.mesh_share import MeshShare, with_halo
from sgmpi.field.operators import ElectricField
from sgmpi.mesh import Axis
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
from sgmpi.particles.kernels.sums import COARSE
from sgmpi.particles.kernels.wall_arrays import WallArrays

_OVERREAD = 2  # rows at the end of a table, which `Array.gather` may read and not use
_ABSENT_AXIS = PaddedAxis(guards=0, image=np.zeros(1, np.int64), sign=np.ones(1))
_EMPTY = np.zeros((0, 0, 0, 0))


def _padded(axis: Axis, guards: int) -> PaddedAxis:
    image = np.arange(-guards, axis.cells + guards) % axis.particle_period
    mirrored = image >= axis.cells
    image[mirrored] = axis.particle_period - 1 - image[mirrored]
    low, high = (-1.0 if conductor else 1.0 for conductor in axis.conductors)
    return PaddedAxis(guards, image + guards, np.where(mirrored, -1.0, 1.0), (low, high))


class ShapeTables:
    """The converter for one mesh and one particle shape.

    If the mesh is divided, every rank that has a `share` must make the same calls. The ranks on a
    machine then hold one table of the field between them, and each fills some of its planes.

    Attributes
    ----------
    charge_entries
        The length of the table in which the kernels deposit one node's charge.
    field_table
        The table (node, row, column) that a kick reads.
    field_values
        The field at the cell centres, with guard cells. In 2D and 3D it is that same table.
    planes
        The planes along x in which this rank fills that table.
    """

    def __init__(self, spec: KernelSpec, share: MeshShare, nodes: int) -> None:
        mesh, guards = share.mesh, spec.guard_cells
        self._spec = spec
        self._share = share
        self._places = [*range(spec.axes - 1), 2]  # of the mesh's axes among the kernels' three
        padded_shape = [cells + 2 * guards for cells in mesh.shape]
        cells = math.prod(padded_shape)
        self._plane_entries = math.prod(padded_shape[1:])
        self._walls = WallArrays(self._places, self._for_kernels)

        # Spare rows follow the cells. They have room for the whole shape of a padding particle.
        # The arrays are reused, since new pages of memory would cost more than filling them does.
        components = spec.field_components
        pieces = np.zeros((spec.degree + 1, spec.piece_width))
        pieces[:, : spec.degree + 1] = spline_pieces(spec.degree)
        if spec.one_dimensional:
            self.charge_entries = (cells + 1) * spec.piece_width
            rows = cells + 1 + _OVERREAD
            shape = nodes, rows, spec.piece_width * components
        else:
            self.charge_entries = cells + (spec.degree + 2) * self._plane_entries
            shape = nodes, self.charge_entries + _OVERREAD, components
        self._shared = SharedTable(share.comm.machine, shape, spec.dtype, aligned_zeros)
        self.field_table = self._shared.array
        self.planes = planes = self._shared.fillers.share(mesh.x.cells)
        if spec.one_dimensional:
            values = np.zeros((nodes, rows + spec.degree, components))
            polynomials = self.field_table
        else:
            values, polynomials = self.field_table, np.zeros((0, 0, 0), spec.dtype)

        self.field_values = values

        padding = [_ABSENT_AXIS] * 3
        for place, axis in zip(self._places, mesh.axes, strict=True):
            padding[place] = _padded(axis, guards)
        directions = [*range(spec.axes), *range(spec.applied_components)]
        tables = MeshTables(
            padding=tuple(padding),
            planes=(0, 1) if spec.one_dimensional else (planes.start, planes.stop),
            axis_of=np.array([self._places[a] if a < spec.axes else -1 for a in directions]),
            images=np.zeros((2, mesh.shape[-1])),
            values=values,
            pieces=pieces,
            polynomials=polynomials,
            charge=np.zeros((len(polynomials), cells)),
            open_walls=bool(spec.bounded),
        )
        self._tables = packed(tables)
        self._words = np.zeros((len(polynomials), 2, self.charge_entries))
        self._packed_words = packed(self._words)
        self._x_padding = padding[0]
        if share.divided:  # The guard planes along x are folded before the ranks add their tables.
            count = len(share.planes)
            padding[0] = PaddedAxis(guards=0, image=np.arange(count), sign=np.ones(count))
        self._deposit_padding = packed(tuple(padding))
        self._density_shape = self._for_kernels((nodes, *share.shape))
        by_component = values[:, :cells].swapaxes(1, 2).reshape(nodes, -1, *padded_shape)
        real_cells = [slice(guards, guards + count) for count in mesh.shape]
        real_cells[0] = slice(guards + planes.start, guards + planes.stop)
        self._applied = by_component[:, spec.axes :, *real_cells]  # (node, component, *cells)

    def real_planes(self, deposit: np.ndarray) -> np.ndarray:
        """Add the guard planes of one node's deposit to the real ones, and return a view of those.

        The mesh must have two or three axes. The view is (x, entry).
        """
        guards, image, *_ = self._x_padding
        planes = deposit[: len(image) * self._plane_entries].reshape(len(image), -1)
        for i in (*range(guards), *range(len(image) - guards, len(image))):
            planes[image[i]] += planes[i]
        return planes[guards : len(image) - guards]

    def charge_density(self, deposit: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the charge density (node, *cells) of a deposit, in this rank's share of the mesh.

        A buffered deposit is an accumulator's words. Any other is a table of integers, which is
        left full of zeros. If the mesh is divided, it has just the rank's share of `real_planes`.
        `unit` is each node's density for a deposit of 1.
        """
        density = np.empty(self._density_shape)
        if self._spec.buffered:
            density_of_words(deposit, self._tables, unit, density)
        elif self._spec.one_dimensional:
            np.multiply(deposit[:, 0], COARSE, out=self._words[:, 0])
            deposit.fill(0)
            density_of_words(self._packed_words, self._tables, unit, density)
        else:
            density_of_integers(deposit[:, 0], self._deposit_padding, unit, density)
        return density.reshape(len(density), *self._share.shape)

    def fill_field_table(self, field: ElectricField, applied: Sequence[np.ndarray] = ()) -> None:
        """Overwrite `field_table` with a new field.

        `field` is the plasma's own field. `applied` has an array (node, *cells) for each component
        of the applied field, in this rank's `planes`.
        """
        if not self._share.divided:
            self._tabulate(field, field.potential, 0, applied)
            return
        covered = with_halo(self.planes)
        if self._spec.bounded and covered:  # A guard plane needs the potential next to its wall.
            guards, cells = self._spec.guard_cells, self._share.mesh.x.cells
            covered = range(max(covered.start - guards, -1), min(covered.stop + guards, cells + 1))
        potential = self._share.fetch(self, field.potential, covered)
        with self._shared.filling():
            self._tabulate(field, potential, covered.start, applied)

    def compile(self) -> None:
        """Compile the kernels, by calling them on no nodes."""
        if self._spec.one_dimensional:
            density_of_words(np.zeros((0, 1, 1)), self._tables, np.zeros(0), _EMPTY)
        else:
            deposit = np.zeros((0, 1), np.int64)
            density_of_integers(deposit, self._deposit_padding, np.zeros(0), _EMPTY)
        tabulate_field(_EMPTY, 0, self._walls.of({}), np.zeros((0, 0)), self._tables)

    def _tabulate(
        self, field: ElectricField, potential: np.ndarray, first: int, applied: Sequence[np.ndarray]
    ) -> None:
        for column, values in enumerate(applied):
            self._applied[:, column] = values
        potential = potential.reshape(self._for_kernels(potential.shape))
        walls = self._walls.of(field.walls)
        tabulate_field(potential, first, walls, field.spacing, self._tables)

    @staticmethod
    def _for_kernels(shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape that the kernels give to an array (node, *cells)."""
        return shape[:-1] + (1,) * (4 - len(shape)) + shape[-1:]
