"""The species' numbers, masses and units of velocity, arranged as the kernels' tables need them."""

import functools
import math

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.kernels.particle_arrays import Components


def _velocity_unit(case: Case, species: Species, count: int) -> float:
    """Return a unit in which the species' velocities stay near 1, in a run of `count` particles.

    It is a power of two, so converting to it and back is exact.
    """
    speed = max(species.speed / 4, species.top_speed / 64)
    hottest = max(each.speed * math.sqrt(each.mass.min()) for each in case.plasma.species)
    if case.settings.field.solver != "none":
        # The particles' own noise stirs a cold plasma, and a hot species may heat a cold one.
        noise = max(axis.length / math.sqrt(count) + axis.spacing for axis in case.mesh.axes)
        stirring = noise * math.sqrt(case.plasma.highest_density) * abs(species.charge).max()
        speed = max(speed, max(stirring, hottest) / math.sqrt(species.mass.min()) / 4)
    if case.collisions.binary:  # Another species may heat this one, or drag it along.
        drift = max((abs(each.mean_drift).max() for each in case.plasma.components), default=0)
        speed = max(speed, hottest / math.sqrt(species.mass.min()) / 4, drift / 32)
    return 2.0 ** math.ceil(math.log2(speed))


class SpeciesConstants:
    """The constants of each species and component, at each node.

    The components of a species are summed together in each cell. Those sums have a row for each
    species and node, with the node running faster. "Row" below means one of these.

    Parameters
    ----------
    counts
        The number of simulation particles in each component.
    nodes
        The nodes that the arrays cover, by default all.

    Attributes
    ----------
    own
        The same nodes, as a slice of the case's arrays.
    largest_weight
        The largest weight of a particle at any node of the case, which sets the units of the sums.
    count
        The number of species.
    members
        For each species, the indices of its components.
    species_of, units
        For each component, the index of its species and its unit of velocity.
    number, mass, row_units, particles
        For each row: the physical number, the mass of one physical particle, the unit of velocity,
        and the number of simulation particles.
    share
        Each component's share of its species' number, indexed by (component, node).
    net_charge, absolute_charge
        For each node, the sum of the components' charges, and the sum of their magnitudes.
    components
        The constants that the kernels read.
    """

    def __init__(self, case: Case, counts: list[int], nodes: range | None = None) -> None:
        plasma = case.plasma
        self.nodes = nodes = nodes or range(case.chaos.nodes)
        self.own = own = slice(nodes.start, nodes.stop)
        # An open run has one population for each species, which stands in for its components.
        self.species_of, numbers = plasma.species_of, plasma.number
        if case.populations:
            self.species_of, numbers = np.arange(len(counts)), case.populations.weight * counts[0]
        charges = np.array([each.charge for each in plasma.species])[self.species_of]
        self.count = int(self.species_of.max()) + 1
        self._is_member = np.arange(self.count)[:, None] == self.species_of  # (species, component)
        first_member = self._is_member.argmax(axis=1)
        self.members = [np.flatnonzero(each) for each in self._is_member]
        units = [_velocity_unit(case, each, sum(counts)) for each in plasma.species]
        self.units = np.array(units)[self.species_of]

        self.number = self.sum_by_species(numbers[:, own])
        self.mass = np.array([each.mass[own] for each in plasma.species]).ravel()
        self.row_units = np.repeat(self.units[first_member], len(nodes))
        self.particles = np.repeat(self._is_member @ counts, len(nodes))

        # With no field to solve for, every charge counts as 1. The deposit is then the number
        # density, which still shows whether the order of the expansion is enough.
        charge = numbers * (1 if case.settings.field.solver == "none" else charges)
        self.net_charge = charge.sum(axis=0)[own]
        self.absolute_charge = abs(charge).sum(axis=0)[own] + 1e-300
        self._first = self.number, self.absolute_charge
        of_species = self.sum_by_species(numbers).reshape(self.count, -1)[self.species_of]
        share = numbers / np.maximum(of_species, 1e-300)
        particles = np.array(counts)[:, None]
        self.largest_weight = (share / particles).max()
        self.share = share[:, own]
        self.components = Components(
            weight=self.share / particles,
            charge=charge[:, own] / self.absolute_charge / particles,
            species_row=self.species_of[:, None] * len(nodes) + np.arange(len(nodes)),
            courant=np.ascontiguousarray(self.units[:, None, None] / case.box.spacing.T[own]),
        )

    def grow_weights(self, factors: np.ndarray) -> None:
        """Make each node's particles stand for so many times as many as they did at first."""
        number, charge = self._first
        self.number, self.absolute_charge = number * np.tile(factors, self.count), charge * factors

    def sum_by_species(self, values: np.ndarray) -> np.ndarray:
        """Sum an array (..., component, node) over each species' components, giving (..., row)."""
        by_component = np.moveaxis(values, -2, 0)
        sums = [functools.reduce(np.add, by_component[members]) for members in self._is_member]
        return np.concatenate(sums, axis=-1)
