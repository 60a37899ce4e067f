"""What a case needs of the machine: memory, libraries and wall time."""

import math

import psutil

from sgmpi.case import Case
from sgmpi.case.expansion import regression_instead
from sgmpi.case.schema.values import seconds
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.communicator import Communicator, mpi_library
from sgmpi.cluster.memory import available_bytes, own_bytes
from sgmpi.cluster.operating_system import resource_limit
from sgmpi.errors import InputError
from sgmpi.field.petsc import start_together
from sgmpi.field.solvers import choose_solver, preferred_solver
from sgmpi.particles.kernels import TILE
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, kernel_spec_of
from sgmpi.text import plural, size_text

# Python, numba, MPI and PETSc: what each rank holds, and what a machine's ranks share.
RANK_BYTES, SHARED_BYTES = 100 * 10**6, 150 * 10**6


def state_bytes(case: Case, ranks: int = 1) -> int:
    """Of the fullest rank. On one rank it is also the size of a checkpoint."""
    if not case.settings.kinetic:
        return 24 * case.mesh.cells * -(-case.chaos.nodes // ranks)
    layout = Partition.of(case)
    count = min(layout.tiles * TILE, -(-layout.lots // ranks) * layout.lot_size)
    return 8 * count * case.chaos.stored * kernel_spec_of(case).variables * case.settings.replicas


def _sorting_bytes(case: Case, ranks: int) -> int:
    """Each particle's home at each node, and its place and one variable while it moves."""
    spec, held = kernel_spec_of(case), case.chaos.stored * case.settings.replicas
    return spec.sorted * state_bytes(case, ranks) // (8 * held * spec.variables) * (4 * held + 12)


def _mesh_bytes(case: Case) -> int:
    """What every rank holds of the mesh, at its peak. The factors were measured."""
    spec, mesh, nodes = kernel_spec_of(case), case.mesh, case.chaos.nodes
    groups = len(case.plasma.species)
    binary = spec.third_moments
    partners = (len(case.plasma.components) - 1) * binary  # beyond the first
    if spec.line:
        each = 12 * spec.piece_width * spec.fields + 80 * groups + 70 * binary + 120 * partners
        return 8 * nodes * mesh.cells * each
    guarded = math.prod(cells + 2 * spec.guards for cells in mesh.shape)
    each = 40 * (2 + spec.components)
    if case.collisions.operator:
        each += 64 * spec.moments(not binary) + 24 * spec.resolved**2
    each = each * groups + 500 * partners + 24 * spec.driven + 24 * case.applied.biased
    return nodes * (mesh.cells * each + (guarded - mesh.cells) * 8 * (2 + spec.fields))


def _solver_bytes(case: Case) -> int:
    """Of a box's factors, which fill in, or of its coarser grids."""
    mesh, solver = case.mesh, preferred_solver(case)
    if mesh.dimensions == 1 or solver in ("fft", "none"):
        return 0
    section = mesh.cells // max(mesh.shape)
    fill = 150 * math.log2(1 + section) if mesh.dimensions == 2 else 25 * section
    each = 1000 if (solver, mesh.dimensions) == ("petsc", 3) else 200 + fill
    return round(mesh.cells * each) * len(set(case.box.proportions))


def array_bytes(case: Case, ranks: int) -> dict[str, int]:
    """Of the fullest rank, each under the key that it grows with."""
    settings, nodes = case.settings, case.chaos.nodes
    if not settings.kinetic:
        return {"domain.cells": state_bytes(case, ranks) + 8 * case.mesh.cells * (20 * nodes + 200)}
    one_map = 8 * case.mesh.x.cells * settings.output.velocity_cells * settings.output.phase_space
    maps = (
        2 * max(one_map, min(nodes * one_map, SNAPSHOT_BYTES))
        + (3 + 2 * len(case.plasma.species)) * one_map * settings.replicas // ranks
    )
    maps += 3 * nodes * one_map * (2 * settings.replicas - 1) * case.chaos.is_regression // ranks
    return {
        "particles.count": state_bytes(case, ranks) + _sorting_bytes(case, ranks),
        "domain.cells": _mesh_bytes(case) * settings.replicas,
        "field.solver": _solver_bytes(case),
        "output.velocity_cells": maps,
        "chaos.order": 24 * nodes * case.chaos.modes * (nodes > case.chaos.modes),
    }


def rank_bytes(case: Case, ranks: int = 1) -> int:
    """All that the fullest rank holds."""
    return sum(array_bytes(case, ranks).values()) + RANK_BYTES + SHARED_BYTES


def memory_shortage(case: Case, ranks: int, here: int, running: int = 1) -> str | None:
    """What to say if `here` of the ranks do not fit on this machine, where some are `running`."""
    parts, process = array_bytes(case, ranks), max(RANK_BYTES, own_bytes())
    each = sum(parts.values())
    needed, available = here * (each + process) + SHARED_BYTES, available_bytes(running)
    limit = resource_limit("RLIMIT_AS")
    if limit is not None:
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
    lower += " or particles.replicas" * (case.settings.replicas > 1 and key not in other)
    lower = 'choose "fft", lower domain.cells' if key == "field.solver" else lower
    # Only particles are shared out. Every rank holds the mesh.
    spread = "use more machines" if key == "particles.count" or here > 1 else "ask for more memory"
    return f"{key}: {shortage}; {lower}, or {spread}" + regression_instead(
        case.settings, case.chaos.nodes
    )


def check_memory(case: Case, comm: Communicator) -> None:
    here = len(comm.neighbours)
    with comm.failing_together():
        if shortage := memory_shortage(case, comm.size, here, running=here):
            raise InputError(f"{case.source}: {shortage}")


def back_ends(case: Case, comm: Communicator) -> dict[str, str]:
    if preferred_solver(case) == "petsc":
        start_together(comm)
    with comm.failing_together():
        solver = choose_solver(case)
    field = solver.name() if solver else "none"
    return {"mpi": mpi_library(), "field_solver": field}


def new_clock(case: Case, comm: Communicator) -> Clock:
    limits = case.settings.checkpoint
    every, allowed = seconds(limits.every), seconds(limits.stop_after or "never")
    return Clock(comm, every, allowed, state_bytes(case))
