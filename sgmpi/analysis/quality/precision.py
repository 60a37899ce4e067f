"""Advice on what single precision cannot resolve: a faint kick, a slow turn, and a slow drift."""

from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.resolution import of_species
from sgmpi.analysis.quality.survey import Survey
from sgmpi.analysis.scales import initial_field, is_uniform
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.kernels import units_in_cell

# A kick of this share of a velocity gives the field an error of about 0.05%. At a hundredth of it,
# most kicks are lost.
_FAINTEST_KICK = 1e-5
_NO_KICK = 1e-14  # A smaller share comes from the rounding of the case's own formulas.
_SMALLEST_TURN = 1e-6  # in radians
_FEWEST_UNITS = 50  # of position in a step, which round a drift by up to 1%
_TIMES = 256  # at which the applied fields are looked at
_REMEDY = 'set particles.precision = "double"'


class _Field(NamedTuple):
    """One cause of an electric field, with that field's root mean square over the box."""

    size: float
    name: str
    remedy: str
    uniform: bool = False


def beyond_single_precision(case: Case) -> list[str]:
    """Return a line for each way in which single precision would spoil this case."""
    survey, central = Survey(case, _TIMES), case.chaos.central_node
    # An uncertain wave or field is mostly at its faintest at the first node or at the last.
    nodes = dict.fromkeys([central, 0, case.chaos.nodes - 1])
    fields = {node: _fields(case, survey, node) for node in nodes}
    found = []
    for species in case.plasma.species:
        kicks = [line for node in nodes for line in _faint_kick(case, species, node, fields[node])]
        turns = [line for node in nodes for line in _slow_turn(case, species, node)]
        found += kicks[:1] + turns[:1] + _slow_drift(case, species)
    return found


def _fields(case: Case, survey: Survey, node: int) -> list[_Field]:
    """Return the electric fields that the case seeds or applies at a node."""
    fields: list[_Field] = []
    if case.settings.open:  # Its sheaths and its noise are never faint.
        return fields
    if case.settings.field.solver != "none" and not is_uniform(case):
        seeded = initial_field(case, node) / case.mesh.volume**0.5
        size = float(np.hypot(seeded, _stirred_by_walls(case, node)))
        fields.append(_Field(size, "the seeded wave", "seed a stronger wave"))
    if case.applied.biased:
        size = _wall_field(case, survey, node)
        fields.append(_Field(size, "field.potential", "apply a higher voltage"))
    if keys := case.applied.electric:
        parts = (survey.applied_field(axis, node) for axis in range(len(keys)))
        squares = sum((part**2).reshape(len(part), -1).mean(axis=1) for part in parts)
        uniform = case.mesh.periodic and not case.plasma.formulas.axes(*keys)
        size = _peak(np.sqrt(squares))
        fields.append(_Field(size, "field.electric", "apply a stronger field", uniform))
    return fields


def _stirred_by_walls(case: Case, node: int) -> float:
    """Return about the field that comes of a uniform drift into a wall."""
    walls = [a for a, axis in enumerate(case.mesh.axes) if axis.walled]
    plasma = case.plasma
    energies = (
        mass[node] * each.number[node] * (each.mean_drift[node, walls] ** 2).sum()
        for each, mass in zip(plasma.components, plasma.masses, strict=True)
    )
    return float(sum(energies) / case.box.volume[node]) ** 0.5


def _wall_field(case: Case, survey: Survey, node: int) -> float:
    """Return about the field that the walls' potentials make in the plasma."""
    voltage = _peak(np.ptp(np.hstack(list(survey.wall_potentials(node).values())), axis=1))
    walled = (axis for axis in case.box.meshes[node].axes if axis.conducting)
    gap = min(walled, key=lambda axis: axis.length)
    # The plasma confines the field to a sheath at each wall, where it is the stronger for that.
    sheath = max(min(each.debye_length[node] for each in case.plasma.species), gap.spacing)
    return voltage / min(gap.length, 2 * (sheath * gap.length) ** 0.5)


def _peak(sizes: np.ndarray) -> float:
    """Return the greatest of a field's sizes at the survey's times.

    If only one or two times come near it, they may lie in the tail of a pulse of any height. The
    result is then infinite, so that the pulse is not called faint.
    """
    *_, third, _, first = np.sort(np.resize(sizes, max(sizes.size, 3)))
    return float(first) if third >= first / 10 else np.inf


def _typical_speed(species: Species, node: int) -> float:
    """Return about how fast a species moves at a node, with what the fields give it."""
    squares = (
        (each.mean_drift[node] ** 2 + each.mean_temperature[node] / species.mass[node]).max()
        for each in species.components
    )
    thermal = species.hottest[node] / species.mass[node]  # A source's counts too.
    return float(max(max([thermal, *squares]) ** 0.5, species.speed_gain[node]))


def _own_step(case: Case, species: Species) -> float:
    index = case.plasma.species.index(species)
    return case.schedule.dt * (case.populations.subcycles[index] if case.populations else 1)


def _where(case: Case, node: int) -> str:
    return "" if node == case.chaos.central_node else " at some nodes"


def _faint_kick(case: Case, species: Species, node: int, fields: list[_Field]) -> list[str]:
    speed = _typical_speed(species, node)
    if not (speed and species.charge[node]):
        return []
    per_field = abs(species.charge[node]) / species.mass[node] * case.schedule.dt / speed
    acting = [each for each in fields if each.size * per_field > _NO_KICK]
    if not acting:
        return []
    # A strong wave makes the rounding random, so that a fainter field still acts on average. A
    # uniform field is rounded alike at every step, and is no such help.
    field = max(acting, key=lambda each: (not each.uniform, each.size))
    share = field.size * per_field
    if share >= _FAINTEST_KICK:
        return []
    return [
        f"{field.name} is faint for single precision{_where(case, node)}: in a step it changes "
        f"the velocity{of_species(species)} by {share:.1g} of its size, and below "
        f"{_FAINTEST_KICK:g} rounding begins to spoil that; {field.remedy}, or {_REMEDY}"
    ]


def _slow_turn(case: Case, species: Species, node: int) -> list[str]:
    frequency = case.applied.strength[node] * abs(species.charge[node]) / species.mass[node]
    radians = frequency * _own_step(case, species)
    if not _NO_KICK < radians < _SMALLEST_TURN:
        return []
    return [
        f"field.magnetic is faint for single precision{_where(case, node)}: in a step it turns "
        f"the velocity{of_species(species)} by {radians:.1g} radians, and below "
        f"{_SMALLEST_TURN:g} rounding begins to spoil that; lengthen time.step, or {_REMEDY}"
    ]


def _slow_drift(case: Case, species: Species) -> list[str]:
    speed = _typical_speed(species, case.chaos.central_node)
    units = [
        speed * _own_step(case, species) / axis.spacing * units_in_cell(axis.particle_period)
        for axis in case.mesh.axes
        if axis.cells > 1
    ]
    if not speed or min(units, default=np.inf) >= _FEWEST_UNITS:
        return []
    return [
        f"the particles{of_species(species)} hardly move in a step: they go about "
        f"{min(units):.2g} of the units to which single precision rounds a position, and need "
        f"{_FEWEST_UNITS}; lengthen time.step, shorten the domain, or {_REMEDY}"
    ]
