"""The step of an open run, as docs/walls.md states it.

It is a closed run's step with one more stage, in which the walls and the sources act. Its clock is
shifted by half a step: positions and the field are at whole steps, and velocities half a step
behind. So what is in the box at a whole step is known exactly. An output takes the velocities
forward by half a kick, on copies.
"""

import math
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.applied_fields import Walls
from sgmpi.case.physics.species import Species
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Region
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.field import Field
from sgmpi.field.electrodes import Electrodes
from sgmpi.model import Diagnostics, Model, PhaseSpace, Piece, Snapshot
from sgmpi.particles.collisions.operator import Operator, operator_class
from sgmpi.particles.deposits import MOST_GROWTH
from sgmpi.particles.kernels.pool_sweep import COPY, Visit
from sgmpi.particles.kernels.sweep import Deposits
from sgmpi.particles.kernels.wall_events import EMITTED
from sgmpi.particles.loading.loader import compile_loading, drawn
from sgmpi.particles.open_run import staging, upkeep
from sgmpi.particles.open_run.accounts import Accounts
from sgmpi.particles.open_run.gas_collisions import GasCollisions
from sgmpi.particles.open_run.open_particles import OpenParticles
from sgmpi.particles.open_run.population_store import Batch
from sgmpi.particles.open_run.subcycling import MeanField
from sgmpi.particles.open_run.traffic import Traffic
from sgmpi.particles.snapshots import profiles
from sgmpi.particles.sorting import sort_interval

_MOST_THINNINGS = 30
_SHRINK_EVERY = 64  # steps


class OpenKinetic(Model):
    """The particle model of one replica of an open run. `Model` describes its methods."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        timer: Timer,
        field: Field | None = None,
        replica: int = 0,
    ) -> None:
        super().__init__(case, comm, timer, field)
        self._seed, self._dt = case.seed_of(replica), case.schedule.dt
        self._count = case.settings.particles.count or 1
        self.particles = particles = OpenParticles(case, comm, timer, self.field)
        self._store, self._constants = particles.store, particles.species_constants
        self.units = self._read_units = self._constants.units
        self.collisions: Operator | None = None
        if operator := case.collisions.operator:
            build = operator_class(operator.name)
            self.collisions = build(case, self._constants, self.field.share, self._seed)
        self._electrodes = Electrodes(case, self.field)
        self.traffic = Traffic(case, comm, particles, self._seed)
        self._gases = case.gases and GasCollisions(case, comm, particles, self.traffic, self._seed)
        self._accounts = Accounts(case, comm, self.field, self.traffic, self._electrodes)
        slow = (each.steps for each in particles.cadences if each.steps > 1)
        self._mean_fields = {steps: MeanField(self.field, steps, self._dt) for steps in slow}
        self.sort_interval = sort_interval(case)
        self._staged: dict[str, Piece] = {}
        self._is_solved = False

    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        """Collide, kick, drift through any gas, meet the walls and sources, deposit and solve."""
        particles, accounts = self.particles, self._accounts
        self._keep_in_order(step)
        if self.collisions:
            wanted = (
                Deposits(fluxes=True) if particles.spec.flux_components else Deposits(moments=True)
            )
            self.collisions.collide(particles, particles.deposit(wanted), step)

        for cadence in particles.cadences:
            if mean := self._mean_fields.get(cadence.steps):
                mean.add(step, self._electric)
                if not cadence.is_due(step):
                    continue
                particles.feel(*mean.take(step, particles.tabulated_planes))
            particles.move(cadence, step)
            if self._gases:
                with self.timer("kernels"):
                    self._gases.collide(cadence, step)
        with self.timer("kernels"):
            walls = self._given_potentials(step)
            self.traffic.exchange(step, walls, count_energies=accounts.is_averaging(step))

        before, earlier_shifts = self._electric, self._shifts
        self._deposit_and_solve(step + 1)
        accounts.add_step(step, (before, self._electric), (earlier_shifts + self._shifts) / 2)
        return self.diagnose(step + 1) if diagnose else None

    def _given_potentials(self, step: int) -> Walls:
        """Return the walls' mean potentials in a step, without what floating adds to them."""
        early, late = (self.field.gradient.walls(each * self._dt) for each in (step, step + 1))
        return late if late is early else {a: (early[a] + late[a]) / 2 for a in late}

    def _deposit_and_solve(self, step: int) -> None:
        particles, traffic, time = self.particles, self.traffic, step * self._dt
        traffic.send()
        sums = particles.charge()
        traffic.receive()
        self._accounts.work += sums.work
        self._charge = sums.charge
        arrived = (
            self._accounts.arrived(traffic.totals)
            if self._electrodes.floating
            else np.zeros((0, len(self.field.nodes)))
        )
        self._electric, self._shifts = self._electrodes.solve(sums.charge, time, arrived)
        particles.feel(self._electric, self.field.applied(time, particles.tabulated_planes))
        self._is_solved = True

    def _keep_in_order(self, step: int) -> None:
        """Thin, even out and sort the populations, as far as that is due."""
        traffic = self.traffic
        while (expected := traffic.expected(step)).max() > 2 * self._count:
            present = traffic.populations.sum(axis=0)
            if present.max() > MOST_GROWTH * self._count:
                symptom = "multiplies too fast for one step to follow"
                self._report_runaway(int(present.argmax()), symptom)
            self._thin(step, np.flatnonzero(expected > 2 * self._count))
        with self.timer("kernels"):
            uneven = self.comm.size > 1 and upkeep.is_uneven(traffic.loads)
            if uneven:
                upkeep.even_out(self._store, self.comm)
            unsorted = self.sort_interval and step % self.sort_interval == 0
            if unsorted:
                self.sort()
            if uneven or unsorted:
                self.particles.forget_charge(of_all=False)
            if step % _SHRINK_EVERY == 0:
                self._store.shrink()

    def sort(self) -> None:
        """Sort the particles in memory, which changes no result."""
        upkeep.sort(self._store, self.particles.spec, self.case.mesh.shape, self.particles.scratch)

    def _thin(self, step: int, nodes: np.ndarray) -> None:
        """Keep half of these nodes' particles, at twice the weight."""
        traffic, cells = self.traffic, self.case.mesh.cells
        before = self._kinetic_energy(step)
        for node in nodes:
            self._check_growth(node)
            salt = int(math.log2(traffic.growth[node])) + 1
            for species, count in enumerate(traffic.populations[:, node]):
                left = upkeep.thin(self._store, self.comm, species, node, cells, salt)
                traffic.populations[species, node] = left
                # An odd particle counts as born in the volume, or as lost there.
                gained = (2 * left - count) * traffic.growth[node]
                traffic.split(traffic.totals).walls[-1, species, EMITTED, node] += gained
            traffic.growth[node] *= 2
        self._weigh()
        self.particles.forget_charge(of_all=False)
        self._accounts.thinning_energy += self._kinetic_energy(step) - before

    def _weigh(self) -> None:
        self._constants.grow_weights(self.traffic.growth)
        self.particles.reducer.renew_unit()

    def _kinetic_energy(self, step: int) -> np.ndarray:
        energies = self.particles.measure(step, Deposits(velocities=True)).motion.kinetic_energy
        by_species = energies.sum(axis=1).reshape(self._constants.count, -1)
        return np.cumsum(by_species, axis=0)[-1]

    def _check_growth(self, node: int) -> None:
        """Raise `Breakdown` if a node's population has grown beyond what the step can follow."""
        case, own = self.case, self.field.nodes[node]
        numbers = (
            self.traffic.populations[:, node]
            / self._count
            * self._constants.number[node :: len(self.field.nodes)]
        )
        pairs = zip(numbers, case.plasma.species, strict=True)
        square = sum(n * each.charge[own] ** 2 / each.mass[own] for n, each in pairs)
        unstable = math.sqrt(square / case.box.volume[own]) * self._dt > 2
        if unstable and case.settings.field.solver != "none":
            self._report_runaway(node, "is now too dense for time.step")
        if self.traffic.growth[node] >= 2**_MOST_THINNINGS:
            self._report_runaway(node, "has grown a billionfold")

    def _report_runaway(self, node: int, symptom: str) -> None:
        remedy = "look for a source, an ionisation or a secondary yield that outweighs all losses"
        raise Breakdown(
            self.field.nodes[node], f"the population has run away, and {symptom}; {remedy}"
        )

    def load(self) -> None:
        case, particles, comm = self.case, self.particles, self.comm
        assert case.populations
        with comm.failing_together():
            for index, species in enumerate(case.plasma.species_of):
                numbers = case.plasma.number[index] / case.populations.weight[species]
                unit, key = self.units[species], upkeep.mixed(np.array([index]), self._seed)
                for place, node in enumerate(self.field.nodes):
                    count = round(numbers[node])
                    for own, values in drawn(
                        case,
                        particles.spec,
                        particles.scratch,
                        self._seed,
                        index,
                        node,
                        count,
                        comm.share(count),
                        unit,
                    ):
                        names = upkeep.mixed(
                            np.arange(own.start, own.stop, dtype=np.uint64) + key, 0
                        )
                        batch = Batch(self._store.stored(values), names.view(np.int64))
                        self._store.put(species, place, batch)

    def diagnose(self, step: int = 0) -> Diagnostics:
        if not self._is_solved:
            self._weigh()
            self.particles.forget_charge(of_all=True)
            self._deposit_and_solve(step)
        motion = self.particles.measure(step, Deposits(velocities=True)).motion
        shape = self._constants.count, len(self.field.nodes), -1
        return Diagnostics(
            self._charge,
            self._electric,
            motion.momentum.reshape(shape),
            motion.kinetic_energy.reshape(shape),
            work=self._accounts.work.copy(),
            shifts=self._shifts.T,
            counted=self._accounts.histories(self._electric),
        )

    def profiles(self, step: int) -> dict[str, np.ndarray]:
        moments = self.particles.measure(step, Deposits(moments=True)).moments
        found = profiles(self.case, moments, self._constants, self.field.fixed_charge)
        if self._gases and self.case.settings.ionizes:
            planes = self.field.share.planes
            rate = self._gases.ionization_rate(self._weights())
            found["ionization_rate"] = rate[:, planes.start : planes.stop]
        return found | self.field_profiles(self._electric)

    def snapshot(self, step: int) -> Snapshot:
        spaces = [self._phase_space(step, *each) for each in enumerate(self.case.plasma.species)]
        return Snapshot(self.profiles(step), spaces)

    def _weights(self) -> np.ndarray:
        """Return the physical number that one particle now stands for, as (species, node)."""
        return self._constants.number.reshape(self._constants.count, -1) / self._count

    def _phase_space(self, step: int, index: int, species: Species) -> Iterator[PhaseSpace]:
        case, bins = self.case, self.case.settings.output.velocity_cells
        low, high = case.plasma.velocity_window(species)
        binning = np.array([[low, (high - low) / bins]]) / self.units[index]
        for place, node in enumerate(self.field.nodes):
            rows, counts = (
                np.full(self._store.counts.shape, -1),
                np.zeros((1, case.mesh.x.cells, bins + 1)),
            )
            rows[index, place] = 0
            self.particles.measure(step, Deposits(), Visit(COPY, rows, counts, binning))
            height = self._weights()[index, place] * bins / (high - low)
            over_v = self.comm.sum(counts[0].sum(axis=0))
            f = self.comm.sum_shares(counts[0])[:, :-1] * (height / case.box.spacing[0, node])
            f_v = over_v[:-1] * (height / case.box.volume[node])
            yield PhaseSpace(f, f_v, over_v[-1] / max(over_v.sum(), 1))

    def energy_histograms(self, step: int) -> np.ndarray:
        assert self.case.averaging
        bins, shape = self.case.settings.output.energy_cells, self._store.counts.shape
        low, high = np.transpose(self.case.averaging.energy_ranges)[..., None]
        binning = (
            np.stack([low, (high - low) / bins], axis=-1) / self.traffic.unit_energy[..., None]
        )
        rows, counts = np.arange(math.prod(shape)), np.zeros((math.prod(shape), 1, bins + 1))
        visit = Visit(COPY, rows.reshape(shape), counts, binning.reshape(-1, 2), of_energy=True)
        self.particles.measure(step, Deposits(), visit)
        return self.comm.sum(counts).reshape(*shape, -1) * self._weights()[..., None]

    def window_state(self) -> dict[str, np.ndarray]:
        return self._accounts.window_state()

    def counted_averages(self, step: int) -> dict[str, np.ndarray]:
        return self._accounts.counted_averages(step)

    def common_state(self) -> dict[str, np.ndarray]:
        traffic, accounts = self.traffic, self._accounts
        found = {"work": accounts.work, "thinning_energy": accounts.thinning_energy}
        found |= {"tallies": traffic.totals, "growth": traffic.growth, "given": traffic.given}
        for steps, mean in self._mean_fields.items():
            found |= {
                f"mean_walls_{steps}_{a}": np.moveaxis(v, 0, -1) for a, v in mean.walls.items()
            }
        return {name: values for name, values in found.items() if values.size}

    def pieces(self) -> dict[str, Piece]:
        means = self._mean_fields.items()
        return self._staged | {f"mean_potential_{n}": self.on_mesh(m.potential) for n, m in means}

    def checkpoint_rows(self) -> int:
        return max(sum(staging.rows_of_ranks(self._store, self.comm)), 1)

    def stage(self, rows: int, *, to_write: bool) -> None:
        own = self.comm.share(rows)
        if to_write:  # The last rank also has the empty rows that other replicas and groups need.
            edges = [0, *np.cumsum(staging.rows_of_ranks(self._store, self.comm))[:-1], rows]
            own = range(edges[self.comm.rank], edges[self.comm.rank + 1])
        whole = rows, self.case.chaos.nodes
        self._staged = staging.empty_pieces(self._store, Region(own, self.field.nodes), whole)
        if to_write:
            staging.fill(self._staged, self._store)

    def unstage(self, *, was_read: bool) -> None:
        if was_read:
            staging.unpack(self._staged, self._store, self._read_units / self.units)
        self._staged = {}

    def convert(self, units: np.ndarray) -> None:
        self._read_units = units

    def compile(self) -> None:
        self.particles.compile()
        self.traffic.compile()
        if self._gases:
            self._gases.compile()
        if self.sort_interval:
            self.sort()  # There are no particles yet.
        if self.case.plasma.components:
            compile_loading(self.particles.spec, self.particles.scratch)
