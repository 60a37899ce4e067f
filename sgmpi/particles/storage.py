"""One rank's particles, and what can be done to them: kick, collide, drift and deposit."""

import math
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.deposits import CellSums, Ledger
from sgmpi.particles.kernels import TILE, Form
from sgmpi.particles.kernels.sweep import KICK, Deposits, Push, Update, sweep
from sgmpi.particles.kernels.tiles import ParticleArrays, aligned_zeros, new_scratch
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, tiles_for
from sgmpi.particles.shapes import Shape


def _velocity_unit(case: Case, count: int) -> float:
    """One that makes velocities near 1. It is a power of two, which converts exactly."""
    speed = case.plasma.speed / 4
    if case.settings.field.solver != "none":  # the particles' own noise stirs a cold plasma
        noise = max(axis.length / math.sqrt(count) + axis.spacing for axis in case.mesh.axes)
        speed = max(speed, noise * math.sqrt(case.plasma.highest_density) / 4)
    return 2.0 ** math.ceil(math.log2(speed))


class Particles:
    """Changes wait for the next `deposit` or `push`, so that they share its pass over memory.

    One pass holds one change of velocity, and then one drift.
    """

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, form: Form, nodal: bool, stagger: float
    ) -> None:
        """`stagger` is the time by which positions stand ahead of velocities between steps."""
        chaos, mass = case.chaos, case.plasma.mass
        self._timer, self._mesh, self.form, self.stagger = timer, case.mesh, form, stagger
        self._shape = Shape(form, case.mesh)
        self.partition = Partition.of(case)
        self.unit = _velocity_unit(case, sum(self.partition.counts))
        self._update, self._drift = Update(), 0.0
        self.delta_f = DeltaF(case, self.unit) if form.delta_f else None

        blocks, self.rows = self.partition.blocks(comm.rank, comm.size)
        unused = np.zeros((0, 0))
        self.arrays = ParticleArrays(
            state=aligned_zeros(len(self.rows), chaos.modes, form.variables, TILE),
            blocks=blocks,
            weight=mass / mass.sum(axis=0) / np.array(self.partition.counts)[:, None],
            equilibrium=np.zeros((0, 0, 0)),
            nodal=nodal,
            evaluate=unused if nodal else np.ascontiguousarray(chaos.evaluate),
            project=unused if nodal else chaos.project,
        )
        in_flight = 1 if nodal else chaos.nodes
        self.scratch = new_scratch(form, in_flight, self.partition.block_size // TILE)
        self.ledger = Ledger(
            case, comm, timer, form, self._shape, self.arrays, self.unit, self.delta_f
        )

    def change_velocities(self, update: Update) -> None:
        assert self._update.kind == Update().kind and not self._drift
        self._update = update

    def kick(self, field: np.ndarray, time: float) -> None:
        """v += E dt, with E gathered at each node and projected onto the polynomials."""
        with self._timer("poisson"):
            self.change_velocities(Update(KICK, self._shape.table(field, time / self.unit)))

    def drift(self, time: float) -> None:
        """x += v dt."""
        self._drift += time

    def deposit(self, wanted: Deposits) -> CellSums:
        """Sum over each cell at each node, and over the ranks."""
        self.push(wanted)
        return self.ledger.reduce(wanted)

    def push(self, wanted: Deposits | None = None) -> None:
        """Make the changes that are waiting."""
        update, drift, self._update, self._drift = self._update, self._drift, Update(), 0.0
        self.sweep(self.arrays, update, drift, wanted or Deposits())

    def cells_crossed(self, time: float) -> tuple[float, ...]:
        """Along each axis, by a particle of unit velocity."""
        return tuple(time * self.unit / axis.spacing for axis in self._mesh.axes)

    def tiles(self, block: np.void) -> np.ndarray:
        return self.arrays.state[block["tile"] : block["tile"] + tiles_for(block["count"])]

    def compile(self) -> None:
        self.sweep(self.arrays._replace(blocks=self.arrays.blocks[:0]), Update(), 0.0, Deposits())

    def sweep(self, arrays: ParticleArrays, update: Update, drift: float, wanted: Deposits) -> None:
        arrays = arrays._replace(equilibrium=self.delta_f.table) if self.delta_f else arrays
        push = Push(update, self.cells_crossed(drift), self.cells_crossed(self.stagger))
        with self._timer("kernels"):
            sweep(
                self.form,
                self._mesh.shape,
                arrays,
                push,
                wanted,
                self.ledger.accumulators,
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
        return self.particles.ledger.reduce(wanted)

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
