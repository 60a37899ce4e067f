"""Advice on speeds near that of light, which only a case with [units] can know of."""

import math

import numpy as np

from sgmpi.analysis.quality.survey import Survey
from sgmpi.case import Case
from sgmpi.case.units import LIGHT_SPEED

_FASTEST = 0.15  # of the speed of light; a particle's mass has then grown by over 1%


def speeds_near_light(case: Case) -> list[str]:
    """Return a line on each species that is too fast for Newton's laws, naming the cause."""
    if not case.settings.units:
        return []
    light = LIGHT_SPEED / case.settings.units.si.thermal_speed
    survey = Survey(case)
    lines = []
    for species in case.plasma.species:
        speeds = [
            each
            for node in survey.nodes
            for index in species.indices
            for each in _speeds(case, survey, node, index).items()
        ]
        cause, speed = max(speeds, key=lambda each: each[1], default=("", 0.0))
        if speed > _FASTEST * light:
            whose = f"the particles of {species.name}" if species.name else "the particles"
            lines.append(
                f"{cause} gives {whose} about {case.settings.user_units.speed(speed, '.2g')}, "
                f"or {speed / light:.2g} times the speed of light, and sgmpi is not relativistic"
            )
    return lines


def _speeds(case: Case, survey: Survey, node: int, index: int) -> dict[str, float]:
    """Return the highest speed that each key of the case gives one component of the plasma."""
    component = case.plasma.components[index]
    if not component.number[node]:
        return {}
    mass = case.plasma.masses[index, node]
    charge_to_mass = abs(case.plasma.charges[index, node]) / mass
    density = survey.profile(component.density, node)
    weight = density > 0 if density.any() else 1
    temperature = np.max([survey.profile(key, node) for key in component.temperature], axis=0)
    drift = np.linalg.norm([survey.profile(key, node) for key in component.drift], axis=0)
    speeds = {
        f"{component.name}.temperature": math.sqrt(3 * max((temperature * weight).max(), 0) / mass),
        f"{component.name}.drift": float((drift * weight).max()),
    }
    if case.settings.biased:
        potentials = np.hstack(list(survey.wall_potentials(node).values()))
        voltage = np.ptp(potentials, axis=1).max()
        speeds["field.potential"] = math.sqrt(2 * charge_to_mass * voltage)
    if case.applied.electric:
        axes = range(len(case.applied.electric))
        gains = (_gain_from_field(case, survey, node, axis, charge_to_mass) for axis in axes)
        speeds["field.electric"] = math.hypot(*gains)
    return speeds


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
