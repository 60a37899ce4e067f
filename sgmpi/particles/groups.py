"""Groups: the components that are summed together in each cell. Each species is one."""

import math

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.kernels.tiles import Components


def _velocity_unit(case: Case, species: Species, count: int) -> float:
    """One that makes its velocities near 1. It is a power of two, which converts exactly."""
    speed = max(species.speed / 4, species.top_speed / 64)
    hottest = max(each.speed * math.sqrt(each.mass.min()) for each in case.plasma.species)
    if case.settings.field.solver != "none":
        # The particles' own noise stirs a cold plasma, and a hot species may heat a cold one.
        noise = max(axis.length / math.sqrt(count) + axis.spacing for axis in case.mesh.axes)
        stirring = noise * math.sqrt(case.plasma.highest_density) * abs(species.charge).max()
        speed = max(speed, max(stirring, hottest) / math.sqrt(species.mass.min()) / 4)
    if case.collisions.binary:  # another species may heat it, or drag it along
        drift = max(abs(each.mean_drift).max() for each in case.plasma.components)
        speed = max(speed, hottest / math.sqrt(species.mass.min()) / 4, drift / 32)
    return 2.0 ** math.ceil(math.log2(speed))


class Groups:
    """Tables over the groups have a row for each group and node, the node running faster."""

    def __init__(self, case: Case, counts: list[int]) -> None:
        plasma, nodes = case.plasma, case.chaos.nodes
        self.of = plasma.species_of  # each component's group
        self.count = int(self.of.max()) + 1
        self._members = np.arange(self.count)[:, None] == self.of
        first = self._members.argmax(axis=1)
        units = [_velocity_unit(case, each, sum(counts)) for each in plasma.species]
        self.units = np.array(units)[plasma.species_of]  # of velocity, for each component

        # For each row.
        self.number = self.summed(plasma.number)
        self.mass, self.unit = plasma.masses[first].ravel(), np.repeat(self.units[first], nodes)
        self.particles = np.repeat(self._members @ counts, nodes)

        # With no field to solve for, all count as 1: their density still tells of the order.
        charge = plasma.number * (1 if case.settings.field.solver == "none" else plasma.charges)
        self.net_charge, self.all_charge = charge.sum(axis=0), abs(charge).sum(axis=0) + 1e-300
        row = self.of[:, None] * nodes + np.arange(nodes)
        self.share = plasma.number / np.maximum(self.number[row], 1e-300)  # (component, node)
        self.components = Components(
            weight=self.share / np.c_[counts],
            charge=charge / self.all_charge / np.c_[counts],
            row=row,
            courant=np.ascontiguousarray(self.units[:, None, None] / case.box.spacing.T),
        )

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From (..., component, node) to (..., row)."""
        each = [values[..., members, :].sum(axis=-2) for members in self._members]
        return np.concatenate(each, axis=-1)
