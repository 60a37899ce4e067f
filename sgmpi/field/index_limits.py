"""How large a mesh the sparse solvers can take before their 32-bit indices overflow.

The factors of a sparse matrix have many more entries than the matrix. The formulas for their
number are fits to counts on meshes of up to 512 x 512 and 24 x 24 x 24 cells.
"""

import math

from sgmpi.mesh import Mesh

MOST_INDICES = 2**31 - 1
_SUPERLU_WORK_BYTES = 180  # for each cell, in a work array whose size in bytes is a 32-bit integer
_SUPERLU_FIRST_GUESS = 30  # It first allocates this many entries for each one in the matrix.
_SUPERLU_LARGER_SHARE = 0.75  # Its factors lie in two arrays, and the larger holds about this much.


def petsc_entries(mesh: Mesh) -> float:
    """Return about how many entries PETSc's largest matrix has on this mesh, erring high.

    That matrix is the LU factorisation in 1D and 2D. In 3D it is the square of the Poisson matrix,
    from which multigrid may choose its first coarse grid.
    """
    if mesh.dimensions == 1:
        return 5 * mesh.cells
    if mesh.dimensions == 3:
        return mesh.cells * _squared_stencil(mesh)
    short, long = sorted(mesh.shape)
    # Nested dissection adds a fixed number of entries to each row whenever the side doubles.
    per_cell = 8.35 * math.log2(short) - 10 + 8.5 * (1 - short / long)
    if all(axis.conducting for axis in mesh.axes):
        per_cell -= 6.5
    return mesh.cells * max(per_cell, 5)


def _squared_stencil(mesh: Mesh) -> int:
    """Return how many cells lie within two steps of a cell: 25, unless an axis has one cell."""
    axes = sum(cells > 1 for cells in mesh.shape)
    return 2 * axes * (axes + 1) + 1


def superlu_entries(mesh: Mesh) -> float:
    """Return about how many entries SciPy's SuperLU stores for both factors on a periodic mesh.

    A mesh with walls needs fewer.
    """
    short, middle, long = sorted((*mesh.shape, 1, 1)[:3])
    per_cell = short * (2 * short**0.87 + 12 * math.log2(middle / short) + 4 * (1 - middle / long))
    return mesh.cells * per_cell


def superlu_fits(mesh: Mesh) -> bool:
    """Return whether SciPy's SuperLU can factorise the Poisson matrix of this mesh."""
    matrix_entries = mesh.cells * (1 + 2 * sum(cells > 1 for cells in mesh.shape))
    largest = max(
        _SUPERLU_WORK_BYTES * mesh.cells,
        _SUPERLU_FIRST_GUESS * matrix_entries,
        _SUPERLU_LARGER_SHARE * superlu_entries(mesh),
    )
    return largest <= MOST_INDICES
