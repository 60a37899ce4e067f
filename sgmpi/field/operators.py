"""Second-order differences on a mesh of any dimension."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sgmpi.case.physics.applied_fields import Walls
from sgmpi.mesh import Axis, Mesh


def _second_difference(axis: Axis) -> sparse.spmatrix:
    """Return the matrix of minus the three-point second difference along one axis."""
    last = axis.cells - 1
    shape = (axis.cells, axis.cells)
    if axis.conducting:  # The value beyond a grounded wall is minus the one inside it.
        ends = ([1.0, 1.0], ([0, last], [0, last]))
    else:  # The first and the last cell are neighbours.
        ends = ([-1.0, -1.0], ([0, last], [last, 0]))
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape) + sparse.coo_matrix(ends, shape)


def poisson_matrix(mesh: Mesh) -> sparse.csr_matrix:
    """Return the matrix of minus the Laplacian, times the square of the spacing in x.

    Cells are numbered with the last axis running fastest.
    """
    terms = [_second_difference(axis) * (mesh.x.spacing / axis.spacing) ** 2 for axis in mesh.axes]
    matrix = functools.reduce(sparse.kronsum, reversed(terms))
    if not mesh.has_conductors:
        # This pins the first value to zero. It alters nothing else if the charge sums to zero.
        matrix = matrix + sparse.coo_matrix(([1.0], ([0], [0])), matrix.shape)
    return sparse.csr_matrix(matrix)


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
        The potentials on the walls of each axis that has them, as they are at `time`.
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
        if mesh.axes[a].conducting:
            wall = mesh.in_planes(self.walls[a], planes) if a > 0 else self.walls[a]
            if a > 0 or planes.start == 0:
                before = 2 * wall[first] - own[first]
            if a > 0 or planes.stop == mesh.x.cells:
                after = 2 * wall[last] - own[last]
        return before, after
