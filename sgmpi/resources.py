"""What a case needs of the machine: memory, libraries and wall time."""

import resource

import psutil

from sgmpi.case import Case
from sgmpi.case.schema import SHAPES
from sgmpi.case.values import seconds
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.communicator import Communicator, mpi_library
from sgmpi.cluster.memory import available_bytes
from sgmpi.errors import InputError
from sgmpi.field.solvers import choose_solver
from sgmpi.output import hdf5
from sgmpi.particles.kernels import TILE
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition
from sgmpi.text import size_text

PROCESS_BYTES = 250 * 10**6  # Python, numba, MPI and PETSc, much of it shared among ranks


def state_bytes(case: Case, ranks: int = 1) -> int:
    """Of the fullest rank. On one rank it is also the size of a checkpoint."""
    domain = case.settings.domain
    if not case.settings.kinetic:
        return 24 * domain.cells * -(-case.chaos.nodes // ranks)
    layout = Partition.of(case)
    blocks = -(-len(layout.blocks(0, 1)[0]) // ranks)
    count = min(layout.tiles * TILE, blocks * layout.block_size)
    return 8 * count * case.chaos.modes * (1 + domain.velocity_dimensions)


def array_bytes(case: Case, ranks: int) -> int:
    """Of the fullest rank: its state, and its copies of the mesh and of a snapshot's histogram."""
    settings, nodes = case.settings, case.chaos.nodes
    domain = settings.domain
    if not settings.kinetic:
        return state_bytes(case, ranks) + 8 * domain.cells * (20 * nodes + 200)
    width = 2 << SHAPES.index(settings.particles.shape) // 2
    tables = 8 * nodes * case.mesh.x.period * (12 * width + 80)
    one_map = 8 * domain.cells * settings.output.velocity_cells
    histogram = 2 * max(one_map, min(nodes * one_map, SNAPSHOT_BYTES)) + 5 * one_map // ranks
    return state_bytes(case, ranks) + tables + histogram


def check_memory(case: Case, comm: Communicator) -> None:
    each, here = array_bytes(case, comm.size), len(comm.neighbours)
    available, limit = available_bytes(), resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        available = min(available, here * max(limit - psutil.Process().memory_info().vms, 0))
    with comm.agreeing():
        if each * here > available:
            mostly_state = 2 * state_bytes(case, comm.size) > each
            raise InputError(
                f"{case.source}: {'particles.count' if mostly_state else 'domain.cells'}: the run "
                f"needs {size_text(each * here)} of memory on a machine with {here} of its "
                f"{comm.size} ranks, and {size_text(available)} is available; "
                "lower that or chaos.order, or use more machines"
            )


def back_ends(case: Case, comm: Communicator) -> dict[str, str]:
    with comm.agreeing():
        solver = choose_solver(case)
    field = solver.name() if solver else "none"
    return {"mpi": mpi_library(), "field_solver": field, "hdf5": hdf5.describe(comm)}


def new_clock(case: Case, comm: Communicator) -> Clock:
    limits = case.settings.checkpoint
    every, allowed = seconds(limits.every), seconds(limits.stop_after or "never")
    return Clock(comm, every, allowed, state_bytes(case))
