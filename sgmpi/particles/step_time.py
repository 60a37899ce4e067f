"""A model of a step's time on any grid of ranks. Its figures are from docs/performance.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.case import Case
from sgmpi.cluster.rank_grid import Group
from sgmpi.field.solvers import preferred_solver
from sgmpi.particles.partition import Partition, kernel_spec_of


class _Costs(NamedTuple):
    """The nanoseconds that the parts of a step take."""

    step: float
    collisions: float
    deposited_history: float
    interpolated_history: float


# These are for a particle at a node, by the number of axes. Single precision takes a share of them.
_PARTICLE = {1: _Costs(1.8, 5.3, 0.8, 0.1), 2: _Costs(6, 17, 3, 0.6), 3: _Costs(15, 35, 13, 1.5)}
_SINGLE_SHARE = {1: 0.85, 2: 0.7, 3: 0.7}
# These are for a cell at a node.
_CELL = _Costs(27, 450, 45, 24)  # the work that ranks can share
_SUMMING = _Costs(4, 60, 3, 0)  # clearing a rank's own table, and summing it over its group
_GATHERING = 4  # sending a row of the history to another group
_LU = 60  # what a solver other than the FFT adds, in 2D or 3D
# These are for a step of one replica.
_PYTHON = _Costs(1.2e5, 7e5, 2e5, 1.4e5)
_MESSAGES = _Costs(1, 2, 0, 0)  # how many sums over the group it has, on a small mesh
_NODE_MESSAGES = _Costs(3, 4, 3, 0)  # how many more messages each node has, on a large one
_LATENCY = 1.5e4  # of one of those, for each doubling of the ranks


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
            self._particle *= _SINGLE_SHARE[case.mesh.dimensions]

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
        work = values * self._total(_CELL)
        messages = self._total(_MESSAGES)
        repeated = len(group.replicas) * self._total(_PYTHON)
        if ranks > 1:
            repeated += values * self._total(_SUMMING)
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
