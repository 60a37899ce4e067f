"""The stochastic Galerkin particle step, as docs/method.md states it.

Between steps, velocities are at the whole step. If collisions come first in a step, as they do for
BGK and under Lie splitting, positions are there too. Otherwise nothing separates the last half
drift of one step from the first half drift of the next. The two are then made together, and
positions are staggered: they stay half a step ahead.

An interpolated history needs the charge half a step ahead. Staggered positions have it at once.
Otherwise it comes only after the next step's collisions, and so the history lags by a step.
"""

import numpy as np

from sgmpi.case import Case
from sgmpi.case.collision_needs import Placement
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Region
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.half_steps import HalfSteps
from sgmpi.field.operators import ElectricField
from sgmpi.model import Diagnostics, Model, Piece, Snapshot
from sgmpi.particles.collisions.operator import Operator, SplitOperator, operator_class
from sgmpi.particles.deposits import CellSums, Motion
from sgmpi.particles.kernels.sweep import Deposits
from sgmpi.particles.loading.loader import compile_loading, load
from sgmpi.particles.partition import kernel_spec_of
from sgmpi.particles.snapshots import (
    compile_histograms,
    energy_histograms,
    kept_coefficients,
    phase_space,
    profiles,
)
from sgmpi.particles.storage import Particles, SnapshotParticles


class Kinetic(Model):
    """The particle model of one replica. `Model` describes its other arguments and its methods.

    Parameters
    ----------
    replica
        The replica's index, which selects its seed.
    orthonormal
        Whether to store orthonormal coefficients even where the cheaper nodal basis would do.

    Attributes
    ----------
    particles
        This rank's particles.
    collisions
        The collision operator, or None.
    sums
        The result of the last deposit, from which the next step starts.
    """

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        field: Field | None = None,
        replica: int = 0,
        orthonormal: bool = False,
    ) -> None:
        super().__init__(case, comm, timer, field)
        self._seed = case.seed_of(replica)
        operator = case.collisions.operator
        self._dt = case.schedule.dt
        self._strang = case.settings.time.splitting == "strang"
        collides_first = operator is not None and (
            operator.placement is Placement.AROUND_TRANSPORT or not self._strang
        )
        self.particles = particles = Particles(
            case,
            comm,
            timer,
            self.field,
            kernel_spec_of(case),
            nodal=case.chaos.nodal and not orthonormal,
            stagger=0.0 if collides_first else self._dt / 2,
        )
        self.collisions: Operator | None = None
        if operator:
            build = operator_class(operator.name)
            self.collisions = build(case, particles.species_constants, self.field.share, self._seed)
        self.state = particles.arrays.state
        self.units = particles.species_constants.units
        self._interpolating = case.settings.interpolated_history
        self.history_lags = self._interpolating and collides_first
        self._half_steps = HalfSteps(self.field, self._dt, interpolating=self._interpolating)
        self.sums = CellSums()
        self._ending = [self._for_next_step(each, self._interpolating) for each in (False, True)]

    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        """Collide, drift, deposit, solve, kick and drift. Return the diagnostics if asked.

        A kick or a drift is only noted. The next deposit applies it, in the same pass over memory.
        A history that lags is finished here, as soon as the charge of the half step is known.
        """
        particles, dt = self.particles, self._dt
        found = None
        particles.sort(step)
        motion = self._motion(step) if diagnose and self.history_lags else None
        if self.collisions:
            self.collisions.collide(particles, self.sums, step)
        if not particles.stagger:
            particles.drift(dt / 2)
            self.sums = particles.deposit(Deposits(charge=True))
        if particles.delta_f:
            particles.delta_f.fade()

        charge = self.sums.charge
        if motion:
            found = self._diagnostics(step, *self._half_steps.at_whole_step(step, charge), motion)
        field = self._half_steps.for_kick(step, charge)
        particles.kick(field, self.field.applied((step + 0.5) * dt, particles.tabulated_planes))
        particles.drift(dt / 2 + particles.stagger)
        del field
        self.sums = CellSums()  # A large mesh has no room for the old sums beside the new ones.
        self.sums = particles.deposit(self._ending[diagnose])
        if self.work:
            self.work.add_step(step, charge, self.sums.work)
        del charge  # The diagnostics need its memory.
        if diagnose and not self.history_lags:
            found = self._diagnostics_now(step + 1, self._interpolating)
        return found

    def load(self) -> None:
        with self.comm.failing_together():
            load(self.case, self.particles, self._seed)
        self.particles.drift(self.particles.stagger)
        self.particles.push()
        if self.particles.delta_f:  # The plasma may start far from its equilibrium.
            self.particles.deposit(Deposits(charge=True))
            self.particles.delta_f.fade()

    def diagnose(self, step: int = 0) -> Diagnostics:
        interpolate = self._interpolating and step > 0
        self.sums = self.particles.deposit(self._for_next_step(True, interpolate))
        if interpolate and self.history_lags:
            # This has a pass of its own, so that the sums above are to the bit those of a step.
            whole_step = self.particles.deposit(Deposits(history=True))
            self.sums.whole_step_charge = whole_step.whole_step_charge
            interpolate = False
        return self._diagnostics_now(step, interpolate)

    def common_state(self) -> dict[str, np.ndarray]:
        arrays = super().common_state()
        if self.particles.delta_f:
            arrays["departure"] = self.particles.delta_f.departure
        return arrays

    def pieces(self) -> dict[str, Piece]:
        particles, nodes, share = self.particles, self.field.nodes, self.field.share
        chaos = self.case.chaos
        modes = nodes if particles.arrays.nodal else range(chaos.modes)
        whole = particles.partition.tiles, chaos.stored
        found = {"state": Piece(self.state, Region(particles.tile_range, modes), whole)}
        if self._interpolating:
            if self._half_steps.behind is None:
                self._half_steps.behind = np.zeros((len(nodes), *share.shape))
            found["earlier_charge"] = self.on_mesh(self._half_steps.behind)
        return found

    def snapshot(self, step: int) -> Snapshot:
        if self.case.settings.kept_particles:
            self.particles.unsort()
        unfinished = self._unfinished_collisions(step)
        sums = self._at_whole_step(self._for_collisions() if unfinished else Deposits(moments=True))
        finished = SnapshotParticles(self.particles, self.case.settings.replicas)
        if unfinished:
            unfinished.finish(finished, sums.moments, step)
        species = self.case.plasma.species
        return Snapshot(
            profiles=self._profiles(sums, step),
            phase_space=[phase_space(self.case, self.comm, finished, each) for each in species],
            particles=kept_coefficients(self.case, finished),
        )

    def profiles(self, step: int) -> dict[str, np.ndarray]:
        return self._profiles(self._at_whole_step(Deposits(moments=True)), step)

    def energy_histograms(self, step: int) -> np.ndarray:
        return energy_histograms(self.case, self.comm, self.particles)

    def _at_whole_step(self, moments: Deposits) -> CellSums:
        """Return these moments, and the charge, where the particles were at the whole step."""
        wanted = moments._replace(history=True, charge=self.particles.spec.delta_f)
        return self.particles.deposit(wanted, whole_step=True)

    def _profiles(self, sums: CellSums, step: int) -> dict[str, np.ndarray]:
        """Return the profiles that follow from `_at_whole_step`, and use up its moments."""
        found = profiles(
            self.case, sums.moments, self.particles.species_constants, self.field.fixed_charge
        )
        del sums.moments
        return found | self.field_profiles(
            self.field.solve(sums.whole_step_charge, step * self._dt)
        )

    def settle(self) -> None:
        self.particles.unsort()

    def convert(self, units: np.ndarray) -> None:
        spec = self.particles.spec
        velocities = slice(spec.axes, spec.axes + spec.velocity_dimensions)
        factors = units / self.units
        for block in self.particles.arrays.blocks:
            factor = factors[block["component"]]
            if factor != 1:
                self.particles.tiles(block)[:, :, velocities] *= factor

    def _for_collisions(self) -> Deposits:
        """Return the flags for the moments that the collision operator needs."""
        if self.particles.spec.flux_components:
            return Deposits(fluxes=True)
        return Deposits(moments=True)

    def _for_next_step(self, diagnose: bool, interpolate: bool) -> Deposits:
        """Return the flags for the deposit that ends a step.

        The next step needs the moments if it collides, and the charge if positions are staggered.
        A history that lags may be asked for later, so its sums are always made.
        """
        wanted = self._for_collisions() if self.collisions else Deposits()
        return wanted._replace(
            charge=self.particles.stagger > 0,
            history=diagnose and not interpolate,
            velocities=interpolate and (diagnose or self.history_lags),
        )

    def _motion(self, step: int) -> Motion:
        """Return the momentum and the kinetic energy at this step, from the last deposit."""
        momentum, energies = self.sums.motion
        unfinished = self._unfinished_collisions(step)
        if unfinished and self.particles.spec.velocity_dimensions > 1:
            energies = unfinished.energies_after_half(self.sums.moments, energies)
        return Motion(momentum, energies)

    def _diagnostics_now(self, step: int, interpolate: bool) -> Diagnostics:
        """Return the diagnostics at the step that the last deposit ended."""
        if interpolate:
            charge, field = self._half_steps.at_whole_step(step, self.sums.charge)
        else:
            charge = self.sums.whole_step_charge
            field = self.field.solve(charge, step * self._dt)
        return self._diagnostics(step, charge, field, self._motion(step))

    def _diagnostics(
        self, step: int, charge: np.ndarray, field: ElectricField, motion: Motion
    ) -> Diagnostics:
        beta = self.particles.delta_f.beta.T if self.particles.delta_f else np.zeros(0)
        shape = len(self.case.plasma.species), len(self.field.nodes), -1
        momentum, energies = (each.reshape(shape) for each in motion)
        return Diagnostics(charge, field, momentum, energies, self.work_until(step, charge), beta)

    def _unfinished_collisions(self, step: int) -> SplitOperator | None:
        """Return the operator, if the half collision that ends this step is left to the next."""
        if isinstance(self.collisions, SplitOperator) and self._strang and step > 0:
            return self.collisions
        return None

    def compile(self) -> None:
        self.particles.compile()
        compile_loading(self.particles.spec, self.particles.scratch)
        compile_histograms(self.case, self.particles)
        if self.collisions:
            self.collisions.compile(self.particles)
