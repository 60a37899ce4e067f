"""Second-order differences on a mesh of any dimension."""

import functools

import numpy as np
from scipy import sparse

from sgmpi.mesh import Axis, Mesh


def _second_difference(axis: Axis) -> sparse.spmatrix:
    """Minus the three-point stencil. Beyond a wall is the mirror of the value inside it."""
    last, shape = axis.cells - 1, (axis.cells, axis.cells)
    ends = (
        ([1.0, 1.0], ([0, last], [0, last]))
        if axis.walls
        else ([-1.0, -1.0], ([0, last], [last, 0]))
    )
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape) + sparse.coo_matrix(ends, shape)


def poisson_matrix(mesh: Mesh) -> sparse.csr_matrix:
    """Minus the Laplacian, times the square of the spacing in x. The last axis runs fastest."""
    terms = [_second_difference(axis) * (mesh.x.spacing / axis.spacing) ** 2 for axis in mesh.axes]
    matrix = functools.reduce(sparse.kronsum, reversed(terms))
    if (
        not mesh.walls
    ):  # pins the first value to zero, and alters nothing if the charge sums to zero
        matrix = matrix + sparse.coo_matrix(([1.0], ([0], [0])), matrix.shape)
    return sparse.csr_matrix(matrix)


def downhill(potential: np.ndarray, axis: Axis, on_walls: np.ndarray) -> np.ndarray:
    """Minus the slope along the last dimension, given the two walls' potentials as (..., 2)."""
    beyond = 2 * on_walls - potential[..., [0, -1]] if axis.walls else potential[..., [-1, 0]]
    padded = np.concatenate([beyond[..., :1], potential, beyond[..., 1:]], axis=-1)
    return (padded[..., :-2] - padded[..., 2:]) / (2 * axis.spacing)
