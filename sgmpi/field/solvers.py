"""Direct solvers. Each works within one process, so that the rank count cannot alter a bit."""

import functools
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from sgmpi.case import Case
from sgmpi.cluster.communicator import mpi
from sgmpi.errors import InputError


@functools.cache
def petsc() -> Any:
    """The PETSc module, started; or None where it is missing."""
    try:
        import petsc4py

        # Our arguments are not PETSc's, and neither are our signals.
        petsc4py.init(["sgmpi", "-no_signal_handler"], comm=mpi().COMM_SELF if mpi() else None)
        from petsc4py import PETSc
    except ImportError:
        return None
    return PETSc if np.dtype(PETSc.ScalarType) == np.float64 else None


class PetscSolver:
    @staticmethod
    def name() -> str:
        return "PETSc " + ".".join(map(str, petsc().Sys.getVersion()))

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        index, alone = petsc().IntType, petsc().COMM_SELF
        rows = matrix.indptr.astype(index), matrix.indices.astype(index), matrix.data
        self._matrix = petsc().Mat().createAIJ(matrix.shape, csr=rows, comm=alone)
        self._solution, self._source = self._matrix.createVecs()
        self._ksp = petsc().KSP().create(alone)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.setUp()

    def solve(self, source: np.ndarray) -> np.ndarray:
        self._source.setArray(source)
        self._ksp.solve(self._source, self._solution)
        return self._solution.getArray(readonly=True).copy()

    def close(self) -> None:
        """Destroy them now: the garbage collector might do it after MPI has ended."""
        for each in (self._ksp, self._solution, self._source, self._matrix):
            each.destroy()


class ScipySolver:
    @staticmethod
    def name() -> str:
        return f"SciPy {scipy.__version__}"

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        from scipy.sparse.linalg import splu

        self.solve = splu(matrix.tocsc()).solve

    def close(self) -> None:
        """Nothing is held outside Python."""


def choose_solver(case: Case) -> type[PetscSolver] | type[ScipySolver] | None:
    wanted = case.settings.field.solver
    if wanted == "none":
        return None
    if wanted != "scipy" and petsc():
        return PetscSolver
    if wanted == "petsc":
        raise InputError(
            f"{case.source}: field.solver: petsc4py with real float64 numbers is not installed; "
            'choose "auto", or see `sgmpi doctor`'
        )
    return ScipySolver
