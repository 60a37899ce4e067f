"""One rank's particles, and what can be done to them: kick, collide, drift and deposit."""

import math
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.particles.collisions.moments import Moments, moment_columns
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.sums import new_accumulator, value_of
from sgmpi.particles.kernels.sweep import KICK, Accumulators, Deposits, Push, Update, sweep
from sgmpi.particles.kernels.tiles import ParticleArrays, aligned_zeros, new_scratch
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, tiles_for
from sgmpi.particles.shapes import Shape


class CellSums:
    """What a deposit found on all ranks, in the case's units. It has only what was asked for."""

    density: np.ndarray  # (node, cell), where the particles stand
    history: tuple[np.ndarray, np.ndarray, np.ndarray]  # density, momentum and kinetic energy
    moments: Moments  # in the particles' unit of velocity


def _velocity_unit(case: Case, count: int) -> float:
    """One that makes velocities near 1. It is a power of two, which converts exactly."""
    speed, x = case.plasma.speed / 4, case.mesh.x
    if case.settings.field.solver != "none":  # the particles' own noise stirs a cold plasma
        noise = x.length / math.sqrt(count) + x.spacing
        speed = max(speed, noise * math.sqrt(case.plasma.highest_density) / 4)
    return 2.0 ** math.ceil(math.log2(speed))


class Particles:
    """Changes wait for the next `deposit` or `push`, so that they share its pass over memory.

    One pass holds one change of velocity, and then one drift.
    """

    def __init__(
        self, case: Case, comm: Communicator, timer: Timer, nodal: bool, stagger: float
    ) -> None:
        """`stagger` is the time by which positions stand ahead of velocities between steps."""
        chaos, mass = case.chaos, case.plasma.mass
        self._comm, self._timer, self._mesh = comm, timer, case.mesh
        self._mass, self._components = mass.sum(axis=0), case.settings.domain.velocity_dimensions
        self.stagger = stagger
        self.shape = Shape(case.settings.particles.shape, case.mesh.x)
        self.partition = Partition.of(case)
        self.unit = _velocity_unit(case, sum(self.partition.counts))
        self._update, self._drift = Update(), 0.0

        blocks, self.rows = self.partition.blocks(comm.rank, comm.size)
        variables, unused = 1 + self._components, np.zeros((0, 0))
        self.arrays = ParticleArrays(
            state=aligned_zeros(len(self.rows), chaos.modes, variables, TILE),
            blocks=blocks,
            weight=mass / self._mass / np.array(self.partition.counts)[:, None],
            nodal=nodal,
            evaluate=unused if nodal else np.ascontiguousarray(chaos.evaluate),
            project=unused if nodal else chaos.project,
        )
        in_flight = 1 if nodal else chaos.nodes
        self.scratch = new_scratch(in_flight, variables, self.partition.block_size // TILE)
        rows, width = self.shape.lookup.period + 1, self.shape.lookup.width
        entries = rows * width, rows * width + 2, rows * moment_columns(self._components)
        self._accumulators = Accumulators(
            *(new_accumulator(chaos.nodes, in_flight, count) for count in entries)
        )

    def change_velocities(self, update: Update) -> None:
        assert self._update.kind == Update().kind and not self._drift
        self._update = update

    def kick(self, field: np.ndarray, time: float) -> None:
        """v += E dt, with E gathered at each node and projected onto the polynomials."""
        with self._timer("poisson"):
            self.change_velocities(Update(KICK, self.shape.table(field * (time / self.unit))))

    def drift(self, time: float) -> None:
        """x += v dt."""
        self._drift += self.cells_crossed(time)

    def deposit(self, wanted: Deposits) -> CellSums:
        """Sum over each cell at each node, and over the ranks."""
        self.push(wanted)
        return self.reduce(wanted)

    def push(self, wanted: Deposits | None = None) -> None:
        """Make the changes that are waiting."""
        update, drift, self._update, self._drift = self._update, self._drift, Update(), 0.0
        self.sweep(self.arrays, update, drift, wanted or Deposits())

    def cells_crossed(self, time: float) -> float:
        """By a particle of unit velocity."""
        return time * self.unit / self._mesh.x.spacing

    def tiles(self, block: np.void) -> np.ndarray:
        return self.arrays.state[block["tile"] : block["tile"] + tiles_for(block["count"])]

    def compile(self) -> None:
        self.sweep(self.arrays._replace(blocks=self.arrays.blocks[:0]), Update(), 0.0, Deposits())

    def sweep(self, arrays: ParticleArrays, update: Update, drift: float, wanted: Deposits) -> None:
        push = Push(update, drift, self.cells_crossed(self.stagger))
        with self._timer("kernels"):
            sweep(arrays, self.shape.lookup, push, wanted, self._accumulators, self.scratch)

    def reduce(self, wanted: Deposits) -> CellSums:
        """What has been deposited on all ranks since the last time, by one Allreduce."""
        exact = {k: a.exact for k, a in self._accumulators._asdict().items() if getattr(wanted, k)}
        with self._timer("allreduce"):
            totals = dict(zip(exact, self._comm.sum_each(*exact.values()), strict=True))
        raw = {name: value_of(total) for name, total in totals.items()}
        for name, values in raw.items():
            exact[name][:] = 0
            if not (finite := np.isfinite(values).all(axis=1)).all():
                cause = "particles are no longer finite; try a shorter time.step"
                raise Breakdown(int(finite.argmin()), cause)

        sums, lookup = CellSums(), self.shape.lookup
        if wanted.charge:
            sums.density = self._density(raw["charge"])
        if wanted.history:
            v, square = raw["history"][:, (lookup.period + 1) * lookup.width :].T[:2] * self._mass
            sums.history = self._density(raw["history"]), v * self.unit, square * self.unit**2 / 2
        if wanted.moments:
            rows = self.shape.rows(raw["moments"], moment_columns(self._components))
            sums.moments = Moments(rows, lookup.walls, self._components)
        return sums

    def _density(self, sums: np.ndarray) -> np.ndarray:
        with self._timer("poisson"):
            return self.shape.density(sums) * (self._mass[:, None] / self._mesh.cell_volume)


class Preview:
    """The particles as they would be after some changes of velocity, which the run never sees.

    Changes are made to copies. Only as many are kept as fit in SNAPSHOT_BYTES, and the others are
    made afresh when needed, since a copy of all would double the memory of a run.
    """

    def __init__(self, particles: Particles) -> None:
        self.particles = particles
        self._updates: list[Update] = []
        self._copies: dict[int, tuple[np.ndarray, int]] = {}  # each with the updates it has had
        self._room = SNAPSHOT_BYTES

    def change_velocities(self, update: Update) -> None:
        self._updates.append(update)

    def deposit(self, wanted: Deposits) -> CellSums:
        for piece in self.pieces(self.particles.arrays.blocks):
            self.particles.sweep(piece, Update(), 0.0, wanted)
        return self.particles.reduce(wanted)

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
