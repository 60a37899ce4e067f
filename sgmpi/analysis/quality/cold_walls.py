"""Advice on a cold species that meets a wall with an electric field across it.

A field E holds a species of temperature T in a layer about T / (q E) thick. The force on a particle
fades within the last half cell before a wall, so a layer that is thinner than that cannot form.
The density then rings from cell to cell instead.

The field at the wall is estimated from the case alone, to within a small factor.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.survey import Survey
from sgmpi.case import Case
from sgmpi.field.solvers import FourierSolver
from sgmpi.text import listed

_THINNEST_LAYER = 0.5  # in cells
_VACUUM = 0.01  # A density below this share of its peak counts as none.
_HARMLESS = 1e-3  # A field is harmless if this share of a wall cell's charge would screen it.
_DEEPEST_DROP = 5.0  # of the potential from a plasma into a vacuum, in temperatures

Wall = tuple[int, int]  # its axis, and the index of its cells along that axis: 0 or -1


class _Contact(NamedTuple):
    """A component that is too cold for the field at one wall."""

    layer: float  # the thickness of its layer, in cells
    width: float  # of a cell
    cause: str  # of the field


def cold_species_at_walls(case: Case) -> list[str]:
    """Return a line on each species whose density will ring at a wall, naming the walls."""
    if case.mesh.periodic or case.settings.open:  # There the force does not fade.
        return []
    survey = Survey(case)
    found: dict[str, dict[Wall, _Contact]] = {}
    for node in survey.nodes:
        for wall, (field, cause) in _NodePlasma(case, survey, node).wall_fields().items():
            width = float(case.box.spacing[wall[0], node])
            for index, component in enumerate(case.plasma.components):
                layer = _layer_in_cells(case, survey, node, index, wall, field)
                if layer < _THINNEST_LAYER:
                    species = case.plasma.species[case.plasma.species_of[index]]
                    name = f"species {species.name}" if species.name else component.name
                    contacts = found.setdefault(name, {})
                    if wall not in contacts or layer < contacts[wall].layer:
                        contacts[wall] = _Contact(layer, width, cause)
    return [_message(case, name, contacts) for name, contacts in found.items()]


def _message(case: Case, name: str, contacts: dict[Wall, _Contact]) -> str:
    units, mesh = case.settings.user_units, case.mesh
    places = []
    for axis, side in sorted(contacts, key=lambda wall: (wall[0], -wall[1])):
        end = mesh.axes[axis].high if side else mesh.axes[axis].low
        places.append(f"{mesh.names[axis]} = {units.length(end, '.4g')}")
    walls, them = ("walls", "them") if len(places) > 1 else ("wall", "it")
    worst = min(contacts.values())
    remedy = "Give it a temperature"
    if worst.layer > 0:
        enough = units.length(worst.layer * worst.width / _THINNEST_LAYER, ".1g")
        remedy = f"Use cells under about {enough} wide (domain.cells), make it warmer"
    return (
        f"{name} is cold and meets the {walls} at {listed(places)}, with a field across {them} "
        f"from {worst.cause}. Its layer there is thinner than half a cell, so its density will "
        f"ring in the nearest cells. {remedy}, or keep it away from the {walls}. A wall that "
        'stands for a plane of symmetry should say so, with potential = "symmetry" in [walls]'
    )


def _layer_in_cells(
    case: Case, survey: Survey, node: int, index: int, wall: Wall, field: float
) -> float:
    """Return the thinnest layer in which a field holds one component at a wall.

    It is infinite if the component is not at the wall, or if the field is too weak to matter.
    """
    axis, side = wall
    component = case.plasma.components[index]
    charge = abs(case.plasma.charges[index, node])
    width = case.box.spacing[axis, node]
    cells = survey.mesh.plane(axis, slice(-2, None) if side else slice(2))
    density = survey.profile(component.density, node)
    present = density[cells] > _VACUUM * density.max()
    if not (charge and present.any()) or case.mesh.shape[axis] == 1:
        return math.inf
    if field <= _HARMLESS * charge * density[cells].max() * width:
        return math.inf
    # A drift across the wall carries particles out of the layer, as heat does.
    energy = survey.profile(component.temperature[axis], node)[cells]
    if axis < len(component.drift):
        drift = survey.profile(component.drift[axis], node)[cells]
        energy = energy + case.plasma.masses[index, node] * drift**2
    return float(energy[present].min() / (charge * field * width))


class _NodePlasma:
    """The initial plasma at one node, as far as it sets the field at the walls."""

    def __init__(self, case: Case, survey: Survey, node: int) -> None:
        self._case = case
        self._survey = survey
        self._node = node
        self._mesh = survey.mesh_at(node)
        self._charge = np.zeros(self._mesh.shape) + survey.fixed_charge(node)
        self._pressure = np.zeros(self._mesh.shape)
        positive, negative = np.zeros((2, *self._mesh.shape))
        for component, charge in zip(
            case.plasma.components, case.plasma.charges[:, node], strict=True
        ):
            density = survey.profile(component.density, node)
            self._charge += charge * density
            positive += max(charge, 0) * density
            negative += max(-charge, 0) * density
            if charge:
                temperatures = [survey.profile(key, node) for key in component.temperature]
                self._pressure += density * np.mean(temperatures, axis=0)
        self._carriers = np.maximum(positive, negative)  # the charge density that can move

    def wall_fields(self) -> dict[Wall, tuple[float, str]]:
        """Return the strongest field across each wall, and what makes it."""
        mesh, survey, node = self._mesh, self._survey, self._node
        causes: dict[Wall, list[tuple[float, str]]] = {}
        for axis in range(mesh.dimensions):
            if not mesh.axes[axis].walled:
                continue
            applied = abs(survey.applied_field(axis, node))
            for side in 0, -1:
                causes[axis, side] = [(applied[mesh.plane(axis, side)].max(), "field.electric")]
        has_field = self._case.settings.field.solver != "none"
        if has_field and mesh.has_conductors and self._carriers.any():
            for wall, own in self._fields_of_charges().items():
                causes[wall] += own
        return {wall: max(each) for wall, each in causes.items()}

    def _fields_of_charges(self) -> dict[Wall, list[tuple[float, str]]]:
        """Return the fields that Poisson's equation gives each wall, at once or after screening."""
        mesh = self._mesh
        potential = FourierSolver(mesh).solve(self._charge[None] * mesh.x.spacing**2)[0]
        walls = self._survey.wall_potentials(self._node)
        # The plasma floats near the mean potential of the walls.
        floating = np.mean([each.mean(axis=1, keepdims=True) for each in walls.values()], axis=0)
        fields = {}
        for (axis, side), given in walls.items():
            spacing, length = mesh.axes[axis].spacing, mesh.axes[axis].length
            of_charge = abs(potential[mesh.plane(axis, side)]).max() / (spacing / 2)
            bias = 2 * abs(given - floating).max()
            if bias < 1e-12 * abs(given).max():
                bias = 0.0
            applied = self._survey.applied_field(axis, self._node)
            driven = abs(applied.sum(axis=1 + axis)).max() * spacing
            fields[axis, side] = [
                (of_charge, "the plasma's net charge"),
                (self._screened(self._ambipolar_voltage(axis), axis), "the uneven plasma"),
                (max(self._screened(bias, axis), bias / length), "field.potential"),
                (self._screened(driven, axis), "field.electric"),
            ]
        return fields

    def _ambipolar_voltage(self, axis: int) -> float:
        """Return the voltage that holds the uneven pressure, as far as the walls of an axis see it.

        They see none of a pressure that varies only along that axis and is its own mirror image.
        """
        differences = [abs(self._pressure - np.flip(self._pressure, axis)).max()]
        for other in range(self._mesh.dimensions):
            if other != axis:
                differences.append(np.ptp(self._pressure, axis=other).max())
        # The voltage is the integral of dp / (q n), which the logarithmic mean of n gives.
        peak = self._carriers.max()
        drop = -math.log(max(self._carriers.min() / peak, math.exp(-_DEEPEST_DROP)))
        mean = peak * -math.expm1(-drop) / drop if drop else peak
        return float(max(differences) / mean)

    def _screened(self, voltage: float, axis: int) -> float:
        """Return the field of a voltage that falls across the two sheaths and any vacuum."""
        peak = self._carriers.max()
        debye_length = math.sqrt(self._pressure.max()) / peak
        sheaths = max(2 * debye_length, self._case.box.spacing[axis, self._node])
        emptied = math.sqrt(voltage / (2 * peak))  # A high voltage drives the plasma back.
        vacuum = (self._carriers < _VACUUM * peak).mean(axis=axis).min()
        return float(voltage / (sheaths + emptied + vacuum * self._mesh.axes[axis].length))
