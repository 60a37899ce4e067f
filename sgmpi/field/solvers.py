"""Solvers of `poisson_matrix`. The rank count alters no bit of their answers."""

from typing import Any, Protocol

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import InputError, RunError
from sgmpi.field.fourier import Spectrum, SpectrumByPlanes
from sgmpi.field.index_limits import MOST_INDICES, petsc_entries, superlu_fits
from sgmpi.field.mesh_share import MeshShare
from sgmpi.field.operators import poisson_matrix, poisson_rows
from sgmpi.field.petsc import petsc, without_user_options
from sgmpi.mesh import Mesh

TOLERANCE = 1e-13  # Multigrid stops when its preconditioned residual has fallen by this factor.
# In 2D and 3D, "auto" takes PETSc only for a small mesh with many particles in each cell. The solve
# is then under about a tenth of a step on one core.
_MOST_CELLS = 2**14
_LEAST_PARTICLES = {2: 100, 3: 2000}  # in a cell, by the number of axes


class Solver(Protocol):
    """Solves the equations of `poisson_matrix` on one mesh, for any number of right-hand sides."""

    def __init__(self, mesh: Mesh) -> None: ...

    @staticmethod
    def name() -> str:
        """Return the library and method, as a run's header shows them."""

    def solve(self, sources: np.ndarray) -> np.ndarray:
        """Return the solution for each right-hand side. Both are (node, *cells)."""

    def close(self) -> None:
        """Free whatever is held outside Python."""


class _Petsc:
    """The part that PETSc's solvers share: the matrix, and a solver that is set up for it."""

    def __init__(self, mesh: Mesh, *, method: str, preconditioner: str) -> None:
        values, columns, starts = poisson_rows(mesh)
        index = petsc().IntType
        alone = petsc().COMM_SELF
        rows = starts.astype(index), columns.astype(index), values
        self._matrix = petsc().Mat().createAIJ((mesh.cells, mesh.cells), csr=rows, comm=alone)
        self._ksp = petsc().KSP().create(alone)
        self._ksp.setOptionsPrefix("sgmpi_")  # This helps where the options cannot be hidden.
        self._ksp.setOperators(self._matrix)
        self._ksp.setType(method)
        self._ksp.getPC().setType(preconditioner)
        self._ksp.setUp()
        self._held: list[Any] = [self._matrix, self._ksp]

    @staticmethod
    def name() -> str:
        return "PETSc " + ".".join(map(str, petsc().Sys.getVersion()))

    def close(self) -> None:
        """Destroy PETSc's objects now. The garbage collector might do it after MPI has ended."""
        while self._held:
            self._held.pop().destroy()


class PetscSolver(_Petsc):
    """Solves by PETSc's LU factorisation, which is made once."""

    @without_user_options()
    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, method="preonly", preconditioner="lu")
        self._factors = self._ksp.getPC().getFactorMatrix()
        self._columns: dict[int, tuple[Any, Any]] = {}  # sources and solutions, by their count
        self._held.append(self._factors)

    @without_user_options()
    def _add_columns(self, count: int, length: int) -> None:
        given = petsc().Mat().createDense((length, count), comm=petsc().COMM_SELF)
        given.setUp()
        given.assemble()
        self._columns[count] = given, given.duplicate()
        self._held += self._columns[count]

    def solve(self, sources: np.ndarray) -> np.ndarray:
        rows = sources.reshape(len(sources), -1)
        if len(rows) not in self._columns:
            self._add_columns(*rows.shape)
        given, found = self._columns[len(rows)]
        given.getDenseArray()[:] = rows.T
        self._factors.matSolve(given, found)
        return found.getDenseArray().T.copy().reshape(sources.shape)


class MultigridSolver(_Petsc):
    """Solves by PETSc's conjugate gradients, preconditioned with algebraic multigrid.

    Each solve starts from zero, since a resumed run would lack the last potential.
    """

    @staticmethod
    def name() -> str:
        return f"{_Petsc.name()}, multigrid to {TOLERANCE:g}"

    @without_user_options()
    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, method="cg", preconditioner="gamg")
        self._ksp.setTolerances(rtol=TOLERANCE, atol=0, max_it=2000)
        self._found, self._given = self._matrix.createVecs()
        self._held += [self._found, self._given]

    @without_user_options()
    def solve(self, sources: np.ndarray) -> np.ndarray:
        found = np.zeros(sources.shape)
        for source, potential in zip(sources, found, strict=True):
            size = abs(source).max()
            if size:  # Scaling keeps the norms of a tiny or a huge source in range.
                self._given.setArray(source.ravel() / size)
                self._ksp.solve(self._given, self._found)
                if self._ksp.getConvergedReason() < 0:
                    raise RunError('multigrid did not converge; choose field.solver = "fft"')
                potential.flat = self._found.getArray(readonly=True) * size
        return found


class FourierSolver:
    """Solves by Fourier transforms, and by sine transforms between walls."""

    @staticmethod
    def name() -> str:
        import scipy

        return f"FFT (SciPy {scipy.__version__})"

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._spectrum = Spectrum(mesh)
        self._inverses: dict[range | None, np.ndarray] = {}

    def _inverse(self, columns: range | None = None) -> np.ndarray:
        """Return the inverse of the matrix's eigenvalues, with zero for the constant."""
        if columns not in self._inverses:
            scaled = self._spectrum.eigenvalues(columns) * self._mesh.x.spacing**2
            self._inverses[columns] = 1 / np.where(scaled > 0, scaled, np.inf)
        return self._inverses[columns]

    def solve(self, sources: np.ndarray) -> np.ndarray:
        spectrum = self._spectrum.forward(sources)
        spectrum *= self._inverse()
        return self._spectrum.backward(spectrum)

    def solve_by_planes(self, sources: np.ndarray, share: MeshShare) -> np.ndarray:
        """Do the same for a rank's `share` of a large mesh. Any mean of the sources is ignored."""
        stages = SpectrumByPlanes(self._mesh)
        spectrum = share.along_x(
            stages.across.forward(sources),
            lambda lines, columns: stages.filter_along_x(lines, self._inverse(columns)),
        )
        return stages.across.backward(spectrum)

    def close(self) -> None:
        """Nothing is held outside Python."""


class ScipySolver:
    """Solves by SciPy's LU factorisation, SuperLU, which is made once."""

    @staticmethod
    def name() -> str:
        import scipy

        return f"SciPy {scipy.__version__}"

    def __init__(self, mesh: Mesh) -> None:
        from scipy.sparse.linalg import splu

        # This ordering suits a symmetric matrix.
        self._factors = splu(poisson_matrix(mesh).tocsc(), permc_spec="MMD_AT_PLUS_A")

    def solve(self, sources: np.ndarray) -> np.ndarray:
        # One at a time, since BLAS may round a column by how many others go with it.
        return np.array([self._factors.solve(each.ravel()) for each in sources]).reshape(
            sources.shape
        )

    def close(self) -> None:
        """Nothing is held outside Python."""


def _check_indices(case: Case, solver: str) -> None:
    """Refuse a mesh on which the solver's 32-bit indices would overflow."""
    mesh = case.mesh
    start = f"{case.source}: field.solver: on {' x '.join(f'{n:,}' for n in mesh.shape)} cells"
    remedy = 'choose "fft", or lower domain.cells'
    if solver == "scipy" and not superlu_fits(mesh):
        raise InputError(f"{start}, SciPy's LU would overflow its 32-bit indices; {remedy}")
    if solver == "petsc" and petsc_entries(mesh) > MOST_INDICES:
        # PETSc is started only here, so that checking an ordinary case stays quick.
        if petsc() and np.iinfo(petsc().IntType).max > MOST_INDICES:
            return
        raise InputError(
            f"{start}, PETSc would store about {petsc_entries(mesh):.2g} numbers in one matrix, "
            f"which overflows its 32-bit indices; {remedy}, or use a PETSc with 64-bit indices"
        )


def preferred_solver(case: Case) -> str:
    """Return the value of `field.solver`, with "auto" replaced by what suits the case.

    It does not ask whether PETSc is installed. It raises an `InputError` if the case names a solver
    whose indices cannot cover the mesh.
    """
    wanted = case.settings.field.solver
    if wanted != "auto":
        _check_indices(case, wanted)
        return wanted
    mesh = case.mesh
    if mesh.dimensions == 1:
        return "petsc"
    crowded = (case.settings.particles.count or 0) >= mesh.cells * _LEAST_PARTICLES[mesh.dimensions]
    small = mesh.cells <= _MOST_CELLS and len(set(case.box.proportions)) == 1
    return "petsc" if small and crowded else "fft"


def choose_solver(case: Case) -> type[Solver] | None:
    """Return the class of the solver that will be used here, or None if the case has no field."""
    wanted = preferred_solver(case)
    dimensions = case.mesh.dimensions
    if wanted != "petsc":
        others: dict[str, type[Solver]] = {"fft": FourierSolver, "scipy": ScipySolver}
        return others.get(wanted)
    if petsc():
        return PetscSolver if dimensions < 3 else MultigridSolver
    if case.settings.field.solver == "petsc":
        raise InputError(
            f"{case.source}: field.solver: petsc4py with real float64 numbers is not installed; "
            'choose "auto", or see `sgmpi doctor`'
        )
    return ScipySolver if dimensions == 1 else FourierSolver
