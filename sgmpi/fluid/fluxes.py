"""Finite-volume fluxes for the Euler equations.

A state has mass, momentum and energy along its first axis. Fluxes are given at the n + 1 faces of
n cells that come with three ghost cells at each end.
"""

from typing import NamedTuple

import numpy as np


class Gas(NamedTuple):
    """An ideal gas, with its ratio of specific heats."""

    gamma: float

    def primitive(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the density, the velocity and the pressure of a state."""
        velocity = state[1] / state[0]
        return state[0], velocity, (self.gamma - 1) * (state[2] - state[1] * velocity / 2)

    def physical(self, state: np.ndarray) -> np.ndarray:
        """Return where a state has a positive density and a positive, finite pressure."""
        density, _, pressure = self.primitive(state)
        return (density > 0) & (pressure > 0) & np.isfinite(pressure)

    def fastest(self, state: np.ndarray) -> np.ndarray:
        """Return the speed of the fastest wave in each cell."""
        density, velocity, pressure = self.primitive(state)
        return abs(velocity) + np.sqrt(self.gamma * pressure / density)

    def flux(self, state: np.ndarray) -> np.ndarray:
        """Return the flux of mass, momentum and energy."""
        _, velocity, pressure = self.primitive(state)
        return np.array(
            [state[1], state[1] * velocity + pressure, (state[2] + pressure) * velocity]
        )

    def waves(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the left and right eigenvectors of the flux's Jacobian, each as (3, 3, face)."""
        density, u, pressure = self.primitive(state)
        c = np.sqrt(self.gamma * pressure / density)
        enthalpy, one = (state[2] + pressure) / density, np.ones_like(u)
        right = [
            [one, one, one],
            [u - c, u, u + c],
            [enthalpy - u * c, u * u / 2, enthalpy + u * c],
        ]
        heat = (self.gamma - 1) / c**2 * np.array([u * u / 2, -u, one])
        motion = np.array([-u, one, 0 * u]) / c
        left = [(heat - motion) / 2, np.array([one, 0 * u, 0 * u]) - heat, (heat + motion) / 2]
        return np.array(left), np.array(right)


def lax_friedrichs_flux(gas: Gas, padded: np.ndarray, cfl: float) -> np.ndarray:
    """Return Lax and Friedrichs's flux, which is of first order.

    Its diffusion is that of a full substep at this `cfl`, so a shortened substep adds no more.
    """
    state = padded[:, 2:-2]
    flux = gas.flux(state)
    return (flux[:, :-1] + flux[:, 1:] - gas.fastest(state).max() / cfl * np.diff(state)) / 2


def _weno(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Return the value at the right face of the middle one of five cells.

    The weights are those of WENO-Z (Borges, Carmona, Costa and Don, 2008), which keep fifth order
    at extrema.
    """
    candidates = 2 * a - 7 * b + 11 * c, -b + 5 * c + 2 * d, 2 * c + 5 * d - e
    rough = (
        13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4,
        13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4,
        13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4,
    )
    contrast = abs(rough[0] - rough[2])
    weights = np.array([[[0.1]], [[0.6]], [[0.3]]]) * (1 + (contrast / np.add(rough, 1e-14)) ** 2)
    return (weights * candidates).sum(axis=0) / (6 * weights.sum(axis=0))


def weno_flux(gas: Gas, padded: np.ndarray) -> np.ndarray:
    """Return a flux of fifth order: WENO on the characteristic waves, joined by the HLL flux."""
    faces = padded.shape[1] - 5
    stencil = [padded[:, j : j + faces] for j in range(6)]
    middle = (stencil[2] + stencil[3]) / 2
    to_waves, from_waves = gas.waves(middle)
    # The waves are taken as shares of the density, so the weights do not depend on its unit.
    waves = [(to_waves * cell).sum(axis=1) / middle[0] for cell in stencil]
    left, right = (
        (from_waves * _weno(*five)).sum(axis=1) * middle[0] for five in (waves[:5], waves[:0:-1])
    )
    # Fall back to first order where the reconstruction is not a physical state.
    sound = gas.physical(left) & gas.physical(right)
    left, right = np.where(sound, left, stencil[2]), np.where(sound, right, stencil[3])

    (n1, u1, p1), (n2, u2, p2) = gas.primitive(left), gas.primitive(right)
    c1, c2 = np.sqrt(gas.gamma * p1 / n1), np.sqrt(gas.gamma * p2 / n2)
    slow = np.minimum(np.minimum(u1 - c1, u2 - c2), 0)
    fast = np.maximum(np.maximum(u1 + c1, u2 + c2), 0)
    mixed = fast * gas.flux(left) - slow * gas.flux(right) + slow * fast * (right - left)
    return mixed / (fast - slow)
