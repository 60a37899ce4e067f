"""A case's own yardsticks, against which its results are judged."""

import functools

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.field.solvers import FourierSolver
from sgmpi.particles.partition import Partition


def plasma_period(case: Case) -> float:
    """At the mean density."""
    plasma = case.plasma
    square = (plasma.number * plasma.charges**2 / plasma.masses).sum(axis=0) / case.box.volume
    return float(2 * np.pi / max(square @ case.chaos.shares, 1e-300) ** 0.5)


def slowest_period(case: Case) -> float:
    """The longest of the species' own plasma periods, at their mean densities."""
    each = (s.number * s.charge**2 / s.mass / case.box.volume for s in case.plasma.species)
    squares = [square for square in (values @ case.chaos.shares for values in each) if square]
    return float(2 * np.pi / min(squares, default=1e-300) ** 0.5)


def particles_of(case: Case, species: Species) -> int:
    return int(np.array(Partition.of(case).counts)[species.indices].sum())


def field_noise(case: Case) -> float:
    """The norm of the field of independent particles, at the heaviest node. Quiet is less."""
    if not case.settings.kinetic:
        return 0.0
    mesh, species = case.mesh, case.plasma.species
    graininess = sum(abs(s.charge * s.number).max() ** 2 / particles_of(case, s) for s in species)
    # Each wave has the same noise in its charge. The shape smooths away the shorter half.
    numbers = (np.arange(-n, n + 1) for n in np.maximum(np.array(mesh.shape) // 4, 1))
    k = (mesh.along(a, m) * (2 * np.pi / mesh.axes[a].length) for a, m in enumerate(numbers))
    square = functools.reduce(np.add, map(np.square, k))
    return float((graininess * (1 / square[square > 0]).sum() / mesh.volume) ** 0.5)


def seeded_field(case: Case) -> float:
    """The norm of the field that the first ripples make, or will make, at the likeliest node."""
    plasma, sampling, node = case.plasma, case.plasma.surveyed, case.chaos.central_node
    mesh = sampling.mesh

    def on_mesh(key: str) -> np.ndarray:
        values = plasma.formulas.on_grid(key, sampling.points)(node)
        return np.broadcast_to(sampling.cell_average(values), mesh.shape)

    charge, square = plasma.fixed_charge_on(sampling)[node], 0.0
    for each, q, m in zip(plasma.components, plasma.charges, plasma.masses, strict=True):
        charge = charge + q[node] * on_mesh(each.density)
        square += sum(m[node] * each.number[node] * on_mesh(key).var() for key in each.drift)
        square += each.number[node] * np.sqrt(on_mesh(each.temperature[0])).var()
    # A driver's size is that of its impulse, which a cold plasma would turn into such a field.
    square += (case.applied.impulse * np.pi / plasma_period(case)) ** 2 * mesh.volume
    charge = charge - charge.mean()
    potential = FourierSolver(mesh).solve(charge[None] * mesh.x.spacing**2)[0]
    return float(max(square + mesh.integral(charge * potential), 0) ** 0.5)


def is_uniform(case: Case) -> bool:
    """Whether nothing seeds a wave, so that any field is noise or has grown from it."""
    plasma = case.plasma
    if plasma.formulas.axes(*plasma.profiles, *case.applied.electric):
        return False
    drifts = (plasma.formulas.at_nodes(key) for each in plasma.components for key in each.drift)
    disturbed = case.applied.voltage.any() or abs(plasma.net_charge) > 1e-9 * plasma.highest_density
    disturbed = disturbed or bool(case.applied.electric)
    return not (not case.mesh.periodic and (disturbed or any(drift.any() for drift in drifts)))
