"""The conducting walls of an open run: their charges, the potentials of those that float, and work.

A floating wall is one conductor. Its charge is what has arrived, plus what any capacitor has let
through. The field is linear, so the right multiple of each such wall's vacuum potential is added.
"""

from collections.abc import Sequence

import numpy as np

from sgmpi.case import Case
from sgmpi.field import Field
from sgmpi.field.operators import ElectricField


class Electrodes:
    """Solves for the field with the walls' circuits. All ranks of the field make the same calls.

    A wall is named by its place in `WALL_NAMES`. An array over "floating" follows
    `WallRules.floating`.
    """

    def __init__(self, case: Case, field: Field) -> None:
        assert case.populations
        self._field, self._mesh = field, case.mesh
        own = slice(field.nodes.start, field.nodes.stop)
        floating = case.populations.walls.floating
        self.floating = [each.wall for each in floating]
        self._capacitance = np.array([each.capacitance[own] for each in floating])
        self._live = sorted({*self.floating, *case.applied.driven_walls})  # The rest do no work.
        areas = case.box.cell_volume[own] / case.box.spacing[:, own]
        self._per_potential = [
            case.mesh.broadcast_nodes(2 * area / spacing)
            for area, spacing in zip(areas, case.box.spacing[:, own], strict=True)
        ]
        conductors = sum(sum(axis.conductors) for axis in case.mesh.axes)
        # If every conductor floats freely, only differences matter, and the first stays at zero.
        self._first_free = int(conductors == len(floating) and not self._capacitance.any())
        self._inverse: np.ndarray | None = None

    def _faces(self, field: ElectricField, wall: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the potential and the charge of each of a wall's faces in this rank's planes."""
        mesh, planes = self._mesh, self._field.share.planes
        a, side = divmod(wall, 2)
        end = mesh.plane(a, slice(-1, None) if side else slice(1))
        potential, inside = field.walls[a][end], field.potential[end]
        if a > 0:
            potential = mesh.in_planes(potential, planes)
        elif -side % mesh.x.cells not in planes:
            inside = inside[:, :0]
        return potential, (potential - inside) * self._per_potential[a]

    def _totals(self, walls: Sequence[int], faces: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sum of some values over each wall's faces, as (wall, node)."""
        share, mesh = self._field.share, self._mesh
        if mesh.dimensions == 1:
            return np.array([each[:, 0] for each in faces])
        # Each plane is summed by itself, so that the bits do not depend on how the mesh is divided.
        by_plane = np.zeros((len(walls), len(self._field.nodes), mesh.x.cells))
        for sums, wall, values in zip(by_plane, walls, faces, strict=True):
            if values.size:
                planes = slice(1) if wall < 2 else slice(share.planes.start, share.planes.stop)
                flat = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
                sums[:, planes] = flat.sum(axis=-1)
        return share.comm.sum(by_plane).sum(axis=-1)

    def charges(self, field: ElectricField) -> np.ndarray:
        """Return the charge on each floating wall, as (floating, node)."""
        return self._totals(self.floating, [self._faces(field, each)[1] for each in self.floating])

    def _inverse_capacitance(self) -> np.ndarray:
        """Return the inverse of the floating walls' capacitance matrix, as (row, column, node)."""
        field, count, first = self._field, len(self.floating), self._first_free
        matrix = np.zeros((len(field.nodes), count, count))
        for j, wall in enumerate(self.floating):
            walls = field.unit_walls(*divmod(wall, 2))
            alone = field.electric_field(field.of_one_wall(*divmod(wall, 2)))
            alone.walls = walls
            matrix[:, :, j] = self.charges(alone).T
            matrix[:, j, j] += self._capacitance[j]
        inverse = np.zeros(matrix.shape)
        inverse[:, first:, first:] = np.linalg.inv(matrix[:, first:, first:])
        return np.moveaxis(inverse, 0, -1)

    def solve(
        self, charge: np.ndarray, time: float, arrived: np.ndarray
    ) -> tuple[ElectricField, np.ndarray]:
        """Return the field, and how far each floating wall stands above its driver or above zero.

        `arrived` is the charge that particles have brought to those walls, as (floating, node).
        """
        field = self._field
        found = field.solve(charge, time)
        if not self.floating:
            return found, arrived
        if self._inverse is None:
            self._inverse = self._inverse_capacitance()
        missing = arrived - self.charges(found)
        shifts = np.cumsum(self._inverse * missing, axis=1)[:, -1]  # This adds in a fixed order.
        potential = found.potential
        for wall, shift in zip(self.floating, shifts, strict=True):
            potential += self._mesh.broadcast_nodes(shift) * field.of_one_wall(*divmod(wall, 2))
        return field.gradient.of(potential, time, found.first, shifts=shifts), shifts

    def work(self, before: ElectricField, after: ElectricField) -> np.ndarray | float:
        """Return the work that changed the walls' charges between two fields, as (node,)."""
        if not self._live:
            return 0.0
        terms = []
        for wall in self._live:
            (early, old), (late, new) = self._faces(before, wall), self._faces(after, wall)
            terms.append((early + late) * (new - old))
        return sum(self._totals(self._live, terms)) / 2

    def potentials(self, field: ElectricField, walls: Sequence[int]) -> np.ndarray:
        """Return the mean potential of some conducting walls, as (wall, node)."""
        each = (field.walls[wall // 2][self._mesh.plane(wall // 2, wall % 2)] for wall in walls)
        flat = (np.ascontiguousarray(values).reshape(len(values), -1) for values in each)
        return np.array([values.mean(axis=1) for values in flat]).reshape(
            -1, len(self._field.nodes)
        )
