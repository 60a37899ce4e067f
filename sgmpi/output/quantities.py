"""The quantities that a result holds: how each is measured, and its statistics."""

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case import Case
from sgmpi.case.schema import Settings
from sgmpi.chaos.statistics import highest_degree_share, mean_and_variance, sobol_indices
from sgmpi.field.fourier import PotentialWaves
from sgmpi.mesh import AXES, Mesh, Wave, component_names

if TYPE_CHECKING:
    from sgmpi.model import Diagnostics


def _history_names(components: int) -> tuple[str, ...]:
    momenta, energies = component_names("momentum", components), ("kinetic", "field", "total")
    temperatures = (f"temperature_{axis}" for axis in AXES[:components])
    return "field_norm", "mass", *momenta, *(f"{kind}_energy" for kind in energies), *temperatures


def _profile_names(components: int, axes: int) -> tuple[str, ...]:
    velocities, fields = component_names("velocity", components), component_names("field", axes)
    return "density", *velocities, "temperature", *fields, "potential"


HISTORIES, PROFILES = _history_names(3), _profile_names(3, 3)  # all that any result has
WAVES = ("fourier_cos", "fourier_sin")
OF_PLASMA = (*component_names("velocity"), "temperature")  # an empty cell has none
_ROUNDING = 1e-12


def quantities_of(settings: Settings) -> dict[str, tuple[str, ...]]:
    """By their group."""
    components, axes = settings.domain.velocity_dimensions, settings.domain.mesh.dimensions
    return {"history": _history_names(components), "profiles": _profile_names(components, axes)}


def family(quantity: str) -> str:
    """Its name without the axis."""
    return quantity[:-2] if quantity.endswith(("_x", "_y", "_z")) else quantity


def is_signed(quantity: str) -> bool:
    return family(quantity) in ("momentum", "velocity", "field", "potential")


def histories(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """Each is (node,), after any leading dimension that the diagnostics have."""
    density, field, momenta, energies = diagnostics
    mass, kinetic_energy = case.mesh.integral(density), energies.sum(axis=-1)
    field_energy = case.mesh.integral(field**2).sum(axis=-1) / 2
    momenta, energies = np.moveaxis(momenta, -1, 0), np.moveaxis(energies, -1, 0)
    temperatures = np.maximum(2 * energies / mass - (momenta / mass) ** 2, 0)
    values = np.sqrt(2 * field_energy), mass, *momenta, kinetic_energy, field_energy
    values += kinetic_energy + field_energy, *temperatures
    return dict(zip(_history_names(len(momenta)), values, strict=True))


@functools.lru_cache(1)
def _waves(mesh: Mesh, waves: tuple[Wave, ...]) -> PotentialWaves:
    return PotentialWaves(mesh, list(waves))


def fourier_modes(case: Case, density: np.ndarray) -> dict[str, np.ndarray]:
    """a and b in potential = a cos(k . x) + b sin(k . x), each (time, node, wave)."""
    if not (kept := case.settings.waves):
        return {}
    waves = _waves(case.mesh, tuple(kept))
    # One time at a time, so that the bits do not depend on how many were waiting.
    found = np.array([waves.of(each - case.plasma.background) for each in density])
    return dict(zip(WAVES, (found.real, -found.imag), strict=True))


def field_convergence(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """What the verdict on the order is made from, given diagnostics at several times."""
    if not case.chaos.inputs:
        return {}
    field, density, mesh = diagnostics.field, diagnostics.density, case.mesh
    if case.settings.field.solver == "none":  # the one that each line of the gas would have
        field = np.empty(field.shape)
        for a, axis in enumerate(mesh.axes):
            ripple = density - density.mean(axis=2 + a, keepdims=True)
            field[:, :, a] = np.cumsum(ripple, axis=2 + a) * axis.spacing
    floor = float(rounding(case, "field", np.zeros(())))
    values = field.reshape(*field.shape[:2], -1).swapaxes(0, 1)
    share, variance = highest_degree_share(case.chaos, values, floor)
    return {"highest_degree_share": share, "field_spread": np.sqrt(variance * mesh.cell_volume)}


def rounding(case: Case, quantity: str, mean: np.ndarray) -> np.ndarray:
    """The spread that rounding alone may give. It goes by the size of what was summed.

    A quantity's own mean is no guide: opposite momenta or charges cancel, and their errors stay.
    """
    plasma, length, volume = case.plasma, case.mesh.length, case.mesh.volume
    density = plasma.highest_density
    mass, field = density * volume, density * length + abs(plasma.wall_potentials).max() / length
    speed = plasma.speed + density**0.5 * length * (case.settings.field.solver != "none")
    squares = {"kinetic_energy": mass * speed**2, "field_energy": field**2 * volume}
    squares["total_energy"] = sum(squares.values())
    if quantity in squares:
        error = _ROUNDING * squares[quantity] ** 0.5
        return error * (error + np.sqrt(abs(mean)))
    sizes = {"field_norm": field * volume**0.5, "mass": mass, "momentum": mass * speed}
    sizes |= {"density": density, "velocity": speed, "temperature": plasma.speed**2}
    sizes |= {"field": field, "potential": field * length}
    return np.full(mean.shape, _ROUNDING * sizes[family(quantity)])


def with_statistics(
    case: Case, found: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """A group's datasets, from its quantities as (time, node, ...)."""
    yield from found.items()
    for name in (each for each in found if each in HISTORIES + PROFILES):
        values = found[name].swapaxes(0, 1)
        present = found["density"].swapaxes(0, 1) > 0 if name in OF_PLASMA else None
        mean, variance = mean_and_variance(case.chaos, values, present)
        yield from [(f"{name}_mean", mean), (f"{name}_variance", variance)]
        if len(case.chaos.inputs) > 1:
            first, total = sobol_indices(case.chaos, values, rounding(case, name, mean), present)
            yield from [(f"{name}_sobol_first", first), (f"{name}_sobol_total", total)]
