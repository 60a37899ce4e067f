"""A case's own yardsticks, against which its results are judged."""

import numpy as np

from sgmpi.case import Case


def plasma_period(case: Case) -> float:
    """At the mean density."""
    density = case.plasma.mass.sum(axis=0) @ case.chaos.weights / case.mesh.volume
    return float(2 * np.pi / density**0.5)


def field_noise(case: Case) -> float:
    """The norm of the field of independent particles, at the heaviest node. Quiet is less."""
    if not case.settings.kinetic:
        return 0.0
    mass, count = case.plasma.mass.sum(axis=0).max(), case.settings.particles.count or 1
    return float(mass * (case.mesh.x.length / (12 * count)) ** 0.5)


def is_uniform(case: Case) -> bool:
    """Whether nothing seeds a wave, so that any field is noise or has grown from it."""
    plasma = case.plasma
    if any("x" in formula.variables for formula in plasma.formulas.values()):
        return False
    drifts = (plasma.at_nodes(key, f) for key, f in plasma.formulas.items() if "drift" in key)
    disturbed = (
        np.ptp(plasma.potential, axis=1).any()
        or abs(plasma.net_charge) > 1e-9 * plasma.highest_density
    )
    return not (case.mesh.walls and (disturbed or any(drift.any() for drift in drifts)))
