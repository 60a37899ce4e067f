"""The sizes of the terms that a case's quantities are summed from, which set their rounding."""

from sgmpi.case import Case


class NaturalSizes:
    """Upper estimates for the field of a case, and for one of its species or all of them.

    A quantity's own mean is no guide to its rounding. Opposite momenta or charges cancel, and
    their errors stay.
    """

    def __init__(self, case: Case, species_prefix: str) -> None:
        """An empty `species_prefix` adds up the sizes of all species."""
        plasma, self.length, self.volume = case.plasma, case.mesh.length, case.mesh.volume
        strongest = max(abs(each.charge).max() for each in plasma.species) or 1e-300
        self.charge_density = plasma.highest_density * strongest
        wall_field = abs(case.applied.wall_potentials).max() / self.length
        self.field = self.charge_density * self.length + wall_field
        self.field_energy = self.field**2 * self.volume

        self.density = self.speed = self.temperature = 0.0
        self.mass = self.momentum = self.kinetic_energy = 0.0
        for species in plasma.species:
            if species_prefix not in ("", species.prefix):
                continue
            particle_mass, density = species.mass.max(), species.highest_density.max()
            speed = species.speed
            if case.settings.field.solver != "none":  # The bare charge could add this much.
                speed += (self.charge_density / particle_mass) ** 0.5 * self.length
            mass = particle_mass * density * self.volume
            self.density += density
            self.speed += speed
            self.temperature += particle_mass * species.speed**2
            self.mass += mass
            self.momentum += mass * speed
            self.kinetic_energy += mass * speed**2
        self.total_energy = self.kinetic_energy + self.field_energy
