"""The particles that enter and leave an open run: the work of its sources and walls, and counts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.applied_fields import Walls
from sgmpi.case.physics.sources import Source
from sgmpi.case.physics.walls import YIELD_ENERGIES
from sgmpi.cluster.communicator import Communicator
from sgmpi.errors import Breakdown
from sgmpi.field import cached_by_time
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.births import Births, Supply, give_birth
from sgmpi.particles.kernels.wall_arrays import WallArrays
from sgmpi.particles.kernels.wall_events import Flight, WallTables, meet_walls
from sgmpi.particles.open_run.open_particles import OpenParticles

_NO_HISTOGRAMS = packed(np.zeros((0, 0, 0, 0)))
_TALLIES = 5


def _lattice_strides(count: int) -> np.ndarray:
    """Return the fractions of the square roots of so many primes, in units of 2^-64."""
    primes = [n for n in range(2, 20 * count) if all(n % d for d in range(2, int(n**0.5) + 1))]
    return (np.sqrt(primes[:count]) % 1 * 2.0**64).astype(np.uint64)


class Tallies(NamedTuple):
    """Counts and sums of energies, in whole numbers."""

    walls: np.ndarray  # as in `wall_events.Flight`
    gases: np.ndarray  # as in `gas_events.GasTables`


class _Inlet:
    """One source, in the form that its kernel takes."""

    def __init__(
        self, case: Case, source: Source, particles: OpenParticles, comm: Communicator, seed: int
    ) -> None:
        assert case.populations
        constants, axes = particles.species_constants, case.mesh.dimensions
        first = source.species[0]
        # A slow species enters through a wall only when it moves.
        steps = 1 if source.wall is None else case.populations.subcycles[first]
        self.cadence = next((c for c in particles.cadences if c.steps == steps > 1), None)
        self.members = len(source.species)
        self._dt = case.schedule.dt
        weight = case.populations.weight[first, constants.own]
        units = constants.units[source.species][:, None, None, None]
        table = source.table(constants.own)

        def supply(time: float) -> tuple[np.ndarray, Supply]:
            flow, drift, thermal = table(time)
            cumulative = np.cumsum(flow, axis=1)
            speeds = (np.ascontiguousarray(each / units) for each in (drift, thermal))
            return cumulative[:, -1] / weight, packed(Supply(cumulative, *speeds))

        self._supply: Callable[[float], tuple[np.ndarray, Supply]]
        self._supply = cached_by_time(supply, varies=source.varies)
        draws = 1 + axes + self.members * particles.spec.velocity_dimensions
        stream = 0, 3, case.populations.sources.index(source)
        keys = np.random.SeedSequence(seed, spawn_key=stream).generate_state(draws, np.uint64)
        quiet = case.settings.particles.loading == "quiet"
        wall = 2 * axes if source.wall is None else source.wall
        strides = _lattice_strides(draws)[: draws if quiet else 0]
        species, patches = np.array(source.species), np.array(source.patches)
        self.births = packed(Births(wall, species, patches, keys, strides, comm.rank, comm.size))

    def in_step(self, step: int) -> tuple[np.ndarray, Supply] | None:
        """Return how many of each species it gives at the first weight, and its table, if due."""
        if self.cadence and not self.cadence.is_due(step):
            return None
        rate, supply = self._supply((step + 0.5) * self._dt)
        return rate * (self._dt * (self.cadence.steps if self.cadence else 1)), supply


class Traffic:
    """Runs the sources and the walls, and counts what they do. Arrays end in the model's nodes.

    Attributes
    ----------
    in_step, totals : ndarray
        The tallies over all ranks, in units of the first weight: those of the last step, and those
        since t = 0. `split` gives their parts.
    growth : ndarray
        The factor by which thinning has raised each node's weights.
    given : ndarray
        How many particles each source has given, with the fraction that is left over.
    populations, loads : ndarray
        The particles on all ranks as (species, node), and those on each rank.
    energies : ndarray
        This rank's histograms of the energies on arrival, since they were last collected.
    """

    def __init__(self, case: Case, comm: Communicator, particles: OpenParticles, seed: int) -> None:
        assert case.populations
        self._comm, self._store = comm, particles.store
        constants, walls = particles.species_constants, case.populations.walls
        self._nodes, own = constants.nodes, constants.own
        species, nodes = self._store.counts.shape
        self._inlets = [_Inlet(case, s, particles, comm, seed) for s in case.populations.sources]
        self.growth, self.given = np.ones(nodes), np.zeros((len(self._inlets), nodes))

        # All that the ranks sum in a step goes in one message, with the charge.
        shape = len(walls.reflection) + 1, species, _TALLIES, nodes
        self._shapes = shape, (len(case.gases.processes) if case.gases else 0, 3, nodes)
        size = sum(map(math.prod, self._shapes))
        self._message = np.zeros(size + species * nodes + comm.size)
        tallies, populations, self.loads = np.split(self._message, [size, -comm.size])
        self._tallies = tallies.reshape(-1, nodes)
        self.totals, self.in_step = np.zeros((2, *self._tallies.shape))
        self.populations = populations.reshape(species, nodes)
        wall_tallies, self.gas_tallies = self.split(self._tallies)

        masses = constants.mass.reshape(species, nodes)
        units = constants.units[:, None]
        subcycles = np.array(case.populations.subcycles)
        self.unit_energy = masses * units**2 / 2
        self.charges = np.array([each.charge[own] for each in case.plasma.species])
        own_step = (subcycles * case.schedule.dt)[:, None]
        flight = Flight(
            crossed=constants.components.courant * own_step[..., None],
            energy=self.unit_energy,
            charge=self.charges,
            impulse=self.charges / masses * own_step / units,
            field=particles.field_values,
            guards=particles.spec.guard_cells,
            tallies=wall_tallies,
            particle=np.zeros((2, particles.spec.variables)),
        )
        self.flight = packed(flight)

        emissions = walls.emissions
        points = max((each.yields.shape[1] for each in emissions), default=1)
        speeds = [
            np.sqrt(e.temperature[own] / masses[e.emitted]) / units[e.emitted] for e in emissions
        ]
        yields = [np.broadcast_to(each.yields[own], (nodes, points)) for each in emissions]
        bins = case.settings.output.energy_cells
        ranges = np.array(case.averaging.energy_ranges if case.averaging else [(0, 1)] * species)
        first, second = np.log(YIELD_ENERGIES[:2])
        tables = WallTables(
            reflection=np.ascontiguousarray(walls.reflection[..., own]),
            thermal_speed=np.sqrt(walls.temperature[..., own] / masses) / units,
            emissions=np.array([each[:3] for each in emissions], np.int64).reshape(-1, 3),
            yields=np.array(yields).reshape(-1, nodes, points),
            yield_scale=(float(first), float(second - first)),
            emitted_speed=np.array(speeds).reshape(-1, nodes),
            subcycles=subcycles,
            energy_bins=np.column_stack([ranges[:, 0], np.diff(ranges)[:, 0] / bins]),
        )
        self._tables = packed(tables)
        counted = len(walls.reflection) if case.averaging else 0
        self.energies = np.zeros((counted, species, bins + 1, nodes))
        self._potentials = WallArrays(range(3), lambda shape: (*shape, 1, 1)[:4])

    def split(self, tallies: np.ndarray) -> Tallies:
        """Return views of the two parts of some tallies."""
        of_walls, of_gases = self._shapes
        rows = math.prod(of_walls[:-1])
        return Tallies(tallies[:rows].reshape(of_walls), tallies[rows:].reshape(of_gases))

    def expected(self, step: int) -> np.ndarray:
        """Return about how many particles each node will have, with this step's new ones."""
        total = np.add.reduce(self.populations)
        for inlet in self._inlets:
            if due := inlet.in_step(step):
                total += inlet.members * due[0] / self.growth
        return total

    def exchange(self, step: int, walls: Walls, *, count_energies: bool) -> None:
        """Let the sources give their particles, and the walls take theirs.

        `walls` has the walls' given potentials, by which the potential energy is tallied.
        """
        store, potentials = self._store, self._potentials.of(walls)
        for inlet, before in zip(self._inlets, self.given, strict=True):
            if due := inlet.in_step(step):
                number, supply = due
                after = before + number / self.growth
                most = int((after - before).max() / self._comm.size) + 2
                store.make_room(most, most * inlet.members * len(before))
                give_birth(
                    store.packed, self.flight, inlet.births, supply, potentials, before, after
                )
                before[:] = after
        energies = self.energies if count_energies else _NO_HISTOGRAMS
        while not meet_walls(
            store.packed, self.flight, self._tables, potentials, energies, self.growth, step
        ):
            store.grow()

    def send(self) -> None:
        """Have the ranks' next sum add up this step's tallies too."""
        self.populations[:] = self._store.counts
        if self._comm.size > 1:
            self.loads.fill(0)
            self.loads[self._comm.rank] = self._store.counts.sum()
        self._comm.sum_with_next(self._message)

    def receive(self) -> None:
        """Take in the tallies, once that sum has been made."""
        np.multiply(self._tallies, self.growth, out=self.in_step)
        self._tallies.fill(0)
        if not math.isfinite(np.add.reduce(self.in_step, None)):
            node = np.isfinite(self.in_step).all(axis=0).argmin()
            cause = "particles have run away, or are no longer finite; try a shorter time.step"
            if np.isfinite(self.split(self.in_step).walls).all():
                cause = "a particle has over 250 trials with the gas in one step; lower time.step"
            raise Breakdown(self._nodes[node], cause)
        self.totals += self.in_step

    def compile(self) -> None:
        """Compile the kernels, by calling them with nothing to do."""
        pool, potentials, none = self._store.packed, self._potentials.of({}), np.zeros(0)
        meet_walls(pool, self.flight, self._tables, potentials, _NO_HISTOGRAMS, self.growth, 0)
        for inlet in self._inlets[:1]:
            supply = Supply(np.zeros((0, 0)), *np.zeros((2, 0, 0, 0, 0)))
            give_birth(pool, self.flight, inlet.births, supply, potentials, none, none)
