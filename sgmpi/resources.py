"""What a case needs of the machine: memory, libraries and wall time."""

import math

import psutil

from sgmpi.case import Case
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

# Python, the kernels, MPI and PETSc take this much memory, before any array is made.
RANK_BYTES = 100 * 10**6  # on each rank
SHARED_BYTES = 150 * 10**6  # once on each machine


def _divide_up(count: int, parts: int) -> int:
    """Return the size of the largest part, when `count` things are shared out evenly."""
    return -(-count // parts)


def _particles_on_rank(case: Case, ranks: int) -> int:
    """Return how many particles of one replica the fullest rank has room for."""
    partition = Partition.of(case)
    return min(partition.tiles * TILE, _divide_up(partition.chunks, ranks) * partition.chunk_size)


def state_bytes(case: Case, ranks: int = 1) -> int:
    """Return the bytes of the plasma's state on the fullest rank.

    On one rank this is also the size of a checkpoint.
    """
    if not case.settings.kinetic:
        return 24 * case.mesh.cells * _divide_up(case.chaos.nodes, ranks)
    spec = kernel_spec_of(case)
    numbers = case.chaos.stored * spec.variables * case.settings.replicas
    return spec.dtype().itemsize * _particles_on_rank(case, ranks) * numbers


def _sorting_bytes(case: Case, ranks: int) -> int:
    """Return the bytes that the fullest rank needs to sort its particles.

    Each particle has a 4-byte index at each node. While it moves, it needs one more index and a
    copy of one variable.
    """
    spec = kernel_spec_of(case)
    if not spec.sorted:
        return 0
    indices = case.chaos.stored * case.settings.replicas
    return _particles_on_rank(case, ranks) * (4 * indices + 4 + spec.dtype().itemsize)


def _mesh_bytes(case: Case) -> int:
    """Return the most bytes that a rank holds on the mesh for one replica.

    The factors were measured.
    """
    spec = kernel_spec_of(case)
    mesh = case.mesh
    species = len(case.plasma.species)
    binary = spec.third_moments  # Only binary collisions need them.
    more_partners = len(case.plasma.components) - 1 if binary else 0
    if spec.one_dimensional:
        numbers = 12 * spec.piece_width * spec.field_components + 80 * species + 120 * more_partners
        if binary:
            numbers += 70
        return 8 * case.chaos.nodes * mesh.cells * numbers
    per_species = 40 * (2 + spec.velocity_dimensions)
    if case.collisions.operator:
        per_species += 64 * spec.moment_count(fluxes=not binary) + 24 * spec.flux_components**2
    per_cell = per_species * species + 500 * more_partners + 24 * spec.applied_components
    if case.applied.biased:
        per_cell += 24
    if case.settings.interpolated_history:  # It keeps a charge and two potentials.
        per_cell += 24
    guard_cells = math.prod(cells + 2 * spec.guard_cells for cells in mesh.shape) - mesh.cells
    return case.chaos.nodes * (
        mesh.cells * per_cell + guard_cells * 8 * (2 + spec.field_components)
    )


def _solver_bytes(case: Case) -> int:
    """Return the bytes of the field solver's LU factors, or of its coarser grids."""
    mesh = case.mesh
    solver = preferred_solver(case)
    if mesh.dimensions == 1 or solver in ("fft", "none"):
        return 0
    cross_section = mesh.cells // max(mesh.shape)
    if mesh.dimensions == 2:
        per_cell = 200 + 150 * math.log2(1 + cross_section)
    elif solver == "petsc":
        per_cell = 1000
    else:
        per_cell = 200 + 25 * cross_section
    return round(mesh.cells * per_cell) * len(set(case.box.proportions))


def _phase_space_bytes(case: Case, ranks: int) -> int:
    """Return the bytes that a rank needs to take a snapshot of the phase space."""
    settings = case.settings
    if not settings.output.phase_space:
        return 0
    nodes = case.chaos.nodes
    one_map = 8 * case.mesh.x.cells * settings.output.velocity_cells
    histograms = 2 * max(one_map, min(nodes * one_map, SNAPSHOT_BYTES))
    statistics = (3 + 2 * len(case.plasma.species)) * one_map * settings.replicas // ranks
    if case.chaos.is_regression:  # A regression needs the maps of all nodes at once.
        statistics += 3 * nodes * one_map * (2 * settings.replicas - 1) // ranks
    return histograms + statistics


def array_bytes(case: Case, ranks: int) -> dict[str, int]:
    """Return the bytes of the fullest rank's arrays, each under the case key that it grows with."""
    nodes, modes = case.chaos.nodes, case.chaos.modes
    if not case.settings.kinetic:
        return {"domain.cells": state_bytes(case, ranks) + 8 * case.mesh.cells * (20 * nodes + 200)}
    return {
        "particles.count": state_bytes(case, ranks) + _sorting_bytes(case, ranks),
        "domain.cells": _mesh_bytes(case) * case.settings.replicas,
        "field.solver": _solver_bytes(case),
        "output.velocity_cells": _phase_space_bytes(case, ranks),
        "chaos.order": 24 * nodes * modes if nodes > modes else 0,
    }


def rank_bytes(case: Case, ranks: int = 1) -> int:
    """Return all the memory that the fullest rank needs, libraries included."""
    return sum(array_bytes(case, ranks).values()) + RANK_BYTES + SHARED_BYTES


def _how_to_shrink(case: Case, key: str) -> str:
    """Return advice on which keys to change, given the one that takes the most memory."""
    if key == "field.solver":
        return 'choose "fft", lower domain.cells'
    if key == "output.velocity_cells":
        return "lower that or domain.cells"
    advice = "lower that"
    if key != "chaos.order":
        if case.chaos.nodes > 1:
            advice += " or chaos.order"
        if case.settings.replicas > 1:
            advice += " or particles.replicas"
    return advice


def memory_shortage(case: Case, ranks: int, here: int, running: int = 1) -> str | None:
    """Return a message if the run does not fit in this machine's memory, and otherwise None.

    The run has `ranks` in all, and `here` of them are on this machine. Of those, `running` have
    started, so the memory that they hold already counts as available.
    """
    parts = array_bytes(case, ranks)
    arrays = sum(parts.values())
    process = max(RANK_BYTES, own_bytes())
    needed = here * (arrays + process) + SHARED_BYTES
    available = available_bytes(running)
    limit = resource_limit("RLIMIT_AS")  # This is `ulimit -v`, which binds each process apart.
    if limit is not None:
        room = max(limit - psutil.Process().memory_info().vms, 0)
        available = min(available, needed + here * (room - arrays))
    if needed <= available:
        return None
    shortage = (
        f"the run needs {size_text(needed)} of memory on a machine with {here:,} of its "
        f"{plural(ranks, 'rank')}, and {size_text(available)} is available"
    )
    if arrays < process and needed - here * arrays > available:
        fewer = ", or put fewer ranks on each machine" if here > 1 else ""
        return f"{shortage}; Python alone takes {size_text(process)} a rank, so ask for more{fewer}"
    key = max(parts, key=lambda key: parts[key])
    # Only particles are shared out. Every rank holds the mesh.
    spread = "use more machines" if key == "particles.count" or here > 1 else "ask for more memory"
    from sgmpi.case.expansion import regression_instead  # It brings in the schema.

    regression = regression_instead(case.settings, case.chaos.nodes)
    return f"{key}: {shortage}; {_how_to_shrink(case, key)}, or {spread}{regression}"


def check_memory(case: Case, comm: Communicator) -> None:
    """Raise an `InputError` on every rank if the run does not fit on any one of its machines."""
    here = len(comm.neighbours)
    with comm.failing_together():
        if shortage := memory_shortage(case, comm.size, here, running=here):
            raise InputError(f"{case.source}: {shortage}")


def back_ends(case: Case, comm: Communicator) -> dict[str, str]:
    """Return the names of the MPI library and the field solver, as a result's attributes.

    Every rank must call it, since it starts PETSc if the case will use it.
    """
    if preferred_solver(case) == "petsc":
        start_together(comm)
    with comm.failing_together():
        solver = choose_solver(case)
    field = solver.name() if solver else "none"
    return {"mpi": mpi_library(), "field_solver": field}


def new_clock(case: Case, comm: Communicator) -> Clock:
    """Return the clock that keeps the case's [checkpoint] times."""
    limits = case.settings.checkpoint
    return Clock(comm, limits.seconds_between, limits.seconds_allowed, state_bytes(case))
