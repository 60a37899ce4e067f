"""Advice on what single precision cannot resolve: a faint kick, and a slow drift."""

import numpy as np

from sgmpi.analysis.quality.resolution import of_species
from sgmpi.analysis.scales import is_uniform, seeded_field
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.kernels import units_in_cell

# A kick of this share of a velocity gives the field an error of about 0.05%. At a hundredth of it,
# most kicks are lost.
_FAINTEST_KICK = 1e-5
_FEWEST_UNITS = 50  # of position in a step, which round a drift by up to 1%
_REMEDY = 'set particles.precision = "double"'


def beyond_single_precision(case: Case) -> list[str]:
    """Return a line for each way in which single precision would spoil this case."""
    field = 0.0
    if case.settings.field.solver != "none" and not is_uniform(case):
        field = seeded_field(case) / case.mesh.volume**0.5
    found = []
    for species in case.plasma.species:
        speed = _typical_speed(case, species)
        if speed:
            found += _faint_kick(case, species, speed, field) + _slow_drift(case, species, speed)
    return found


def _typical_speed(case: Case, species: Species) -> float:
    """Return about how fast a species moves at the likeliest node, with what the fields give it."""
    node = case.chaos.central_node
    squares = (
        (each.mean_drift[node] ** 2 + each.mean_temperature[node] / species.mass[node]).max()
        for each in species.components
    )
    return float(max(max(squares) ** 0.5, species.speed_gain[node]))


def _faint_kick(case: Case, species: Species, speed: float, field: float) -> list[str]:
    node = case.chaos.central_node
    share = abs(species.charge[node]) / species.mass[node] * field * case.schedule.dt / speed
    if not 1e-14 < share < _FAINTEST_KICK:  # Anything less is no wave, but rounding.
        return []
    return [
        f"the seeded wave is faint for single precision: in a step it changes the velocity"
        f"{of_species(species)} by {share:.1g} of its size, and below {_FAINTEST_KICK:g} rounding "
        f"begins to spoil that; seed a stronger wave, or {_REMEDY}"
    ]


def _slow_drift(case: Case, species: Species, speed: float) -> list[str]:
    mesh = case.mesh
    units = [
        speed * case.schedule.dt / axis.spacing * units_in_cell(axis.particle_period)
        for axis in mesh.axes
        if axis.cells > 1
    ]
    if min(units, default=np.inf) >= _FEWEST_UNITS:
        return []
    return [
        f"the particles{of_species(species)} hardly move in a step: they go about "
        f"{min(units):.2g} of the units to which single precision rounds a position, and need "
        f"{_FEWEST_UNITS}; lengthen time.step, shorten the domain, or {_REMEDY}"
    ]
