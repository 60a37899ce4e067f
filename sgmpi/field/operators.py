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


def add_walls(source: np.ndarray, mesh: Mesh, walls: Walls) -> np.ndarray:
    """Add the walls' potentials to a right-hand side of `poisson_matrix`, and return it."""
    for a, potentials in walls.items():
        factor = 2 * (mesh.x.spacing / mesh.axes[a].spacing) ** 2
        for end in mesh.plane(a, 0), mesh.plane(a, -1):
            source[end] += factor * potentials[end]
    return source


@dataclass(slots=True)
class ElectricField:
    """The field of a potential. It is worked out a slab at a time, and so is never held whole."""

    potential: np.ndarray
    mesh: Mesh
    spacing: np.ndarray
    walls: Walls

    def __call__(self, slab: slice) -> np.ndarray:
        """Return the field in a slab along x. `electric_field` describes the arrays."""
        return electric_field(self.potential, self.mesh, self.spacing, self.walls, slab)


def electric_field(
    potential: np.ndarray, mesh: Mesh, spacing: np.ndarray, walls: Walls, slab: slice
) -> np.ndarray:
    """Return minus the gradient of a potential in a slab along x, as (node, axis, *cells).

    `potential` is (node, *cells) on the whole mesh, and `spacing` is (axis, node). `walls` holds
    the potentials on the walls of each axis that has them.
    """
    start, stop, _ = slab.indices(mesh.x.cells)
    own = potential[:, slab]
    field = np.empty((len(own), mesh.dimensions, *own.shape[1:]))
    for a, axis in enumerate(mesh.axes):
        first, last = mesh.plane(a, 0), mesh.plane(a, -1)
        behind, ahead = mesh.plane(a, slice(-1)), mesh.plane(a, slice(1, None))
        along_x = a == 0
        # These are the potentials one cell before the slab and one after it, along this axis.
        whole = potential if along_x else own
        before, after = whole[last], whole[first]
        if axis.conducting:
            wall = walls[a][:, slab] if not along_x and walls[a].shape[1] > 1 else walls[a]
            before, after = 2 * wall[first] - after, 2 * wall[last] - before
        if along_x:
            before = potential[:, start - 1] if start else before
            after = potential[:, stop] if stop < axis.cells else after
        # The central difference is made in place, since a padded copy would be slower.
        component = field[:, a]
        component[first] = before
        component[ahead] = own[behind]
        component[behind] -= own[ahead]
        component[last] -= after
        component *= mesh.broadcast_nodes(0.5 / spacing[a])
    return field
