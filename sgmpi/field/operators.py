"""Second-order differences on a mesh of any dimension."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sgmpi.case.physics.applied_fields import Walls
from sgmpi.mesh import Axis, Mesh


def _second_difference(axis: Axis) -> sparse.spmatrix:
    """Minus the three-point stencil. Beyond a wall is the mirror of the value inside it."""
    last, shape = axis.cells - 1, (axis.cells, axis.cells)
    ends = (
        ([1.0, 1.0], ([0, last], [0, last]))
        if axis.conducting
        else ([-1.0, -1.0], ([0, last], [last, 0]))
    )
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape) + sparse.coo_matrix(ends, shape)


def poisson_matrix(mesh: Mesh) -> sparse.csr_matrix:
    """Minus the Laplacian, times the square of the spacing in x. The last axis runs fastest."""
    terms = [_second_difference(axis) * (mesh.x.spacing / axis.spacing) ** 2 for axis in mesh.axes]
    matrix = functools.reduce(sparse.kronsum, reversed(terms))
    if (
        not mesh.has_conductors
    ):  # pins the first value, and alters nothing if the charge sums to zero
        matrix = matrix + sparse.coo_matrix(([1.0], ([0], [0])), matrix.shape)
    return sparse.csr_matrix(matrix)


def eigenvalues(mesh: Mesh, wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
    """Of minus the Laplacian, given the wavenumbers along each axis."""
    pairs = zip(wavenumbers, mesh.axes, strict=True)
    return functools.reduce(
        np.add, ((2 * np.sin(k * a.spacing / 2) / a.spacing) ** 2 for k, a in pairs)
    )


def add_walls(source: np.ndarray, mesh: Mesh, walls: Walls) -> np.ndarray:
    """Put the walls' potentials on the right-hand side of `poisson_matrix`, in place."""
    for a, potentials in walls.items():
        factor = 2 * (mesh.x.spacing / mesh.axes[a].spacing) ** 2
        for end in mesh.plane(a, 0), mesh.plane(a, -1):
            source[end] += factor * potentials[end]
    return source


def electric_field(
    potential: np.ndarray, mesh: Mesh, spacing: np.ndarray, walls: Walls, slab: slice
) -> np.ndarray:
    """Minus the gradient of (node, *cells), as (node, axis, *cells). `spacing` is (axis, node)."""
    start, stop, _ = slab.indices(mesh.x.cells)
    own = potential[:, slab]
    field = np.empty((len(own), mesh.dimensions, *own.shape[1:]))
    for a, axis in enumerate(mesh.axes):
        first, last, slope = mesh.plane(a, 0), mesh.plane(a, -1), field[:, a]
        behind, ahead = mesh.plane(a, slice(-1)), mesh.plane(a, slice(1, None))
        whole = own if a else potential
        before, after = whole[last], whole[first]
        if axis.conducting:
            wall = walls[a][:, slab] if a and walls[a].shape[1] > 1 else walls[a]
            before, after = 2 * wall[first] - after, 2 * wall[last] - before
        if a == 0:
            before = potential[:, start - 1] if start else before
            after = potential[:, stop] if stop < axis.cells else after
        slope[first], slope[ahead] = before, own[behind]
        slope[behind] -= own[ahead]
        slope[last] -= after
        slope *= mesh.broadcast_nodes(0.5 / spacing[a])
    return field
