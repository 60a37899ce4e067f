"""The quantities that a result holds: how each is measured, and its statistics."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sgmpi.case import Case
from sgmpi.chaos.statistics import highest_degree_share, mean_and_variance, sobol_indices

if TYPE_CHECKING:
    from sgmpi.model import Diagnostics

HISTORIES = ("field_norm", "mass", "momentum", "kinetic_energy", "field_energy", "total_energy")
PROFILES = ("density", "velocity", "temperature", "field")
WAVES = ("fourier_cos", "fourier_sin")
OF_PLASMA = ("velocity", "temperature")  # an empty cell has neither
_ROUNDING = 1e-12


def histories(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """Each is (node,), after any leading dimension that the diagnostics have."""
    dx = case.mesh.cell_volume
    field_energy = (diagnostics.field**2).sum(axis=-1) * dx / 2
    return {
        "field_norm": np.sqrt(2 * field_energy),
        "mass": diagnostics.density.sum(axis=-1) * dx,
        "momentum": diagnostics.momentum,
        "kinetic_energy": diagnostics.kinetic_energy,
        "field_energy": field_energy,
        "total_energy": diagnostics.kinetic_energy + field_energy,
    }


def fourier_modes(case: Case, potential: np.ndarray) -> dict[str, np.ndarray]:
    """a and b in potential = a cos(k x) + b sin(k x), each (time, node, wave)."""
    x, waves = case.mesh.x, case.settings.waves
    if not waves:
        return {}
    if x.walls:  # less the walls' own straight line, and continued into the mirror image
        left, right = case.plasma.potential.T[:, :, None]
        potential = potential - (left + (right - left) * (x.centres() - x.low) / x.length)
        potential = np.concatenate([potential, -potential[..., ::-1]], axis=-1)
    turn = np.exp(-1j * x.wavenumbers(waves) * (x.low + x.spacing / 2)) * (2 / x.period)
    # One time at a time, so that the bits do not depend on how many were waiting.
    found = np.array([np.fft.rfft(each)[:, waves] * turn for each in potential])
    return dict(zip(WAVES, (found.real, -found.imag), strict=True))


def field_convergence(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """What the verdict on the order is made from, given diagnostics at several times."""
    if not case.chaos.inputs:
        return {}
    field, density, dx = diagnostics.field, diagnostics.density, case.mesh.cell_volume
    if case.settings.field.solver == "none":  # the one that the gas would have
        field = np.cumsum(density - density.mean(axis=-1, keepdims=True), axis=-1) * dx
    floor = float(rounding(case, "field", np.zeros(())))
    share, variance = highest_degree_share(case.chaos, field.swapaxes(0, 1), floor)
    return {"highest_degree_share": share, "field_spread": np.sqrt(variance * dx)}


def rounding(case: Case, quantity: str, mean: np.ndarray) -> np.ndarray:
    """The spread that rounding alone may give. It goes by the size of what was summed.

    A quantity's own mean is no guide: opposite momenta or charges cancel, and their errors stay.
    """
    plasma, length = case.plasma, case.mesh.x.length
    density = plasma.highest_density
    mass, field = density * length, density * length + abs(plasma.potential).max() / length
    speed = plasma.speed + density**0.5 * length * (case.settings.field.solver != "none")
    squares = {"kinetic_energy": mass * speed**2, "field_energy": field**2 * length}
    squares["total_energy"] = sum(squares.values())
    if quantity in squares:
        error = _ROUNDING * squares[quantity] ** 0.5
        return error * (error + np.sqrt(abs(mean)))
    sizes = {"field_norm": field * length**0.5, "mass": mass, "momentum": mass * speed}
    sizes |= {"density": density, "velocity": speed, "temperature": plasma.speed**2}
    sizes |= {"field": field, "potential": field * length}
    return np.full(mean.shape, _ROUNDING * sizes[quantity])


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
