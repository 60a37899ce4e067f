"""The natural times and sizes of a case, against which its results are judged."""

import functools

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.field.solvers import FourierSolver
from sgmpi.particles.partition import Partition


def plasma_period(case: Case) -> float:
    """Return the period of the plasma oscillation at the mean density."""
    square = sum(each.number * each.charge**2 / each.mass for each in case.plasma.species)
    square = square / case.box.volume
    return float(2 * np.pi / max(square @ case.chaos.shares, 1e-300) ** 0.5)


def slowest_period(case: Case) -> float:
    """Return the longest of the species' own plasma periods, at their mean densities."""
    squares = []
    for species in case.plasma.species:
        at_nodes = species.number * species.charge**2 / species.mass / case.box.volume
        if square := at_nodes @ case.chaos.shares:
            squares.append(square)
    return float(2 * np.pi / min(squares, default=1e-300) ** 0.5)


def particle_weights(case: Case, species: Species) -> np.ndarray:
    """Return the physical number that a species' particles stand for, as (node, component).

    In an open run there is one weight, and this is the one before any thinning.
    """
    if case.populations:
        return case.populations.weight[case.plasma.species.index(species), :, None]
    return (case.plasma.number.T / Partition.of(case).counts)[:, species.indices]


def particles_of(case: Case, species: Species) -> int:
    """Return how many particles a species has in one replica, or in an open run is to have."""
    if case.populations:
        return max(1, round(float((species.number / particle_weights(case, species)[:, 0]).max())))
    return int(np.array(Partition.of(case).counts)[species.indices].sum())


def field_noise(case: Case) -> float:
    """Return the norm of the field that independently placed particles would make.

    It is taken at the node whose particles carry the most charge. Quiet loading starts with less.
    """
    if not case.settings.kinetic:
        return 0.0
    mesh = case.mesh
    charge_variance = sum(
        abs(species.charge * species.number).max() ** 2 / particles_of(case, species)
        for species in case.plasma.species
    )
    # Each wave has the same noise in its charge. The shape smooths away the shorter half.
    wavenumbers = []
    for a, axis in enumerate(mesh.axes):
        highest = max(axis.cells // 4, 1)
        numbers = mesh.along(a, np.arange(-highest, highest + 1))
        wavenumbers.append(numbers * (2 * np.pi / axis.length))
    k_squared = functools.reduce(np.add, map(np.square, wavenumbers))
    return float((charge_variance * (1 / k_squared[k_squared > 0]).sum() / mesh.volume) ** 0.5)


def seeded_field(case: Case) -> float:
    """Return the norm of the field that the seed and the drive make, at the likeliest node."""
    # An applied field counts by its impulse, which a cold plasma would turn into such a field.
    driven = case.applied.impulse * np.pi / plasma_period(case) * case.mesh.volume**0.5
    return float(np.hypot(initial_field(case, case.chaos.central_node), driven))


def initial_field(case: Case, node: int) -> float:
    """Return the norm of the field that the initial perturbation makes at a node.

    Ripples of drift and temperature count as the field that they will make.
    """
    plasma = case.plasma
    sampling = plasma.surveyed
    mesh = sampling.mesh

    def on_mesh(key: str) -> np.ndarray:
        values = plasma.formulas.on_grid(key, sampling.points)(node)
        return np.broadcast_to(sampling.cell_average(values), mesh.shape)

    charge = plasma.fixed_charge_on(sampling)[node]
    square = 0.0
    for component, q, m in zip(plasma.components, plasma.charges, plasma.masses, strict=True):
        number = component.number[node]
        charge = charge + q[node] * on_mesh(component.density)
        square += sum(m[node] * number * on_mesh(key).var() for key in component.drift)
        square += number * np.sqrt(on_mesh(component.temperature[0])).var()
    charge = charge - charge.mean()
    potential = FourierSolver(mesh).solve(charge[None] * mesh.x.spacing**2)[0]
    return float(max(square + mesh.integral(charge * potential), 0) ** 0.5)


def is_uniform(case: Case) -> bool:
    """Return whether nothing seeds a wave, so that any field is noise or has grown from noise."""
    plasma = case.plasma
    if (
        plasma.formulas.axes(*plasma.profiles, *case.applied.electric)
        or case.settings.exchanges_particles
    ):
        return False
    if case.mesh.periodic:
        return True
    # Between walls, even a uniform drift, charge or field disturbs the plasma.
    drifts = (key for component in plasma.components for key in component.drift)
    drifting = any(plasma.formulas.at_nodes(key).any() for key in drifts)
    charged = abs(plasma.net_charge) > 1e-9 * plasma.highest_density
    return not (drifting or charged or case.applied.voltage.any() or case.applied.electric)
