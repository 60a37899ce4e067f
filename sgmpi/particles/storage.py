"""One rank's particles, and what can be done to them: kick, collide, drift and deposit."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from sgmpi.case import Case
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import FieldInSlab
from sgmpi.particles import boris
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.deposits import CellSums, DepositReducer
from sgmpi.particles.groups import Groups
from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.sweep import KEEP, KICK, Deposits, Push, Update, sweep
from sgmpi.particles.kernels.tiles import ParticleArrays, aligned_zeros, new_scratch
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, tiles_for
from sgmpi.particles.shapes import Shape
from sgmpi.particles.sorting import Sorting


class Particles:
    """Changes wait for the next `deposit` or `push`, so that they share its pass over memory.

    One pass holds one change of velocity, and then one drift.
    """

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        spec: KernelSpec,
        nodal: bool,
        stagger: float,
    ) -> None:
        """`stagger` is the time by which positions stand ahead of velocities between steps."""
        chaos = case.chaos
        self._case, self.timer, self.spec, self.stagger = case, timer, spec, stagger
        self._shape = Shape(spec, case.mesh, chaos.nodes)
        self.partition = Partition.of(case)
        self.groups = groups = Groups(case, self.partition.counts)
        self._update, self._drift = Update(), 0.0
        self.delta_f = DeltaF(case, spec, groups) if spec.delta_f else None
        impulse = case.plasma.charges / case.plasma.masses * case.schedule.dt
        self._response = boris.response(case.applied.magnetic, impulse, groups.units)

        blocks, self.rows = self.partition.blocks(comm.rank, comm.size)
        grid, unused = cast(GaussGrid, chaos), np.zeros((0, 0))  # no other design projects
        self.arrays = ParticleArrays(
            state=aligned_zeros(len(self.rows), chaos.stored, spec.variables, TILE),
            blocks=blocks,
            components=groups.components,
            stretched=bool(case.box.inputs),
            nodal=nodal,
            evaluate=unused if nodal else np.ascontiguousarray(grid.evaluate),
            project=unused if nodal else grid.project,
        )
        in_flight = 1 if nodal else chaos.nodes
        self.scratch = new_scratch(spec, in_flight, self.partition.block_size // TILE)
        sorts = spec.sorted and nodal and len(self.rows) * TILE < 2**32  # places have 32 bits
        self.sorting = Sorting(case, spec, self.arrays, self.scratch) if sorts else None
        self.reducer = DepositReducer(
            case, comm, timer, spec, self._shape, groups, nodal, self.delta_f
        )

    def change_velocities(self, update: Update) -> None:
        self.catch_up()
        self._update = update

    def catch_up(self) -> None:
        if self._update.kind != KEEP or self._drift:
            self.push()

    def kick(self, field: FieldInSlab, applied: Sequence[np.ndarray] = ()) -> None:
        """v += q (E + v x B) dt / m, taken at each node and projected onto the polynomials."""
        spec = self.spec
        self.catch_up()  # a kick that waits has the table
        with self.timer("poisson"):
            table = self._shape.table(field, applied)
        reads = spec.kicked if spec.magnetised or spec.driven else 0
        self.change_velocities(
            Update(KICK, table, response=self._response, reads=reads, changes=spec.kicked)
        )

    def drift(self, time: float) -> None:
        """x += v dt."""
        self._drift += time

    def deposit(self, wanted: Deposits, whole_step: bool = False) -> CellSums:
        """Sum over each cell at each node, and over the ranks.

        Moments are of where the particles stand, or else of where they were at the `whole_step`.
        """
        self.push(wanted, self.stagger * whole_step)
        return self.reducer.reduce(wanted)

    def push(self, wanted: Deposits | None = None, lag: float = 0.0) -> None:
        """Make the changes that are waiting."""
        update, drift, self._update, self._drift = self._update, self._drift, Update(), 0.0
        self.sweep(self.arrays, update, drift, wanted or Deposits(), lag)

    def sort(self, step: int) -> None:
        if self.sorting and self.sorting.due(step):
            with self.timer("kernels"):
                self.sorting.sort()

    def unsort(self) -> None:
        if self.sorting:
            self.sorting.undo()

    def tiles(self, block: np.void) -> np.ndarray:
        return self.arrays.state[block["tile"] : block["tile"] + tiles_for(block["count"])]

    def compile(self) -> None:
        self.sweep(self.arrays._replace(blocks=self.arrays.blocks[:0]), Update(), 0.0, Deposits())
        if self.sorting:
            self.sorting.compile()

    def sweep(
        self,
        arrays: ParticleArrays,
        update: Update,
        drift: float,
        wanted: Deposits,
        lag: float = 0.0,
    ) -> None:
        if self.delta_f:
            components = arrays.components._replace(equilibrium=self.delta_f.table)
            arrays = arrays._replace(components=components)
        push = Push(update, drift, self.stagger, lag)
        with self.timer("kernels"):
            sweep(
                self.spec,
                self._case.mesh.shape,
                arrays,
                push,
                wanted,
                self.reducer.accumulators,
                self.scratch,
            )


class Preview:
    """The particles as they would be after some changes of velocity, which the run never sees.

    Changes are made to copies. Only as many are kept as fit in SNAPSHOT_BYTES, and the others are
    made afresh when needed, since a copy of all would double the memory of a run.
    """

    def __init__(self, particles: Particles, replicas: int) -> None:
        self.particles = particles
        self._updates: list[Update] = []
        self._copies: dict[int, tuple[np.ndarray, int]] = {}  # each with the updates it has had
        self._room = SNAPSHOT_BYTES // replicas

    def change_velocities(self, update: Update) -> None:
        self._updates.append(update)

    def deposit(self, wanted: Deposits) -> CellSums:
        for piece in self.pieces(self.particles.arrays.blocks):
            self.particles.sweep(piece, Update(), 0.0, wanted)
        return self.particles.reducer.reduce(wanted)

    def pieces(self, blocks: np.ndarray) -> Iterator[ParticleArrays]:
        """These blocks, one by one."""
        for block in blocks:
            alone, first = np.array([block]), int(block["first"])
            alone["tile"] = 0
            state, done = self._copies.get(first, (self.particles.tiles(block), 0))
            if self._updates and not done:
                state = state.copy()
                self._room -= state.nbytes
            piece = self.particles.arrays._replace(state=state, blocks=alone)
            for update in self._updates[done:]:
                self.particles.sweep(piece, update, 0.0, Deposits())
            if done or (self._updates and self._room >= 0):
                self._copies[first] = state, len(self._updates)
            yield piece
