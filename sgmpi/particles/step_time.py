"""A model of a step's time on any grid of ranks.

Its figures were measured on an AMD EPYC (Zen 5), by `sgmpi bench` and `tools/mesh_work.py`. Only
their ratios matter to its users, and those vary little between processors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.cluster.rank_grid import Group
from sgmpi.field.solvers import preferred_solver
from sgmpi.particles.kernels.machine import widest_vectors
from sgmpi.particles.partition import Partition, kernel_spec_of


class _Costs(NamedTuple):
    """The nanoseconds that the parts of a step take."""

    step: float
    collisions: float
    deposited_history: float
    interpolated_history: float


# These are for a particle at a node, by the number of axes.
_PARTICLE = {
    1: _Costs(1.1, 3.5, 0.45, 0.15),
    2: _Costs(2.4, 10, 1.2, 0.2),
    3: _Costs(7, 12, 5, 0.8),
}
# Single precision takes this share of them. With AVX-512, a vector has room for eight doubles too.
_SINGLE_SHARE = 0.95 if widest_vectors() == "AVX-512" else 0.75
# These are for a cell at a node. The first is the work that ranks can share, by the number of axes.
_CELL = {1: _Costs(15, 160, 28, 16), 2: _Costs(15, 350, 25, 15), 3: _Costs(20, 650, 32, 20)}
_CACHE_MISSES = 15  # what every rank's particles lose on tables that outgrow the cache
_CACHED_CELLS = 10**6  # Up to this size they do not.
_SUMMING = _Costs(5.5, 110, 5.5, 0)  # summing a rank's table over a group of very many ranks
_GATHERING = 4  # sending a row of the history to another group
_LU = 30  # what a solver other than the FFT adds, in 2D or 3D
# These are for a step of one replica.
_PYTHON = _Costs(6.5e4, 3e5, 7e4, 4e4)
_MESSAGES = _Costs(1, 2, 0, 0)  # how many sums over the group it has, on a small mesh
_NODE_MESSAGES = _Costs(3, 4, 3, 0)  # how many more messages each node has, on a large one
_LATENCY = 1.5e4  # of one of those, for each doubling of the ranks. It is assumed for a network.


class StepTime(NamedTuple):
    """The nanoseconds of a step on the busiest rank of a group."""

    particles: float
    shared: float  # the work on the mesh that falls as ranks are added
    repeated: float  # the messages, and the work that does not fall

    @property
    def total(self) -> float:
        return self.particles + self.shared + self.repeated


class StepModel:
    """The time of a kinetic case's step. The options overrule the case's own choices."""

    def __init__(
        self, case: Case, *, interpolated: bool | None = None, single: bool | None = None
    ) -> None:
        settings, schedule = case.settings, case.schedule
        self._mesh = case.mesh
        self._partition = Partition.of(case)
        self._collides = kernel_spec_of(case).operator is not None
        self._interpolated = settings.interpolated_history if interpolated is None else interpolated
        self._rows = (schedule.history_rows - 1) / max(schedule.steps, 1)  # in each step
        self._whole_solves = preferred_solver(case) in ("petsc", "scipy") and case.mesh.is_large
        self._particle = self._total(_PARTICLE[case.mesh.dimensions])
        if settings.single_precision if single is None else single:
            self._particle *= _SINGLE_SHARE

    def of(self, groups: Sequence[Group]) -> StepTime:
        """Return the time of the slowest of these groups, for which the others wait."""
        distinct = {(len(each.ranks), each.pairs): each for each in groups}.values()
        slowest = max(map(self._of_group, distinct), key=lambda time: time.total)
        if len(groups) == 1:
            return slowest
        ranks, pairs = groups[-1].ranks.stop, sum(each.pairs for each in groups)
        receivers = min(ranks, self._mesh.x.cells) if self._mesh.is_large else 1
        gathering = self._rows * _GATHERING * pairs * self._mesh.cells / receivers
        messages = (1 + 3 * self._rows) * _LATENCY * math.log2(ranks)
        return slowest._replace(repeated=slowest.repeated + gathering + messages)

    def _of_group(self, group: Group) -> StepTime:
        mesh, partition, ranks = self._mesh, self._partition, len(group.ranks)
        count = sum(partition.counts)
        own = min(count, math.ceil(partition.chunks / ranks) * partition.chunk_size)
        particles = own * group.pairs * self._particle

        values = group.pairs * mesh.cells
        work = values * self._total(_CELL[mesh.dimensions])
        messages = self._total(_MESSAGES)
        repeated = len(group.replicas) * self._total(_PYTHON)
        repeated += values * self._total(_SUMMING) * (ranks - 1) / ranks
        if mesh.cells > _CACHED_CELLS:
            repeated += group.pairs * min(own, mesh.cells) * _CACHE_MISSES
        if mesh.is_large:
            messages += len(group.nodes) * self._total(_NODE_MESSAGES)
            shared = work * math.ceil(mesh.x.cells / ranks) / mesh.x.cells
        else:
            shared, repeated = 0.0, repeated + work
        if self._whole_solves:
            solves = math.ceil(len(group.nodes) / ranks) * len(group.replicas)
            shared += solves * mesh.cells * _LU * (1 if self._interpolated else 1 + self._rows)
        repeated += len(group.replicas) * messages * _LATENCY * math.log2(ranks)
        return StepTime(particles, shared, repeated)

    def _total(self, costs: _Costs) -> float:
        history = costs.interpolated_history if self._interpolated else costs.deposited_history
        return costs.step + (costs.collisions if self._collides else 0) + self._rows * history
