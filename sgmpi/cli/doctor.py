"""Check MPI, PETSc, HDF5 and the kernel cache, alone or under a launcher.

The trial write is made in the working directory, so run it where results will go.
"""

import argparse
import importlib.metadata
import re
import sys
import uuid
from pathlib import Path

import numpy as np

from sgmpi.boundaries import BOUNDARIES
from sgmpi.cluster import launcher
from sgmpi.cluster.communicator import Communicator, mpi, mpi_library
from sgmpi.errors import InputError, RunError
from sgmpi.field.operators import poisson_matrix
from sgmpi.field.petsc import petsc, start_together
from sgmpi.field.solvers import PetscSolver
from sgmpi.mesh import Axis, Mesh
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.parallel_writing import ParallelWriting
from sgmpi.output.storage.paths import writing
from sgmpi.particles.kernels.jit import UNKNOWN_VECTORS, cache_folder, processor, widest_vectors
from sgmpi.version import __version__

# "ok", "missing" (sgmpi runs without it) or "FAULT"; then what was found, and what to do.
Finding = tuple[str, str]
_ROUTES = "tools/setup does it; see docs/install.md"
_REBUILD = "load one MPI only, then: pip install --no-binary mpi4py --force-reinstall mpi4py"


def arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def _family(text: str) -> str:
    return "Open MPI" if re.search("Open MPI|OpenRTE", text) else "MPICH or its kin"


def _mpi() -> Finding:
    if mpi() is None:
        return "missing", "runs use one process\ninstall an MPI library, then: pip install mpi4py"
    return "ok", mpi_library()


def _launcher(comm: Communicator, mismatch: InputError | None) -> Finding:
    if mismatch:
        return "FAULT", f"{str(mismatch).split('. ')[0]}\n{_REBUILD}; with srun, try --mpi=pmix"
    if launcher.launched_ranks() or comm.size > 1:
        return "ok", f"it started {comm.size} ranks, and MPI sees them all"
    if (path := launcher.find_launcher()) is None:
        return "missing", "no mpiexec on PATH\nload your MPI's module, or: pip install mpich"
    family = _family(launcher.launcher_version(path))
    if mpi() and family != _family(mpi_library()):
        return "FAULT", f"{path} is from {family}, and mpi4py uses {mpi_library()}\n{_REBUILD}"
    return "ok", f"{path} ({family}); to test it: mpiexec -n 2 python -m sgmpi doctor"


def _petsc(comm: Communicator) -> Finding:
    start_together(comm)
    if petsc() is None:
        return "missing", f"SciPy solves the field instead\ninstall petsc4py: {_ROUTES}"
    mesh, answer = Mesh((Axis(0, 1, 8, BOUNDARIES["reflecting"]),)), np.arange(8.0)
    solver = PetscSolver(mesh)
    right = np.allclose(solver.solve((poisson_matrix(mesh) @ answer)[None]), answer)
    solver.close()
    if not right:
        return "FAULT", 'a trial solve is wrong\nrebuild PETSc, or set field.solver = "scipy"'
    return "ok", f"{PetscSolver.name()} solved a trial system"


def _hdf5(comm: Communicator) -> Finding:
    path = comm.on_root(lambda: Path(f"sgmpi-doctor-{uuid.uuid4().hex}.h5").absolute())
    parallel_writing = ParallelWriting(path, comm)

    def lay_out() -> None:
        with writing(path), hdf5.open_alone(path, "w") as file:
            hdf5.allocate(file, "ranks", (comm.size,), "i8", -1)

    def read_back() -> bool:
        with hdf5.open_alone(path) as file:
            return np.array_equal(file["ranks"], range(comm.size))

    try:
        comm.on_root(lay_out)
        with parallel_writing.open(path) as file:
            file["ranks"][comm.rank] = comm.rank
        right = comm.on_root(read_back)
    except RunError as error:
        return "FAULT", f"{error}\nrun from a folder that you can write to"
    finally:
        if comm.is_root and path.exists():
            path.unlink()
    if not right:
        return "FAULT", "the ranks' writes were lost\nuse a file system that all nodes share"
    if not hdf5.is_parallel():
        return (
            "missing",
            f"{parallel_writing.describe()} works\nfor large runs build h5py on MPI: {_ROUTES}",
        )
    return (
        "ok",
        f"{parallel_writing.describe()}: a trial file from {comm.size} rank(s) read back right",
    )


def _cache() -> Finding:
    if (folder := cache_folder()) is None:
        return "missing", "kernels compile at every start\nset SGMPI_CACHE to a writable folder"
    return (
        "ok",
        f"{folder} ({'filled' if any(folder.rglob('*.nbi')) else 'the first run fills it'})",
    )


def _vectors() -> Finding:
    if widest_vectors() in ("AVX2", "AVX-512", "NEON", UNKNOWN_VECTORS):
        return "ok", processor()
    return "missing", f"{processor()}\nkernels are slower without AVX2: ask for newer nodes"


def main(options: argparse.Namespace) -> int:
    mismatch = None
    try:
        comm = Communicator()
    except InputError as error:
        if launcher.launched_rank() > 0:
            return 0
        comm, mismatch = Communicator(alone=True), error
    python, numba = sys.version.split()[0], importlib.metadata.version("numba")
    findings = {
        "sgmpi": ("ok", f"{__version__}, Python {python}, numba {numba}"),
        "MPI": _mpi(),
        "launcher": _launcher(comm, mismatch),
        "PETSc": _petsc(comm),
        "HDF5": _hdf5(comm),
        "kernel cache": _cache(),
        "vectors": _vectors(),
    }
    for name, (state, text) in findings.items() if comm.is_root else ():
        print(f"{name:14}{state:9}" + text.replace("\n", f"\n{'':23}-> "))
    comm.barrier()
    return int(any(state == "FAULT" for state, _ in findings.values()))
