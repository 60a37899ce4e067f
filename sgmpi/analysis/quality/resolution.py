"""Advice on a step or a mesh that is too coarse for the plasma or for the applied fields."""

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.case.reading.synonyms import SCALING

UNSTABLE_RADIANS = 2  # of the plasma oscillation in a step
_MOST_RADIANS = 0.5  # of any oscillation in a step
_HUGE_DENSITY = 1e6  # A higher one was probably given in SI or cgs units.


def radians_per_step(case: Case) -> float:
    """Return the phase by which the fastest plasma oscillation advances in a step.

    It is zero for a neutral gas.
    """
    if case.settings.field.solver == "none":
        return 0.0
    return case.plasma.plasma_frequency * case.schedule.dt


def of_species(species: Species) -> str:
    """Return words such as " of ion" for a message, or nothing if the species has no name."""
    return f" of {species.name}" if species.name else ""


def unresolved_scales(case: Case) -> list[str]:
    """Return a line on each time or length of the case that its step or its mesh misses."""
    radians = radians_per_step(case)
    lines = []
    if case.settings.open:  # Its plasma is only estimated, and has advice of its own.
        lines += _fast_gyration(case) + _fast_applied_fields(case)
    elif case.settings.kinetic:
        lines += _long_step(case) + _fast_gyration(case) + _fast_applied_fields(case)
        if radians:
            lines += _wide_cells(case)
    # With [units], the notes on forgotten units name the key instead.
    density = case.plasma.highest_density
    suspect = density > _HUGE_DENSITY and not case.settings.units
    if suspect and (lines or radians > UNSTABLE_RADIANS):
        lines.insert(0, f"a density of {density:.3g} may be in the wrong units: {SCALING}")
    return lines


def _long_step(case: Case) -> list[str]:
    units = case.settings.user_units
    dt = case.schedule.dt
    radians = radians_per_step(case)
    if radians > _MOST_RADIANS:
        frequency = units.frequency(radians / dt, ".3g")
        return [
            f"time.step is too long for the plasma frequency, {frequency}: "
            f"their product is {radians:.3g}, inaccurate above 0.5 and unstable above 2"
        ]
    longest = max((axis.length for axis in case.mesh.axes if axis.cells > 1), default=np.inf)
    if radians and case.plasma.speed * dt > 1.5 * longest:
        line = (
            f"time.step is too long for speeds of up to {units.speed(case.plasma.speed, '.3g')}: "
            "particles cross the whole domain in a step"
        )
        if not case.settings.units:
            line += ". Speeds are in thermal speeds of a plasma of temperature 1"
        return [line]
    return []


def _fast_gyration(case: Case) -> list[str]:
    lines = []
    for species in case.plasma.species:
        frequency = (case.applied.strength * abs(species.charge) / species.mass).max()
        radians = frequency * case.schedule.dt
        if radians > _MOST_RADIANS:
            lines.append(
                f"time.step is too long for the gyrofrequency{of_species(species)}, "
                f"{case.settings.user_units.frequency(frequency, '.3g')}: "
                f"their product is {radians:.3g}. Above 0.5 the orbits come out too small, "
                "though energy and the E x B drift stay right"
            )
    return lines


def _fast_applied_fields(case: Case) -> list[str]:
    # This is the error of the midpoint rule for a sine that advances so far in a step.
    tolerated = _MOST_RADIANS**2 / 24
    return [
        f"time.step is too long for {key}: it changes so fast that its value in the "
        f"middle of each step is {share:.0%} off its mean over that step"
        for key, share in case.applied.missed_by_the_step.items()
        if share > tolerated
    ]


def _wide_cells(case: Case) -> list[str]:
    mesh = case.mesh
    units = case.settings.user_units
    # An axis of one cell has no field along it. The widths are indexed by (axis, node).
    widths = np.where(np.array(mesh.shape)[:, None] > 1, case.box.spacing, 0)
    lines = []
    for species in case.plasma.species:
        excess = np.where(widths > species.debye_length, widths / (species.debye_length + 1e-99), 0)
        if excess.any():
            axis, node = np.unravel_index(excess.argmax(), excess.shape)
            along = f" along {mesh.names[axis]}" if mesh.dimensions > 1 else ""
            width = units.length(widths[axis, node], ".3g")
            debye_length = units.length(species.debye_length[node], ".3g")
            lines.append(
                f"cells are {width} wide{along}, more than the Debye length{of_species(species)}, "
                f"{debye_length}, so the mesh may heat the plasma: see domain.cells"
            )
    return lines
