"""Direct solvers. Each works within one process, so that the rank count cannot alter a bit."""

from typing import Any

import numpy as np
import scipy
from scipy import sparse

from sgmpi.case import Case
from sgmpi.errors import InputError
from sgmpi.field.petsc import petsc


class PetscSolver:
    @staticmethod
    def name() -> str:
        return "PETSc " + ".".join(map(str, petsc().Sys.getVersion()))

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        index, alone = petsc().IntType, petsc().COMM_SELF
        rows = matrix.indptr.astype(index), matrix.indices.astype(index), matrix.data
        self._matrix = petsc().Mat().createAIJ(matrix.shape, csr=rows, comm=alone)
        self._columns: dict[int, tuple[Any, Any]] = {}  # sources and solutions, by their count
        self._ksp = petsc().KSP().create(alone)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.setUp()
        self._factors = self._ksp.getPC().getFactorMatrix()

    def solve(self, sources: np.ndarray) -> np.ndarray:
        """Every row at once."""
        if len(sources) not in self._columns:
            given = petsc().Mat().createDense(sources.shape[::-1], comm=petsc().COMM_SELF)
            given.setUp()
            given.assemble()
            self._columns[len(sources)] = given, given.duplicate()
        given, found = self._columns[len(sources)]
        given.getDenseArray()[:] = sources.T
        self._factors.matSolve(given, found)
        return found.getDenseArray().T.copy()

    def close(self) -> None:
        """Destroy them now: the garbage collector might do it after MPI has ended."""
        dense = [each for pair in self._columns.values() for each in pair]
        for each in (*dense, self._factors, self._ksp, self._matrix):
            each.destroy()


class ScipySolver:
    @staticmethod
    def name() -> str:
        return f"SciPy {scipy.__version__}"

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        from scipy.sparse.linalg import splu

        self._factors = splu(matrix.tocsc())

    def solve(self, sources: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._factors.solve(sources.T).T)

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
