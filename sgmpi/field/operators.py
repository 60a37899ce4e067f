"""Second-order differences on a mesh of any dimension."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case.physics.applied_fields import Walls
from sgmpi.mesh import Axis, Mesh

if TYPE_CHECKING:
    from scipy import sparse


def _second_difference(axis: Axis) -> dict[int, np.ndarray]:
    """Return minus the three-point second difference along one axis, as a matrix's diagonals.

    Each is under its column's offset from the row, and has a value for every row.
    """
    last = axis.cells - 1
    diagonals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(axis.cells))
    diagonals[0][:] = 2
    diagonals[-1][1:] = diagonals[1][:-1] = -1
    for (end, other_end), conductor in zip(((0, last), (last, 0)), axis.conductors, strict=True):
        if axis.walled:  # The value beyond a wall is the one inside it, negated at a conductor.
            diagonals[0][end] += 1 if conductor else -1
        else:  # The first and the last cell are neighbours.
            diagonals[other_end - end][end] -= 1
    return diagonals


def poisson_rows(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values of `poisson_matrix`, their columns, and where each row starts among them.

    It is built without SciPy, which a rank that solves by PETSc need not import.
    """
    diagonals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(mesh.shape))
    for a, axis in reversed(list(enumerate(mesh.axes))):
        stride, factor = math.prod(mesh.shape[a + 1 :]), (mesh.x.spacing / axis.spacing) ** 2
        for offset, along in _second_difference(axis).items():
            diagonals[offset * stride] += mesh.along(a, along * factor)
    if not mesh.has_conductors:
        # This pins the first value to zero. It alters nothing else if the charge sums to zero.
        diagonals[0].flat[0] += 1
    offsets = sorted(diagonals)
    values = np.stack([diagonals.pop(offset).ravel() for offset in offsets], axis=1)
    stored = values != 0
    columns = np.add.outer(np.arange(mesh.cells), offsets)[stored]
    return values[stored], columns, np.append(0, np.cumsum(stored.sum(axis=1)))


def poisson_matrix(mesh: Mesh) -> "sparse.csr_matrix":
    """Return the matrix of minus the Laplacian, times the square of the spacing in x.

    Cells are numbered with the last axis running fastest.
    """
    from scipy import sparse

    return sparse.csr_matrix(poisson_rows(mesh), (mesh.cells, mesh.cells))


def eigenvalues(mesh: Mesh, wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
    """Return the eigenvalues of minus the discrete Laplacian, given wavenumbers along each axis."""
    pairs = zip(wavenumbers, mesh.axes, strict=True)
    return functools.reduce(
        np.add, ((2 * np.sin(k * a.spacing / 2) / a.spacing) ** 2 for k, a in pairs)
    )


def add_walls(source: np.ndarray, mesh: Mesh, walls: Walls, planes: range) -> None:
    """Add the walls' potentials to a right-hand side of `poisson_matrix`, in these planes."""
    for a, potentials in walls.items():
        factor = 2 * (mesh.x.spacing / mesh.axes[a].spacing) ** 2
        if a > 0:
            potentials = mesh.in_planes(potentials, planes)
        for side in 0, -1:
            if a > 0 or side % mesh.x.cells in planes:
                source[mesh.plane(a, side)] += factor * potentials[mesh.plane(a, side)]


@dataclass(slots=True)
class ElectricField:
    """The field of a potential. It is worked out a slab at a time, and so is never held whole.

    Attributes
    ----------
    potential
        The potential as (node, *cells), in the planes along x from `first` on. They wrap round.
    spacing
        The cells' widths, as (axis, node).
    walls
        The potentials on the walls of each axis that has them, as they are at `time`. A symmetry
        plane has zeros.
    """

    potential: np.ndarray
    mesh: Mesh
    spacing: np.ndarray
    walls: Walls
    time: float = 0.0
    first: int = 0

    def __call__(self, slab: slice) -> np.ndarray:
        """Return minus the gradient in a slab along x, as (node, axis, *cells).

        The potential must cover the slab, and the plane on each side of it.
        """
        mesh, potential = self.mesh, self.potential
        start, stop, _ = slab.indices(mesh.x.cells)
        own = potential[:, start - self.first : stop - self.first]
        field = np.empty((len(own), mesh.dimensions, *own.shape[1:]))
        for a in range(mesh.dimensions if stop > start else 0):
            before, after = self._beyond(own, a, range(start, stop))
            # The central difference is made in place, since a padded copy would be slower.
            behind, ahead = mesh.plane(a, slice(-1)), mesh.plane(a, slice(1, None))
            component = field[:, a]
            component[mesh.plane(a, 0)] = before
            component[ahead] = own[behind]
            component[behind] -= own[ahead]
            component[mesh.plane(a, -1)] -= after
            component *= mesh.broadcast_nodes(0.5 / self.spacing[a])
        return field

    def _beyond(self, own: np.ndarray, a: int, planes: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the potentials one cell before a slab and one cell after it, along axis a."""
        mesh = self.mesh
        first, last = mesh.plane(a, 0), mesh.plane(a, -1)
        if a > 0:
            before, after = own[last], own[first]
        else:
            outside = planes.start - 1, planes.stop
            before, after = (self.potential[:, (i - self.first) % mesh.x.cells] for i in outside)
        if mesh.axes[a].walled:
            low, high = mesh.axes[a].conductors
            wall = mesh.in_planes(self.walls[a], planes) if a > 0 else self.walls[a]
            if a > 0 or planes.start == 0:
                before = 2 * wall[first] - own[first] if low else own[first]
            if a > 0 or planes.stop == mesh.x.cells:
                after = 2 * wall[last] - own[last] if high else own[last]
        return before, after
