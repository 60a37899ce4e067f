"""Check MPI, PETSc, HDF5 and the kernel cache, alone or under a launcher.

The trial write is made in the working directory, so run it where results will go.
"""

import argparse
import importlib.metadata
import platform
import re
import uuid
from pathlib import Path
from typing import NamedTuple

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
from sgmpi.particles.kernels.jit import cache_folder
from sgmpi.particles.kernels.machine import UNKNOWN_VECTORS, processor, widest_vectors
from sgmpi.version import __version__

_ROUTES = "tools/setup does it; see docs/install.md"
_REBUILD = "load one MPI only, then: pip install --no-binary mpi4py --force-reinstall mpi4py"


class Finding(NamedTuple):
    """The outcome of one check."""

    state: str  # "ok", "missing" if sgmpi runs without it, or "FAULT"
    found: str
    remedy: str = ""


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing, since this command has no options."""


def _family(text: str) -> str:
    """Return the family of MPI libraries that a version text names."""
    return "Open MPI" if re.search("Open MPI|OpenRTE", text) else "MPICH or its kin"


def _mpi() -> Finding:
    """Check that mpi4py can start MPI."""
    if mpi() is None:
        remedy = "install an MPI library, then: pip install mpi4py"
        return Finding("missing", "runs use one process", remedy)
    return Finding("ok", mpi_library())


def _launcher(comm: Communicator, mismatch: InputError | None) -> Finding:
    """Check that the launcher and mpi4py use the same MPI. `mismatch` says if they did not."""
    if mismatch:
        first_sentence, *_ = str(mismatch).split(". ")
        return Finding("FAULT", first_sentence, f"{_REBUILD}; with srun, try --mpi=pmix")
    if launcher.launched_ranks() or comm.size > 1:
        return Finding("ok", f"it started {comm.size} ranks, and MPI sees them all")
    path = launcher.find_launcher()
    if path is None:
        remedy = "load your MPI's module, or: pip install mpich"
        return Finding("missing", "no mpiexec on PATH", remedy)
    family = _family(launcher.launcher_version(path))
    if mpi() and family != _family(mpi_library()):
        found = f"{path} is from {family}, and mpi4py uses {mpi_library()}"
        return Finding("FAULT", found, _REBUILD)
    return Finding("ok", f"{path} ({family}); to test it: mpiexec -n 2 python -m sgmpi doctor")


def _petsc(comm: Communicator) -> Finding:
    """Check that PETSc solves a small system whose answer is known."""
    start_together(comm)
    if petsc() is None:
        return Finding("missing", "SciPy solves the field instead", f"install petsc4py: {_ROUTES}")
    mesh = Mesh((Axis(0, 1, 8, BOUNDARIES["reflecting"]),))
    answer = np.arange(8.0)
    solver = PetscSolver(mesh)
    right = np.allclose(solver.solve((poisson_matrix(mesh) @ answer)[None]), answer)
    solver.close()
    if not right:
        remedy = 'rebuild PETSc, or set field.solver = "scipy"'
        return Finding("FAULT", "a trial solve is wrong", remedy)
    return Finding("ok", f"{PetscSolver.name()} solved a trial system")


def _hdf5(comm: Communicator) -> Finding:
    """Check that every rank can write its part of one file in the working directory."""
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
        return Finding("FAULT", str(error), "run from a folder that you can write to")
    finally:
        if comm.is_root and path.exists():
            path.unlink()
    if not right:
        remedy = "use a file system that all nodes share"
        return Finding("FAULT", "the ranks' writes were lost", remedy)
    library = parallel_writing.describe()
    if not hdf5.is_parallel():
        remedy = f"for large runs build h5py on MPI: {_ROUTES}"
        return Finding("missing", f"{library} works", remedy)
    return Finding("ok", f"{library}: a trial file from {comm.size} rank(s) read back right")


def _cache() -> Finding:
    """Check that compiled kernels can be kept."""
    folder = cache_folder()
    if folder is None:
        remedy = "set SGMPI_CACHE to a writable folder"
        return Finding("missing", "kernels compile at every start", remedy)
    contents = "filled" if any(folder.glob("*.o")) else "the first run fills it"
    return Finding("ok", f"{folder} ({contents})")


def _vectors() -> Finding:
    """Check that the processor is not known to lack the vectors that kernels are written for."""
    if widest_vectors() in ("AVX2", "AVX-512", "NEON", UNKNOWN_VECTORS):
        return Finding("ok", processor())
    return Finding("missing", processor(), "kernels are slower without AVX2: ask for newer nodes")


def main(options: argparse.Namespace) -> int:
    """Print a line for each check. Return 1 if any found a fault, and otherwise 0."""
    mismatch = None
    try:
        comm = Communicator()
    except InputError as error:
        if launcher.launched_rank() > 0:
            return 0
        comm = Communicator(alone=True)
        mismatch = error
    python = platform.python_version()
    numba = importlib.metadata.version("numba")
    findings = {
        "sgmpi": Finding("ok", f"{__version__}, Python {python}, numba {numba}"),
        "MPI": _mpi(),
        "launcher": _launcher(comm, mismatch),
        "PETSc": _petsc(comm),
        "HDF5": _hdf5(comm),
        "kernel cache": _cache(),
        "vectors": _vectors(),
    }
    if comm.is_root:
        for name, finding in findings.items():
            print(f"{name:14}{finding.state:9}{finding.found}")
            if finding.remedy:
                print(f"{'':23}-> {finding.remedy}")
    comm.barrier()
    return 1 if any(finding.state == "FAULT" for finding in findings.values()) else 0
