"""What a case needs of the machine: memory, libraries and wall time."""

import resource

import psutil

from sgmpi.case import Case
from sgmpi.case.schema import SHAPES
from sgmpi.case.values import seconds
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.communicator import Communicator, mpi_library
from sgmpi.cluster.memory import available_bytes, own_bytes
from sgmpi.errors import InputError
from sgmpi.field.petsc import start_together
from sgmpi.field.solvers import choose_solver
from sgmpi.particles.kernels import TILE
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition
from sgmpi.text import plural, size_text

# Python, numba, MPI and PETSc: what each rank holds, and what a machine's ranks share.
RANK_BYTES, SHARED_BYTES = 100 * 10**6, 150 * 10**6


def state_bytes(case: Case, ranks: int = 1) -> int:
    """Of the fullest rank. On one rank it is also the size of a checkpoint."""
    domain = case.settings.domain
    if not case.settings.kinetic:
        return 24 * domain.cells * -(-case.chaos.nodes // ranks)
    layout = Partition.of(case)
    blocks = -(-len(layout.blocks(0, 1)[0]) // ranks)
    count = min(layout.tiles * TILE, blocks * layout.block_size)
    return 8 * count * case.chaos.modes * (1 + domain.velocity_dimensions)


def array_bytes(case: Case, ranks: int) -> dict[str, int]:
    """Of the fullest rank, each under the key that it grows with."""
    settings, nodes = case.settings, case.chaos.nodes
    domain = settings.domain
    if not settings.kinetic:
        return {"domain.cells": state_bytes(case, ranks) + 8 * domain.cells * (20 * nodes + 200)}
    width = 2 << SHAPES.index(settings.particles.shape) // 2
    one_map = 8 * domain.cells * settings.output.velocity_cells
    maps = 2 * max(one_map, min(nodes * one_map, SNAPSHOT_BYTES)) + 5 * one_map // ranks
    return {
        "particles.count": state_bytes(case, ranks),
        "domain.cells": 8 * nodes * case.mesh.x.period * (12 * width + 80),
        "output.velocity_cells": maps,
        "chaos.order": 24 * nodes * case.chaos.modes * (nodes > case.chaos.modes),
    }


def memory_shortage(case: Case, ranks: int, here: int) -> str | None:
    """What to say if `here` of the ranks do not fit on this machine."""
    parts, process = array_bytes(case, ranks), max(RANK_BYTES, own_bytes())
    each = sum(parts.values())
    needed, available = here * (each + process) + SHARED_BYTES, available_bytes(here)
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room = max(limit - psutil.Process().memory_info().vms, 0)
        available = min(available, needed + here * (room - each))
    if needed <= available:
        return None
    shortage = (
        f"the run needs {size_text(needed)} of memory on a machine with {here:,} of its "
        f"{plural(ranks, 'rank')}, and {size_text(available)} is available"
    )
    if each < process and needed - here * each > available:
        fewer = ", or put fewer ranks on each machine" * (here > 1)
        return f"{shortage}; Python alone takes {size_text(process)} a rank, so ask for more{fewer}"
    key = max(parts, key=lambda key: parts[key])
    other = {"output.velocity_cells": " or domain.cells", "chaos.order": ""}
    lower = "lower that" + other.get(key, " or chaos.order" * (case.chaos.nodes > 1))
    # Only particles are shared out. Every rank holds the mesh.
    spread = "use more machines" if key == "particles.count" or here > 1 else "ask for more memory"
    return f"{key}: {shortage}; {lower}, or {spread}"


def check_memory(case: Case, comm: Communicator) -> None:
    here = len(comm.neighbours)
    with comm.agreeing():
        if shortage := memory_shortage(case, comm.size, here):
            raise InputError(f"{case.source}: {shortage}")


def back_ends(case: Case, comm: Communicator) -> dict[str, str]:
    if case.settings.field.solver in ("auto", "petsc"):
        start_together(comm)
    with comm.agreeing():
        solver = choose_solver(case)
    field = solver.name() if solver else "none"
    return {"mpi": mpi_library(), "field_solver": field}


def new_clock(case: Case, comm: Communicator) -> Clock:
    limits = case.settings.checkpoint
    every, allowed = seconds(limits.every), seconds(limits.stop_after or "never")
    return Clock(comm, every, allowed, state_bytes(case))
