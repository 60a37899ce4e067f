"""An open run's collisions with its gases: the kernels' tables, and their calls."""

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.gases import LOWEST_OCTAVE, STEPS_AN_OCTAVE, Gases
from sgmpi.cluster.communicator import Communicator
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.gas_events import (
    AT_NODE,
    AT_ONCE,
    KINDS,
    PROCESS,
    RATE_STEP,
    GasTables,
    Octaves,
    Search,
    collide_with_gas,
    sum_ionization,
)
from sgmpi.particles.open_run.open_particles import Cadence, OpenParticles
from sgmpi.particles.open_run.traffic import Traffic

_LEVELS = Octaves(lowest=2.0**-40, bits=1)  # of the speed squared, in a species' unit
_LEVEL_TOPS = np.ldexp([1.5, 2], np.arange(-40, 20)[:, None]).ravel()
_FASTEST_ATOM = 6.5  # thermal speeds, which one atom in 10^8 exceeds


def _bounds(gases: Gases, species: int, node: int, speeds: np.ndarray) -> np.ndarray:
    """Return the highest collision frequency that a species can have, up to each of some speeds."""
    total = np.zeros(len(speeds))
    for index in sorted({each.gas for each in gases.processes if each.species == species}):
        gas, (relative, frequency) = gases.members[index], gases.frequencies(species, index, node)
        reach = speeds + _FASTEST_ATOM * np.sqrt(gas.temperature[node] / gas.mass[node])
        above = np.minimum(relative.searchsorted(reach), len(relative) - 1)
        total += 1.01 * np.maximum.accumulate(frequency)[above]  # It may bulge between two rows.
    return total


class GasCollisions:
    """Collides one rank's particles with the gases. What happens is counted by `traffic`."""

    def __init__(
        self, case: Case, comm: Communicator, particles: OpenParticles, traffic: Traffic, seed: int
    ) -> None:
        assert case.populations and case.gases
        self._case, self._comm, self._traffic = case, comm, traffic
        self._store, constants = particles.store, particles.species_constants
        self._own, self._nodes, self._units = constants.own, constants.nodes, constants.units
        self._steps = np.array(case.populations.subcycles) * case.schedule.dt
        (word,) = np.random.SeedSequence(seed, spawn_key=(0, 4)).generate_state(1, np.uint64)
        self._seed = int(word >> np.uint64(1))
        self._tables = packed(self._make_tables(case.gases))
        self._waiting, flags = np.zeros_like(self._store.counts), np.zeros(AT_ONCE, np.uint8)
        search = Search(
            flags=flags,
            words=flags.view(np.uint64),
            busy=np.zeros(AT_ONCE // 8 + 1, np.int64),
            listed=np.zeros(AT_ONCE + 1, np.int64),
            chances=np.zeros(AT_ONCE + 1),
            atom=np.zeros(3),
            waiting=self._waiting,
        )
        self._search = packed(search)

    def _make_tables(self, gases: Gases) -> GasTables:
        own, units, processes = self._own, self._units, gases.processes
        at_nodes = np.zeros((len(self._nodes), len(processes)), AT_NODE)
        columns: list[np.ndarray] = []
        for record, each in zip(at_nodes.T, processes, strict=True):
            gas, unit = gases.members[each.gas], units[each.species]
            used, column = np.unique(each.shape[own], return_inverse=True)
            record["column"] = len(columns) + column
            columns.extend(each.shapes[used])
            rate = each.factor * gas.peak_density * gases.rate_unit
            record["rate"] = rate[own] * unit * self._steps[each.species]
            record["energy"] = gases.energy_of_unit_speed(each)[own] * unit**2
            record["loss"], record["end"] = each.loss[own], each.span[1]
            record["atom_speed"] = np.sqrt(gas.temperature / gas.mass)[own] / unit
            mass = self._case.plasma.species[each.species].mass
            record["atom_share"] = (gas.mass / (gas.mass + mass))[own]
            record["made_speed"] = unit / units[each.made]

        peaks = (self._case.mesh.broadcast_nodes(g.peak_density[own]) for g in gases.members)
        shares = [g.density[own] / (p + 1e-300) for g, p in zip(gases.members, peaks, strict=True)]
        fill = np.array(np.broadcast_arrays(*shares))
        bounds = [
            [step * _bounds(gases, s, node, unit * np.sqrt(_LEVEL_TOPS)) for node in self._nodes]
            for s, (unit, step) in enumerate(zip(units, self._steps, strict=True))
        ]
        return GasTables(
            starts=np.searchsorted([each.species for each in processes], range(len(units) + 1)),
            processes=np.array([(p.gas, KINDS.index(p.kind), p.made) for p in processes], PROCESS),
            at_nodes=at_nodes,
            cross_sections=np.array(columns).reshape(-1, len(gases.energies)).T.copy(),
            energy_grid=Octaves(2.0**LOWEST_OCTAVE, STEPS_AN_OCTAVE.bit_length() - 1),
            fill=fill.reshape((*fill.shape, 1, 1)[:5]),
            bounds=np.array(bounds),
            level_grid=_LEVELS,
            timing=float(self._case.settings.particles.gas_scheme == "second-order"),
            tallies=self._traffic.gas_tallies,
        )

    def collide(self, cadence: Cadence, step: int) -> None:
        """Collide the species that have just moved, before the walls take any of them."""
        np.multiply(self._store.counts, cadence.members[:, None], out=self._waiting)
        arguments = self._traffic.flight, self._tables, self._search, self._seed, step
        while not collide_with_gas(self._store.packed, *arguments):
            self._store.grow()

    def ionization_rate(self, weights: np.ndarray) -> np.ndarray:
        """Return the ionisations in a unit of volume and time, as (node, *cells).

        It is the rate that the particles' speeds lead one to expect, which has less noise than a
        count of events. `weights` is (species, node). This is collective.
        """
        mesh, sums = self._case.mesh, np.zeros((*weights.shape, self._case.mesh.cells))
        sum_ionization(self._store.packed, self._traffic.flight, self._tables, sums)
        size = weights * RATE_STEP / self._steps[:, None] / self._case.box.cell_volume[self._own]
        return np.cumsum(self._comm.sum(sums) * size[..., None], axis=0)[-1].reshape(
            -1, *mesh.shape
        )

    def compile(self) -> None:
        """Compile the kernels, by calling them with nothing to do."""
        pool, flight = self._store.packed, self._traffic.flight
        collide_with_gas(pool, flight, self._tables, self._search, 0, 0)
        sum_ionization(pool, flight, self._tables, np.zeros((0, 0, 0)))
