"""The stochastic Galerkin particle step, as docs/method.md states it.

Between steps v is at the whole step. If collisions come first in a step, as BGK's do and any under
Lie splitting, x is there too. Otherwise nothing separates a step's last half drift from the next
one's first, so the two are made together and x is staggered: half a step ahead.
"""

import numpy as np

from sgmpi.case import Case
from sgmpi.case.schema.collisions_table import Placement
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.model import Diagnostics, Model, Snapshot
from sgmpi.particles.collisions.operator import SplitOperator, operator_class
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.sweep import Deposits
from sgmpi.particles.loading.loader import compile_loading, load, seed_of
from sgmpi.particles.partition import kernel_spec_of
from sgmpi.particles.snapshots import compile_histogram, kept_coefficients, phase_space, profiles
from sgmpi.particles.storage import Particles, Preview


class Kinetic(Model):
    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        field: Field | None = None,
        replica: int = 0,
        orthonormal: bool = False,
    ) -> None:
        """`orthonormal` keeps that basis even where K = M + 1 allows the cheaper Lagrange one."""
        super().__init__(case, comm, timer, field)
        self._seed = seed_of(case, replica)
        operator = case.collisions.operator
        self._dt, self._strang = case.schedule.dt, case.settings.time.splitting == "strang"
        collides_first = operator is not None and (
            operator.placement is Placement.AROUND_TRANSPORT or not self._strang
        )
        self.particles = particles = Particles(
            case,
            comm,
            timer,
            kernel_spec_of(case),
            nodal=case.chaos.nodal and not orthonormal,
            stagger=0.0 if collides_first else self._dt / 2,
        )
        self.collisions = (
            operator_class(operator.name)(case, particles.groups, self._seed) if operator else None
        )
        self.state, self.rows = particles.arrays.state, particles.rows
        self.total_rows, self.units = particles.partition.tiles, particles.groups.units
        if particles.delta_f:
            self.common_state["departure"] = particles.delta_f.departure
        self.sums = CellSums()  # of the last deposit
        comm.compile(self._compile)

    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        """Each deposit makes the changes since the last one, in a single pass over memory."""
        particles, dt = self.particles, self._dt
        particles.sort(step)
        if self.collisions:
            self.collisions.collide(particles, self.sums, step)
        if not particles.stagger:
            particles.drift(dt / 2)
            self.sums = particles.deposit(Deposits(charge=True))
        if particles.delta_f:
            particles.delta_f.fade()

        charge, middle = self.sums.charge, (step + 0.5) * dt
        particles.kick(self.field.solve(charge, middle), self.field.applied(middle))
        particles.drift(dt / 2 + particles.stagger)
        self.sums = CellSums()  # a large mesh has no room for two
        self.sums = particles.deposit(self._for_next_step(diagnose))
        if self.work:
            self.work.add_step(step, charge, self.sums.work)
        del charge  # a large mesh has little room to spare
        return self._diagnostics(step + 1) if diagnose else None

    def load(self) -> None:
        with self.comm.failing_together():
            load(self.case, self.particles, self._seed)
        self.particles.drift(self.particles.stagger)
        self.particles.push()
        if self.particles.delta_f:  # the plasma may start far from its equilibrium
            self.particles.deposit(Deposits(charge=True))
            self.particles.delta_f.fade()

    def diagnose(self, step: int = 0) -> Diagnostics:
        self.sums = self.particles.deposit(self._for_next_step(diagnose=True))
        return self._diagnostics(step)

    def snapshot(self, step: int) -> Snapshot:
        if self.case.settings.kept_particles:
            self.particles.unsort()
        unfinished = self._unfinished(step)
        wanted = self._moments() if unfinished else Deposits(moments=True)
        wanted = wanted._replace(history=True, charge=self.particles.spec.delta_f)
        sums = self.particles.deposit(wanted, whole_step=True)
        finished = Preview(self.particles, self.case.settings.replicas)
        if unfinished:
            unfinished.finish(finished, sums.moments, step)
        found = profiles(self.case, sums.moments, self.particles.groups)
        del sums.moments
        return Snapshot(
            found | self.field_profiles(sums.history[0], step * self._dt),
            [phase_space(self.case, self.comm, finished, s) for s in self.case.plasma.species],
            kept_coefficients(self.case, finished),
        )

    def settle(self) -> None:
        self.particles.unsort()

    def convert(self, units: np.ndarray) -> None:
        spec = self.particles.spec
        for block in self.particles.arrays.blocks:
            if (factor := (units / self.units)[block["component"]]) != 1:
                self.particles.tiles(block)[:, :, spec.axes :][:, :, : spec.components] *= factor

    def _moments(self) -> Deposits:
        return Deposits(fluxes=True) if self.particles.spec.resolved else Deposits(moments=True)

    def _for_next_step(self, diagnose: bool) -> Deposits:
        """The moments if it collides, and the charge if x is already half a step on."""
        first = self._moments() if self.collisions else Deposits()
        return first._replace(charge=self.particles.stagger > 0, history=diagnose)

    def _diagnostics(self, step: int) -> Diagnostics:
        charge, momentum, energies = self.sums.history
        if (unfinished := self._unfinished(step)) and self.particles.spec.components > 1:
            energies = unfinished.energies_after_half(self.sums.moments, energies)
        beta = self.particles.delta_f.beta.T if self.particles.delta_f else np.zeros(0)
        shape = len(self.case.plasma.species), self.case.chaos.nodes, -1
        field, work = self.field.solve(charge, step * self._dt), self.work_until(step, charge)
        return Diagnostics(
            charge, field, momentum.reshape(shape), energies.reshape(shape), work, beta
        )

    def _unfinished(self, step: int) -> SplitOperator | None:
        """The collisions, if the half that would end this step has been left to the next."""
        return (
            self.collisions
            if isinstance(self.collisions, SplitOperator) and self._strang and step
            else None
        )

    def _compile(self) -> None:
        self.particles.compile()
        compile_loading(self.particles)
        compile_histogram(self.particles)
        if self.collisions:
            self.collisions.compile(self.particles)
