"""One rank's particles in an open run, and the passes that are made over them."""

from collections.abc import Sequence

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.operators import ElectricField
from sgmpi.particles.boris import kick_matrices
from sgmpi.particles.collision_tables import CollisionTables
from sgmpi.particles.deposits import CellSums, DepositReducer
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.particle_arrays import new_scratch
from sgmpi.particles.kernels.pool_sweep import COPY, IN_PLACE, MOVE, NEWCOMERS, Visit, sweep_pool
from sgmpi.particles.kernels.sweep import KEEP, KICK, Accumulators, Deposits, Push, Update
from sgmpi.particles.open_run.population_store import PopulationStore, tiles_a_node
from sgmpi.particles.partition import kernel_spec_of
from sgmpi.particles.shapes import ShapeTables
from sgmpi.particles.species_constants import SpeciesConstants

_CHARGE = Deposits(charge=True)
_PACKED_CHARGE = packed(_CHARGE)


class Cadence:
    """The species that move once in the same number of steps.

    Between their moves they stand still, so a slow cadence keeps its own table of their charge.
    """

    def __init__(self, steps: int, members: np.ndarray, nodes: int, like: np.ndarray) -> None:
        self.steps, self.members = steps, members
        rows = np.repeat(np.where(members, 0, -1)[:, None], nodes, axis=1)
        self.move, self.newcomers = packed(Visit(MOVE, rows)), packed(Visit(NEWCOMERS, rows))
        self.charge = aligned_zeros(*like.shape, dtype=like.dtype) if steps > 1 else None

    def is_due(self, step: int) -> bool:
        """Return whether they move in the step that starts here.

        That is half way through each cycle, so that their place is right in its middle.
        """
        return step % self.steps == (self.steps - 1) // 2

    def kick_steps(self, step: int) -> float:
        """Return for how many steps that move's kick lasts. The first starts from t = 0."""
        return min(self.steps, step + 0.5)


class OpenParticles:
    """The populations, with their kicks, moves and deposits.

    A change of velocity by a collision is pending until the next pass, as for `Particles`.
    """

    def __init__(self, case: Case, comm: Communicator, timer: Timer, field: Field) -> None:
        assert case.populations
        self._case, self._timer = case, timer
        self.spec = spec = kernel_spec_of(case)
        species, nodes = len(case.plasma.species), len(field.nodes)
        count = case.settings.particles.count or 1
        self.species_constants = constants = SpeciesConstants(case, [count] * species, field.nodes)
        tiles = tiles_a_node(count, comm.size, species)
        self.store = PopulationStore(spec, case.mesh, species, nodes, tiles)
        self.scratch = new_scratch(spec, nodes_at_once=1, tiles_in_block=1)
        self._shapes = ShapeTables(spec, field.share, nodes)
        self.tabulated_planes, self.field_values = self._shapes.planes, self._shapes.field_values
        self._collision_tables = CollisionTables(spec, field.share)
        self.reducer = DepositReducer(
            case, comm, timer, field, spec, self._shapes, constants, 1, None
        )

        subcycles = np.array(case.populations.subcycles)
        table = self.reducer.accumulators.charge.table
        self.cadences = [
            Cadence(int(k), subcycles == k, nodes, table) for k in np.unique(subcycles)
        ]
        self._head = packed(spec), packed(case.mesh.shape)
        self._components, self._scratch = packed(constants.components), packed(self.scratch)
        self._everyone = np.zeros((species, nodes), np.int64)
        self._in_place = packed(Visit(IN_PLACE, self._everyone))
        self._on_copies = packed(Visit(COPY, self._everyone))
        self._no_update = self._pending = Update(table=np.zeros((0, 0, 0), spec.dtype))
        self._stand_still = packed(Push(self._no_update, 0.0, 0.0, 0.0))
        self._half_kick = self._kick(subcycles[:, None] / 2, drift_steps=0)
        # A gas still moves some particles, and takes some away, so their deposit must wait for it.
        self._on_moving = packed(Deposits(charge=not case.gases))
        self._moves: dict[tuple[int, float], Push] = {}
        self._slow_totals: dict[int, tuple[object, Accumulators]] = {}

    def _kick(self, steps: np.ndarray | float, drift_steps: int) -> Push:
        """Return a kick that lasts so many steps, followed by a drift."""
        case, constants, dt = self._case, self.species_constants, self._case.schedule.dt
        impulse = np.array([each.charge / each.mass for each in case.plasma.species]) * steps * dt
        matrices = kick_matrices(case.applied.magnetic, impulse, constants.units)[:, constants.own]
        update = Update(
            KICK, self._shapes.field_table, kick_matrices=np.ascontiguousarray(matrices)
        )
        return packed(Push(update, float(drift_steps * dt), 0.0, 0.0))

    def _sweep(
        self, visit: Visit, push: Push, wanted: Deposits, totals: Accumulators | None = None
    ) -> None:
        totals = totals or self.reducer.packed_accumulators
        pool, components = self.store.packed, self._components
        with self._timer("kernels"):
            sweep_pool(*self._head, pool, components, visit, push, wanted, totals, self._scratch)

    def _totals_of(self, cadence: Cadence) -> Accumulators:
        """Return the accumulators, with a slow cadence's own table for the charge."""
        usual = self.reducer.packed_accumulators
        if cadence.charge is None:
            return usual
        if self._slow_totals.get(cadence.steps, [None])[0] is not usual:
            totals = self.reducer.accumulators
            own = totals._replace(charge=totals.charge._replace(table=cadence.charge))
            self._slow_totals[cadence.steps] = usual, packed(own)
        return self._slow_totals[cadence.steps][1]

    def feel(self, field: ElectricField, applied: Sequence[np.ndarray]) -> None:
        """Make this the field that the following kicks use."""
        with self._timer("poisson"):
            self._shapes.fill_field_table(field, applied)

    def move(self, cadence: Cadence, step: int) -> None:
        """Kick and drift some species. With no gas, also deposit those that stay in the box."""
        self._apply_pending()
        key = cadence.steps, cadence.kick_steps(step)
        if key not in self._moves:
            self._moves[key] = self._kick(key[1], cadence.steps)
        if cadence.charge is not None:
            cadence.charge.fill(0)
        self._sweep(cadence.move, self._moves[key], self._on_moving, self._totals_of(cadence))

    def forget_charge(self, *, of_all: bool) -> None:
        """Have the next `charge` deposit afresh the slow species, or all of them."""
        for cadence in self.cadences:
            if cadence.charge is not None:
                cadence.charge.fill(0)
            if of_all or cadence.charge is not None:
                self.store.pool.deposited[cadence.members] = 0

    def charge(self) -> CellSums:
        """Deposit the newcomers too, and return the charge over all ranks. This is collective."""
        for cadence in self.cadences:
            totals = self._totals_of(cadence)
            self._sweep(cadence.newcomers, self._stand_still, _PACKED_CHARGE, totals)
            if cadence.charge is not None:
                self.reducer.accumulators.charge.table[:] += cadence.charge
        return self.reducer.reduce(_CHARGE)

    def change_velocities(self, update: Update) -> None:
        """Schedule a collision's change of velocity, after applying any that is pending."""
        self._apply_pending()
        self._pending = self._collision_tables.for_kernels(update)

    def deposit(self, wanted: Deposits) -> CellSums:
        """Apply any pending change, and return the wanted sums over all ranks."""
        self._in_one_pass(wanted)
        return self.reducer.reduce(wanted)

    def _apply_pending(self) -> None:
        if self._pending.kind != KEEP:
            self._in_one_pass(Deposits())

    def _in_one_pass(self, wanted: Deposits) -> None:
        update, self._pending = self._pending, self._no_update
        self._sweep(self._in_place, Push(update, 0.0, 0.0, 0.0), wanted)

    def measure(self, step: int, wanted: Deposits, visit: Visit | None = None) -> CellSums:
        """Return the wanted sums with the velocities at this whole step, and alter nothing.

        A `visit` may also fill a histogram. This is collective.
        """
        push = self._half_kick if step else self._stand_still
        self._sweep(visit or self._on_copies, push, wanted)
        return self.reducer.reduce(wanted)

    def compile(self) -> None:
        """Compile the kernels, by calling them on no population."""
        self._sweep(Visit(COPY, self._everyone - 1), self._stand_still, Deposits())
        self._shapes.compile()
