"""Words on speeds near that of light, which only a case with [units] can know of."""

import math

import numpy as np

from sgmpi.analysis.quality.survey import Survey
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.case.physics.component import Component
from sgmpi.case.physics.species import Species
from sgmpi.case.units import LIGHT_SPEED
from sgmpi.output.storage import hdf5

_FASTEST = 0.15  # of the speed of light; a particle's mass has then grown by over 1%


def speeds_near_light(case: Case) -> list[str]:
    """Return a line on each species that is too fast for Newton's laws, naming the cause."""
    if not case.settings.units:
        return []
    survey = Survey(case)
    lines = []
    for species in case.plasma.species:
        cause, speed = _foreseen_speed(case, survey, species)
        if speed > _FASTEST * _light(case):
            lines.append(f"{cause} gives {_particles(species)} {_too_fast(case, speed)}")
    return lines


def speeds_reached(case: Case, file: ResultFile) -> list[str]:
    """Return a line on each species that became too fast in a run, unless the advice foresaw it.

    Heating by a resonance, for example, cannot be told from the case alone.
    """
    if not case.settings.units:
        return []
    limit = _FASTEST * _light(case)
    lines = []
    for species in case.plasma.species:
        speed = _highest_rms_speed(case, file, species)
        if speed > limit and _foreseen_speed(case, Survey(case), species)[1] <= limit:
            lines.append(
                f"{_particles(species)} reached a root mean square speed of "
                f"{_too_fast(case, speed)}"
            )
    return lines


def _light(case: Case) -> float:
    """Return the speed of light in the normalised units of a case that has [units]."""
    assert case.settings.units
    return LIGHT_SPEED / case.settings.units.si.thermal_speed


def _particles(species: Species) -> str:
    return f"the particles of {species.name}" if species.name else "the particles"


def _too_fast(case: Case, speed: float) -> str:
    return (
        f"about {case.settings.user_units.speed(speed, '.2g')}, or {speed / _light(case):.2g} "
        "times the speed of light, and sgmpi is not relativistic"
    )


def _highest_rms_speed(case: Case, file: ResultFile, species: Species) -> float:
    """Return a species' highest root mean square speed, at any node and time of the history."""
    names = f"{species.prefix}kinetic_energy", f"{species.prefix}mass"
    highest = 0.0
    for rows in hdf5.pieces(file.rows("history"), 64 * case.chaos.nodes):
        energy, mass = file.read("history", *names, rows=rows)
        known = np.isfinite(energy) & (mass > 0)
        highest = max(highest, (2 * energy[known] / mass[known]).max(initial=0))
    return math.sqrt(highest)


def _foreseen_speed(case: Case, survey: Survey, species: Species) -> tuple[str, float]:
    """Return the key of the case that gives a species its highest speed, and that speed."""
    speeds = [
        each
        for node in survey.nodes
        for index in species.indices
        for each in _speeds(case, survey, node, index).items()
    ]
    if case.settings.open and case.settings.biased:  # It may have no component at the start.
        squares = 2 * abs(species.charge) / species.mass * case.applied.voltage
        speeds.append(("the walls' potential", math.sqrt(squares.max())))
    return max(speeds, key=lambda each: each[1], default=("", 0.0))


def _speeds(case: Case, survey: Survey, node: int, index: int) -> dict[str, float]:
    """Return the highest speed that each key of the case gives one component of the plasma."""
    component = case.plasma.components[index]
    if not component.number[node]:
        return {}
    mass = case.plasma.masses[index, node]
    charge_to_mass = abs(case.plasma.charges[index, node]) / mass
    speeds = _first_speeds(component, survey, node, mass)
    if case.settings.biased:
        potentials = np.hstack(list(survey.wall_potentials(node).values()))
        voltage = np.ptp(potentials, axis=1).max()
        speeds["field.potential"] = math.sqrt(2 * charge_to_mass * voltage)
    if case.applied.electric:
        axes = range(len(case.applied.electric))
        gains = (_gain_from_field(case, survey, node, axis, charge_to_mass) for axis in axes)
        speeds["field.electric"] = math.hypot(*gains)
        own = case.plasma.species_of[index]
        if case.gases and own in case.gases.held_back:
            speeds["field.electric"] = case.plasma.species[own].initial_speed / 3
    return speeds


def _first_speeds(component: Component, survey: Survey, node: int, mass: float) -> dict[str, float]:
    """Return the highest speeds at t = 0 from a component's drift, and from its spread about it."""
    density = survey.profile(component.density, node)
    weight = density > 0 if density.any() else 1
    temperatures = np.array([survey.profile(key, node) for key in component.temperature])
    thermal_squares = np.maximum(temperatures, 0) / mass
    drifts = [survey.profile(key, node) for key in component.drift]
    drift_square = np.square(drifts).sum(axis=0)
    if component.distribution:
        cause = f"{component.name}.distribution"
        own_square = np.tensordot(component.outline["square"][node], thermal_squares, axes=1)
        own_mean = component.outline["mean"][node, 0] * np.sqrt(thermal_squares[0])
        # The distribution's own mean velocity may cancel the drift.
        total = np.maximum(own_square + 2 * own_mean * drifts[0] + drift_square, 0)
        squares = np.minimum(own_square, total), np.minimum(drift_square, total)
    else:
        cause = f"{component.name}.temperature"
        squares = 3 * thermal_squares.max(axis=0), drift_square
    own, drift = (math.sqrt((square * weight).max()) for square in squares)
    return {cause: own, f"{component.name}.drift": drift}


def _gain_from_field(
    case: Case, survey: Survey, node: int, axis: int, charge_to_mass: float
) -> float:
    """Return the speed that one component of the applied electric field gives a particle."""
    field = survey.applied_field(axis, node)
    mesh = survey.mesh_at(node)
    # The gain is limited by the time for which the field pushes one way.
    if (field.min(axis=0) * field.max(axis=0) < 0).any():
        gain = charge_to_mass * case.applied.impulse
    else:
        gain = charge_to_mass * abs(field.mean(axis=0)).max() * survey.duration
    # It is also limited by the voltage along the path, unless a mean field pushes without end.
    if axis < mesh.dimensions:
        voltage = np.ptp(np.cumsum(field, axis=1 + axis), axis=1 + axis).max()
        limit = math.sqrt(2 * charge_to_mass * voltage * mesh.axes[axis].spacing)
        if mesh.axes[axis].periodic:
            mean = abs(field.mean(axis=(0, 1 + axis))).max()
            limit = max(limit, charge_to_mass * mean * survey.duration)
        gain = min(gain, limit)
    # Across a magnetic field, a particle that starts at rest reaches twice the E x B drift.
    strength = case.applied.strength[node]
    if strength:
        along = abs(case.applied.magnetic[node, axis]) / strength
        gain = min(gain, along * gain + 2 * abs(field).max() / strength)
    return float(gain)
