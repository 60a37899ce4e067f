"""One rank's particles, and what can be done to them: kick, collide, drift and deposit."""

import functools
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from sgmpi.case import Case
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.operators import ElectricField
from sgmpi.particles.boris import kick_matrices
from sgmpi.particles.collision_tables import CollisionTables
from sgmpi.particles.delta_f import DeltaF
from sgmpi.particles.deposits import CellSums, DepositReducer
from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.particle_arrays import ParticleArrays, new_scratch
from sgmpi.particles.kernels.sweep import KEEP, KICK, Deposits, Push, Update, sweep
from sgmpi.particles.partition import SNAPSHOT_BYTES, Partition, tiles_for
from sgmpi.particles.shapes import ShapeTables
from sgmpi.particles.sorting import Sorting
from sgmpi.particles.species_constants import SpeciesConstants

_NO_UPDATE = Update()
_NO_DEPOSITS = Deposits()
_packed_flags = functools.cache(packed)


class Particles:
    """One rank's particles, with the operations that make up a time step.

    A kick, a collision or a drift is not applied at once. It is pending until the next `deposit`
    or `push`, so that they share one pass over memory. A pass can hold one change of velocity,
    followed by one drift.

    Parameters
    ----------
    field
        The field that they feel, whose nodes are theirs.
    spec
        What the kernels are compiled for.
    nodal
        Whether to store the values at the nodes, and not orthonormal coefficients.
    stagger
        The time by which positions are ahead of velocities between steps.

    Attributes
    ----------
    arrays
        The particles themselves, as the kernels take them.
    tile_range
        The range of this rank's tiles among those of all ranks.
    tabulated_planes
        The planes along x in which `kick` needs the applied field.
    delta_f, sorting
        The helpers for those features, or None if the case does not use them.
    """

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        field: Field,
        spec: KernelSpec,
        nodal: bool,
        stagger: float,
    ) -> None:
        chaos, nodes = case.chaos, len(field.nodes)
        self.share = field.share
        self.timer = timer
        self.spec = spec
        self.stagger = stagger
        self.partition = Partition.of(case)
        self.species_constants = species_constants = SpeciesConstants(
            case, self.partition.counts, field.nodes
        )
        self.delta_f = DeltaF(case, spec, species_constants) if spec.delta_f else None
        self._packed_spec = packed(spec)
        self._cells = packed(case.mesh.shape)
        self._shapes = ShapeTables(spec, field.share, nodes)
        self.tabulated_planes = self._shapes.planes
        self.collision_tables = CollisionTables(spec, field.share)
        self._pending_update = _NO_UPDATE
        self._pending_drift = 0.0
        impulse = case.plasma.charges / case.plasma.masses * case.schedule.dt
        matrices = kick_matrices(case.applied.magnetic, impulse, species_constants.units)
        needs_velocity = spec.magnetised or spec.applied_components
        self._kick = Update(
            KICK,
            self._shapes.field_table,
            kick_matrices=np.ascontiguousarray(matrices[:, species_constants.own]),
            components_read=spec.kicked_components if needs_velocity else 0,
            components_changed=spec.kicked_components,
        )
        # Its table has the type of a real one, so that one compiled kernel serves every pass.
        self._no_update = Update(table=np.zeros((0, 0, 0), spec.dtype))
        self._pushes: dict[tuple[float, ...], Push] = {}

        if nodal:
            evaluate = project = np.zeros((0, 0))
        else:
            grid = cast(GaussGrid, chaos)  # Every other design is nodal.
            evaluate, project = np.ascontiguousarray(grid.evaluate), grid.project
        blocks, self.tile_range = self.partition.blocks(comm.rank, comm.size)
        components = species_constants.components
        if self.delta_f:
            components = components._replace(equilibrium=self.delta_f.table)
        arrays = ParticleArrays(
            state=aligned_zeros(
                len(self.tile_range),
                nodes if nodal else chaos.modes,
                spec.variables,
                TILE,
                dtype=spec.dtype,
            ),
            blocks=blocks,
            components=components,
            uncertain_box=bool(case.box.inputs),
            nodal=nodal,
            evaluate=evaluate,
            project=project,
        )
        self._set_arrays(arrays)
        nodes_at_once = 1 if nodal else chaos.nodes
        self.scratch = new_scratch(spec, nodes_at_once, self.partition.block_size // TILE)
        self._packed_scratch = packed(self.scratch)
        # A sort numbers the particles with 32 bits.
        can_sort = spec.sorted and nodal and len(self.tile_range) * TILE < 2**32
        self.sorting = (
            Sorting(case, spec, self.arrays, self.scratch, field.nodes) if can_sort else None
        )
        self.reducer = DepositReducer(
            case,
            comm,
            timer,
            field,
            spec,
            self._shapes,
            species_constants,
            nodes_at_once,
            self.delta_f,
        )

    def change_velocities(self, update: Update) -> None:
        """Schedule a change of velocity, after applying anything that is already pending."""
        self.apply_pending()
        self._pending_update = self.collision_tables.for_kernels(update)

    def apply_pending(self) -> None:
        """Apply the pending changes. If there are none, no pass is made."""
        if self._pending_update.kind != KEEP or self._pending_drift:
            self.push()

    def kick(self, field: ElectricField, applied: Sequence[np.ndarray] = ()) -> None:
        """Schedule v += q (E + v x B) dt / m, taken at each node and projected onto the modes.

        E is the plasma's own `field` plus the `applied` one, which has an array (node, *cells)
        for each of its components.
        """
        self.apply_pending()  # A pending kick still needs the table that is about to be refilled.
        with self.timer("poisson"):
            self._shapes.fill_field_table(field, applied)
        self._pending_update = self._kick

    def drift(self, time: float) -> None:
        """Schedule x += v * time."""
        self._pending_drift += time

    def deposit(self, wanted: Deposits, whole_step: bool = False) -> CellSums:
        """Apply the pending changes, and return the wanted sums over all ranks. This is collective.

        `Deposits.moments` are taken where the particles stand. With `whole_step`, they are taken
        where the particles were at the whole step.
        """
        self.push(wanted, moment_lag=self.stagger if whole_step else 0.0)
        return self.reducer.reduce(wanted)

    def push(self, wanted: Deposits = _NO_DEPOSITS, moment_lag: float = 0.0) -> None:
        """Make one pass that applies the pending changes, and adds to this rank's wanted sums."""
        update, drift = self._pending_update, self._pending_drift
        self._pending_update = _NO_UPDATE
        self._pending_drift = 0.0
        self.sweep(self.arrays, update, drift, wanted, moment_lag)

    def sort(self, step: int) -> None:
        """Sort the particles in memory, if this case does so and a sort is due at this step."""
        if self.sorting and self.sorting.due(step):
            with self.timer("kernels"):
                self.sorting.sort()
            self._set_arrays(self.arrays._replace(homes=self.sorting.homes))

    def unsort(self) -> None:
        """Put the particles back in the order in which they were loaded."""
        if self.sorting:
            self.sorting.undo()
            self._set_arrays(self.arrays._replace(homes=self.sorting.homes))

    def tiles(self, block: np.void) -> np.ndarray:
        """Return the view of one block's state, indexed by (tile, mode, variable, TILE)."""
        return self.arrays.state[block["tile"] : block["tile"] + tiles_for(block["count"])]

    def compile(self) -> None:
        """Compile the kernels of the step and of the sort, by calling them on nothing."""
        self.sweep(self.arrays._replace(blocks=self.arrays.blocks[:0]))
        self._shapes.compile()
        if self.sorting:
            self.sorting.compile()

    def sweep(
        self,
        arrays: ParticleArrays,
        update: Update = _NO_UPDATE,
        drift: float = 0.0,
        wanted: Deposits = _NO_DEPOSITS,
        moment_lag: float = 0.0,
    ) -> None:
        """Run the kernel `sweep` on these particles or on copies, and ignore anything pending.

        `Push` describes the update and the times. The wanted sums stay in the `reducer`.
        """
        if self.delta_f:
            self.delta_f.update_table()
        if update is _NO_UPDATE:
            update = self._no_update
        push = Push(update, drift, self.stagger, moment_lag)
        if update is self._no_update or update is self._kick:
            key = update.kind, drift, self.stagger, moment_lag
            if key not in self._pushes:  # The same few passes recur at every step.
                self._pushes[key] = packed(push)
            push = self._pushes[key]
        given = self._packed_arrays if arrays is self.arrays else arrays
        totals = self.reducer.packed_accumulators
        with self.timer("kernels"):
            sweep(
                self._packed_spec,
                self._cells,
                given,
                push,
                _packed_flags(wanted),
                totals,
                self._packed_scratch,
            )

    def _set_arrays(self, arrays: ParticleArrays) -> None:
        self.arrays = arrays
        self._packed_arrays = packed(arrays)


class SnapshotParticles:
    """The particles as a snapshot shows them, after changes of velocity that the run must not see.

    The changes are made to copies, one block at a time. A copy of all blocks would double the
    memory of a run. So only as many are kept as fit in this replica's share of `SNAPSHOT_BYTES`,
    and the others are made again when they are needed.
    """

    def __init__(self, particles: Particles, replicas: int) -> None:
        self.particles = particles
        self._updates: list[Update] = []
        # Each copy is kept under its first particle's index, with the number of updates it has had.
        self._copies: dict[int, tuple[np.ndarray, int]] = {}
        self._free_bytes = SNAPSHOT_BYTES // replicas

    def change_velocities(self, update: Update) -> None:
        """Schedule a change of velocity for the copies."""
        slot = 1 + len(self._updates)  # All of its tables are kept until the snapshot is over.
        self._updates.append(self.particles.collision_tables.for_kernels(update, slot))

    def deposit(self, wanted: Deposits) -> CellSums:
        """Return the wanted sums of the changed particles, over all ranks. This is collective."""
        for arrays in self.by_block(self.particles.arrays.blocks):
            self.particles.sweep(arrays, wanted=wanted)
        return self.particles.reducer.reduce(wanted)

    def by_block(self, blocks: np.ndarray) -> Iterator[ParticleArrays]:
        """Yield the particles of each of these blocks, with all changes applied. Only read them."""
        for block in blocks:
            first = int(block["first"])
            state, applied = self._copies.get(first, (self.particles.tiles(block), 0))
            if self._updates and not applied:
                state = state.copy()
                self._free_bytes -= state.nbytes
            alone = np.array([block])
            alone["tile"] = 0
            homes = self.particles.arrays.homes[block["tile"] :]
            arrays = self.particles.arrays._replace(state=state, blocks=alone, homes=homes)
            for update in self._updates[applied:]:
                self.particles.sweep(arrays, update)
            if applied or (self._updates and self._free_bytes >= 0):
                self._copies[first] = state, len(self._updates)
            yield arrays
