"""An open run's accounts in physical units: what has entered and left, and the walls' averages."""

import numpy as np

from sgmpi.boundaries import WALL_NAMES
from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.field import Field
from sgmpi.field.electrodes import Electrodes
from sgmpi.field.operators import ElectricField
from sgmpi.particles.kernels.gas_events import BEYOND, COLLISIONS, ENERGY_LOST
from sgmpi.particles.kernels.wall_events import (
    ABSORBED,
    EMITTED,
    ENERGY_IN,
    ENERGY_OUT,
    ENERGY_STEP,
    POTENTIAL_OUT,
)
from sgmpi.particles.open_run.traffic import Traffic

Arrays = dict[str, np.ndarray]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)


class Accounts:
    """Turns the tallies of `traffic` into histories and averages. Arrays end in the model's nodes.

    Attributes
    ----------
    work, thinning_energy : ndarray
        The energy that the walls and the applied field have given so far, and that thinning has.
    """

    def __init__(
        self, case: Case, comm: Communicator, field: Field, traffic: Traffic, electrodes: Electrodes
    ) -> None:
        assert case.populations
        self._case, self._comm, self._field = case, comm, field
        self._traffic, self._electrodes = traffic, electrodes
        self._own = own = slice(field.nodes.start, field.nodes.stop)
        self._weight = case.populations.weight[:, own]
        self._energy = self._weight * traffic.unit_energy * ENERGY_STEP  # of a unit of the tallies
        self._charge = self._weight * traffic.charges
        self._walls = [w for w, name in enumerate(case.settings.wall_names) if name]
        self._conductors = [w for w in self._walls if case.mesh.axes[w // 2].conductors[w % 2]]
        self.work, self.thinning_energy = np.zeros((2, len(field.nodes)))
        self._in_window = np.zeros(traffic.totals.shape)
        self._potentials = np.zeros((len(self._conductors), len(field.nodes)))
        self._energies = np.zeros(traffic.energies.shape)
        processes = case.gases.processes if case.gases else []
        self._species_of_processes = np.array([each.species for each in processes], int)
        self._charged_sources = []
        for source in case.populations.sources:
            charge = traffic.charges[source.species].sum(axis=0)
            anywhere = np.sum([case.plasma.species[s].charge for s in source.species], axis=0).any()
            if source.wall is None and anywhere and case.settings.field.solver != "none":
                rate = case.plasma.formulas.in_time(source.amount, self._centres(), own)
                self._charged_sources.append((charge, rate))

    def _centres(self) -> dict[str, np.ndarray]:
        planes, points = self._field.share.planes or range(1), self._case.mesh.centres()
        return points | {"x": points["x"][planes.start : planes.stop]}

    def arrived(self, tallies: np.ndarray) -> np.ndarray:
        """Return the charge that these tallies bring to the floating walls, as (floating, node)."""
        own = self._traffic.split(tallies).walls[self._electrodes.floating]
        return self._over_species((own[:, :, ABSORBED] - own[:, :, EMITTED]) * self._charge)

    @staticmethod
    def _over_species(values: np.ndarray) -> np.ndarray:
        """Sum (..., species, node) over the species, in an order that the nodes do not alter."""
        return np.add.accumulate(values, -2)[..., -1, :]

    def add_step(
        self, step: int, fields: tuple[ElectricField, ElectricField], shifts: np.ndarray
    ) -> None:
        """Add the work of the step between two fields, and any averages.

        `shifts` is how far the floating walls stood above their given potentials meanwhile.
        """
        case, tallies = self._case, self._traffic.in_step
        self.work += self._electrodes.work(*fields)
        if case.applied.biased:  # The driver need not supply the charge that particles bring.
            brought = self._traffic.split(tallies).walls[:, :, POTENTIAL_OUT].sum(axis=0)
            self.work -= self._over_species(brought * self._energy)
        if len(shifts):
            self.work -= self._over_species(shifts * self.arrived(tallies))
        for charge, rate in self._charged_sources:  # What is born at a potential has its energy.
            with self._field.share.comm.failing_together():
                density = rate((step + 0.5) * case.schedule.dt)
            potential = (fields[0].potential + fields[1].potential) / 2
            self.work += charge * case.schedule.dt * self._field.integral(density * potential)
        if self.is_averaging(step):
            if case.averaging and step == case.averaging.first:
                for sums in self._in_window, self._potentials, self._energies:
                    sums.fill(0)
            self._in_window += tallies
            for field in fields:
                self._potentials += self._electrodes.potentials(field, self._conductors) / 2

    def is_averaging(self, step: int) -> bool:
        """Return whether the step that starts here lies in the window of the averages."""
        window = self._case.averaging
        return window is not None and window.first <= step < window.last

    def histories(self, field: ElectricField) -> Arrays:
        """Return the histories that only an open run has, and each species' mass."""
        traffic, species = self._traffic, self._case.plasma.species
        totals = traffic.split(traffic.totals)
        numbers = totals.walls[:, :, [ABSORBED, EMITTED]] * self._weight[:, None]
        energies = totals.walls.sum(axis=0).swapaxes(0, 1) * self._energy
        found = {
            "energy_in": self._over_species(energies[ENERGY_IN]),
            "energy_out": self._over_species(energies[ENERGY_OUT]),
            "thinnings": np.log2(traffic.growth),
            "thinning_energy": self.thinning_energy.copy(),
        }
        present = traffic.populations * traffic.growth * self._weight
        for s, each in enumerate(species):
            found[f"{each.prefix}mass"] = present[s] * each.mass[self._own]
            found[f"{each.prefix}number"] = present[s]
            found[f"{each.prefix}born"] = numbers[-1, s, 1] - numbers[-1, s, 0]
            if self._case.gases:
                counts = totals.gases[self._species_of_processes == s].sum(axis=0) * self._weight[s]
                found[f"{each.prefix}collisions"] = counts[COLLISIONS]
                found[f"{each.prefix}collisions_beyond"] = counts[BEYOND]
            for w in self._walls:
                names = (f"walls/{WALL_NAMES[w]}/{each.prefix}{n}" for n in ("absorbed", "emitted"))
                found |= zip(names, numbers[w, s], strict=True)
        if floating := self._electrodes.floating:
            potentials = self._electrodes.potentials(field, floating)
            for w, *both in zip(floating, potentials, self._electrodes.charges(field), strict=True):
                found |= zip(
                    (f"walls/{WALL_NAMES[w]}/{n}" for n in ("potential", "charge")),
                    both,
                    strict=True,
                )
        return found

    def window_state(self) -> Arrays:
        """Return the sums over the window so far. This is collective."""
        self._energies += self._comm.sum(self._traffic.energies)
        self._traffic.energies.fill(0)
        found = {
            "tallies": self._in_window,
            "energies": self._energies,
            "potentials": self._potentials,
        }
        return {f"walls_{name}": values for name, values in found.items() if values.size}

    def counted_averages(self, step: int) -> Arrays:
        """Return the walls' and gases' averages, as (node, ...). This is collective."""
        case, window = self._case, self._case.averaging
        assert window
        self.window_state()
        steps = max(min(step, window.last) - window.first, 1)
        found = {
            f"walls/{WALL_NAMES[w]}/potential": sums / steps
            for w, sums in zip(self._conductors, self._potentials, strict=True)
        }
        tallies = self._traffic.split(self._in_window)
        if case.gases:
            lost = tallies.gases[:, ENERGY_LOST] * self._energy[self._species_of_processes]
            found["process_power"] = lost.T / (steps * case.schedule.dt)
        for w in self._walls:
            area = (case.box.volume / case.box.length[w // 2])[self._own]
            for s, (each, (low, high)) in enumerate(
                zip(case.plasma.species, window.energy_ranges, strict=True)
            ):
                folder, sums = f"walls/{WALL_NAMES[w]}/{each.prefix}", tallies.walls[w, s]
                number, counts = sums[ABSORBED] * self._weight[s], self._energies[w, s, :-1].T
                inside = counts.sum(axis=1)
                found[f"{folder}flux"] = number / (area * steps * case.schedule.dt)
                found[f"{folder}mean_energy"] = _ratio(sums[ENERGY_OUT] * self._energy[s], number)
                width = (high - low) / counts.shape[1]
                found[f"{folder}energy_distribution"] = _ratio(counts, width * inside[:, None])
                found[f"{folder}energy_outside"] = _ratio(sums[ABSORBED] - inside, sums[ABSORBED])
        return found
