"""A case's own yardsticks, against which its results are judged."""

import functools

import numpy as np

from sgmpi.case import Case
from sgmpi.field.solvers import FourierSolver


def plasma_period(case: Case) -> float:
    """At the mean density."""
    density = case.plasma.mass.sum(axis=0) @ case.chaos.weights / case.mesh.volume
    return float(2 * np.pi / density**0.5)


def field_noise(case: Case) -> float:
    """The norm of the field of independent particles, at the heaviest node. Quiet is less."""
    if not case.settings.kinetic:
        return 0.0
    mass, count = case.plasma.mass.sum(axis=0).max(), case.settings.particles.count or 1
    mesh = case.mesh
    # Each wave has the same noise in its charge. The shape smooths away the shorter half.
    numbers = (np.arange(-n, n + 1) for n in np.maximum(np.array(mesh.shape) // 4, 1))
    k = (mesh.along(a, m) * (2 * np.pi / mesh.axes[a].length) for a, m in enumerate(numbers))
    square = functools.reduce(np.add, map(np.square, k))
    return float(mass * ((1 / square[square > 0]).sum() / (count * mesh.volume)) ** 0.5)


def seeded_field(case: Case) -> float:
    """The norm of the field that the first ripples make, or will make, at the likeliest node."""
    plasma, sampling, node = case.plasma, case.plasma.surveyed, int(case.chaos.weights.argmax())
    mesh = sampling.mesh

    def on_mesh(key: str) -> np.ndarray:
        values = plasma.formulas.on_grid(key, sampling.points)(node)
        return np.broadcast_to(sampling.cell_average(values), mesh.shape)

    charge, square = -on_mesh("field.background"), 0.0
    for keys, mass in zip(plasma.components, plasma.mass[:, node], strict=True):
        charge = charge + on_mesh(keys.density)
        square += sum(mass * on_mesh(key).var() for key in keys.drift)
        square += mass * np.sqrt(on_mesh(keys.temperature[0])).var()
    charge = charge - charge.mean()
    potential = FourierSolver(mesh).solve(charge[None] * mesh.x.spacing**2)[0]
    return float(max(square + mesh.integral(charge * potential), 0) ** 0.5)


def is_uniform(case: Case) -> bool:
    """Whether nothing seeds a wave, so that any field is noise or has grown from it."""
    plasma = case.plasma
    if plasma.formulas.axes(*plasma.profiles):
        return False
    drifts = (plasma.formulas.at_nodes(key) for keys in plasma.components for key in keys.drift)
    disturbed = plasma.voltage.any() or abs(plasma.net_charge) > 1e-9 * plasma.highest_density
    return not (case.mesh.walls and (disturbed or any(drift.any() for drift in drifts)))
