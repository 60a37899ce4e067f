"""What a case needs of the machine: memory, libraries and wall time."""

from collections import Counter
from collections.abc import Sequence

import psutil

from sgmpi.case import Case
from sgmpi.cluster.clock import Clock
from sgmpi.cluster.communicator import Communicator, mpi_library
from sgmpi.cluster.memory import available_bytes, own_bytes
from sgmpi.cluster.operating_system import resource_limit
from sgmpi.cluster.rank_grid import Group
from sgmpi.cluster.shared_memory import sharing_is_on
from sgmpi.errors import InputError
from sgmpi.field.petsc import start_together
from sgmpi.field.solvers import choose_solver, preferred_solver
from sgmpi.footprint import Footprint, checkpoint_bytes
from sgmpi.particles.grouping import groups_for
from sgmpi.text import size_text

# Python, the kernels, MPI and PETSc take this much memory, before any array is made.
RANK_BYTES = 70 * 10**6  # on each rank
SHARED_BYTES = 130 * 10**6  # once on each machine


def _fullest(case: Case, groups: Sequence[Group]) -> Footprint:
    """Return the footprint of the group whose ranks hold the most."""
    distinct = {(len(each.ranks), each.pairs): each for each in groups}.values()
    found = (Footprint(case, groups, each) for each in distinct)
    return max(found, key=lambda each: sum(each.private().values()) + each.tables)


def rank_bytes(case: Case, ranks: int = 1) -> int:
    """Return all the memory that the fullest rank needs, with what it shares on its machine."""
    fullest = _fullest(case, groups_for(case, ranks))
    return sum(fullest.private().values()) + fullest.tables + RANK_BYTES + SHARED_BYTES


def shared_bytes(case: Case, ranks: int) -> int:
    """Return how much of `rank_bytes` a group's ranks on one machine hold only once."""
    groups = groups_for(case, ranks)
    divided = case.mesh.is_large and len(groups) < ranks
    return SHARED_BYTES + (_fullest(case, groups).tables if divided else 0)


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
        if case.settings.replicas > 1 and key != "particles.replicas":
            advice += " or particles.replicas"
    return advice


def memory_shortage(
    case: Case, groups: Sequence[Group], here: Sequence[int], running: int = 1
) -> str | None:
    """Return a message if the run does not fit in this machine's memory, and otherwise None.

    `here` lists the ranks that are on this machine. Of those, `running` have started, so the memory
    that they hold already counts as available.
    """
    parts: Counter[str] = Counter()
    on_machine = set(here)
    for group in groups:
        if count := len(on_machine.intersection(group.ranks)):
            footprint = Footprint(case, groups, group)
            parts.update({key: count * size for key, size in footprint.private().items()})
            shared = case.mesh.is_large and sharing_is_on()
            parts["domain.cells"] += footprint.tables * (1 if shared else count)
    arrays, count = parts.total(), len(here)
    needed = arrays + count * RANK_BYTES + max(own_bytes() - RANK_BYTES, 0) + SHARED_BYTES
    available = available_bytes(running)
    limit = resource_limit("RLIMIT_AS")  # This is `ulimit -v`, which binds each process apart.
    if limit is not None:
        room = max(limit - psutil.Process().memory_info().vms, 0)
        available = min(available, needed + count * room - arrays)
    if needed <= available:
        return None
    ranks = groups[-1].ranks.stop
    whose = f" for {count:,} of its {ranks:,} ranks on one machine" if count < ranks else ""
    shortage = (
        f"the run needs {size_text(needed)} of memory{whose}, "
        f"and {size_text(available)} is available"
    )
    if arrays < count * RANK_BYTES and needed - arrays > available:
        fewer = ", or put fewer ranks on each machine" if count > 1 else ""
        python = size_text(RANK_BYTES)
        return f"{shortage}; Python alone takes {python} a rank, so ask for more{fewer}"
    key = max(parts, key=lambda key: parts[key])
    shared_out = key == "particles.count" or (key == "domain.cells" and case.mesh.is_large)
    spread = "use more machines" if shared_out or count > 1 else "ask for more memory"
    from sgmpi.case.expansion import regression_instead  # It brings in the schema.

    regression = regression_instead(case.settings, case.chaos.nodes)
    return f"{key}: {shortage}; {_how_to_shrink(case, key)}, or {spread}{regression}"


def check_memory(case: Case, comm: Communicator, groups: Sequence[Group]) -> None:
    """Raise an `InputError` on every rank if the run does not fit on any one of its machines."""
    here = comm.neighbours
    with comm.failing_together():
        first = comm.rank == here[0]
        if first and (shortage := memory_shortage(case, groups, here, running=len(here))):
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
    return Clock(comm, limits.seconds_between, limits.seconds_allowed, checkpoint_bytes(case))
