"""The BGK step: some particles draw a new velocity, then each cell's sums are put right.

docs/collisions.md derives both schemes.
"""

from typing import Any

import numpy as np

from sgmpi.mesh import Mesh
from sgmpi.particles.collisions.cell_moments import FEW, Moments, cholesky
from sgmpi.particles.collisions.operator import SplitOperator, implements, table_of
from sgmpi.particles.collisions.rare import MOST_CHANCE, compile_redraw, redraw_few
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import with_draws
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import (
    Array,
    Lanes,
    where_less,
)
from sgmpi.particles.kernels.sweep import COLLIDE, Update
from sgmpi.particles.kernels.tiles import Tile
from sgmpi.particles.storage import Particles, Preview

_MOST_SKEW = 0.15  # a in xi + a (xi^2 - 1), which turns back on itself at xi = -1 / (2 a)
_MOST_STRESS = 0.5  # of the temperature


def _neighbours(values: np.ndarray, mesh: Mesh, a: int) -> tuple[np.ndarray, np.ndarray]:
    """Behind each cell along an axis, and ahead of it. Beyond a wall is the cell's own image."""
    ends = values[mesh.plane(a, slice(1))], values[mesh.plane(a, slice(-1, None))]
    before, after = ends if mesh.axes[a].mirrored else ends[::-1]
    padded = np.concatenate([before, values, after], axis=a - mesh.dimensions)
    return padded[mesh.plane(a, slice(-2))], padded[mesh.plane(a, slice(2, None))]


def limited_slope(behind: np.ndarray, ahead: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The change across each cell, from those to its neighbours, by van Leer's MC rule.

    A slope within the `noise` is let through: clipping it would bring back first order.
    """
    bound = 2 * np.where(behind * ahead > 0, np.minimum(abs(behind), abs(ahead)), 0) + noise
    return _within((behind + ahead) / 2, bound)


def _within(values: np.ndarray, bound: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.maximum(values, -bound), bound)


def classic_table(cells: Moments) -> np.ndarray:
    """Rows for `redraw`: the cell's Maxwellian."""
    return table_of([*cells.velocity, np.sqrt(cells.temperature)])


def _slopes(
    cells: Moments, mesh: Mesh, thermal: np.ndarray, count: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean's, as (component, axis, ...), and the spread's relative ones, as (axis, ...)."""
    noise = 2 * thermal / np.sqrt(np.maximum(count, 1))
    values, resolved = (
        np.array([*cells.velocity[: cells.spec.resolved], thermal]),
        cells.spec.resolved,
    )
    found = np.empty((1 + resolved, mesh.dimensions, *thermal.shape))
    for a, axis in enumerate(mesh.axes):
        behind, ahead = _neighbours(values, mesh, a)
        if axis.mirrored:
            behind[a][mesh.plane(a, 0)] *= -1
            ahead[a][mesh.plane(a, -1)] *= -1
        usable = known & np.logical_and(*_neighbours(known, mesh, a))
        found[:, a] = limited_slope(values - behind, ahead - values, noise) * usable
    of_spread = found[-1] / np.where(known, thermal, 1)
    # The spread stays positive, even in a corner of the cell.
    return _within(found[:-1], 2 * thermal), of_spread / np.maximum(abs(of_spread).sum(axis=0), 1)


def _pressure(measured: np.ndarray, carried: np.ndarray, d: int) -> tuple[np.ndarray, Any]:
    """That of the draws, over the temperature: as (i, j, ...), and in the other components."""
    resolved = len(measured)
    identity = np.eye(resolved).reshape(resolved, resolved, *[1] * carried.ndim)
    if d == 1:
        return identity, 1.0
    stress = carried * (measured - identity)
    across = -np.trace(stress) / max(d - resolved, 1)
    # No eigenvalue of a matrix without a trace is larger than this.
    largest = np.sqrt(((stress**2).sum(axis=(0, 1)) + (d - resolved) * across**2) * (d - 1) / d)
    kept = _MOST_STRESS / np.maximum(largest, _MOST_STRESS)
    return identity + kept * stress, 1 + kept * across


def second_order_table(
    cells: Moments, mesh: Mesh, carried: np.ndarray, particles: np.ndarray
) -> np.ndarray:
    """Rows with slopes, whose draws carry this multiple of the cell's stress and heat flux."""
    d, resolved, temperature = cells.spec.components, cells.spec.resolved, cells.temperature
    count = cells.mass * mesh.broadcast_nodes(particles)
    known = (temperature > 0) & (count >= FEW)
    safe, carried = np.where(known, temperature, 1.0), np.where(known, carried, 0)
    mean_slopes, thermal_slopes = _slopes(cells, mesh, np.sqrt(temperature), count, known)
    # The slopes of the mean are already part of the cell's temperature.
    flat = np.maximum(temperature - (mean_slopes**2).sum(axis=(0, 1)) / (12 * d), 0)
    flat /= 1 + (thermal_slopes**2).sum(axis=0) / 12

    covariance = cells.covariance()
    pressure, across = _pressure(covariance / safe, carried, d)
    wanted = flat * pressure

    skew = carried * cells.heat_flux(covariance) / (safe * np.sqrt(safe)) / (2 * d + 4)
    skew *= _MOST_SKEW / np.maximum(np.sqrt((skew**2).sum(axis=0)), _MOST_SKEW)
    skew *= np.sqrt(np.einsum("ii...->i...", wanted) / (1 + 2 * d * (skew**2).sum(axis=0)))
    factor = cholesky(wanted - 2 * d * skew * skew[:, None])  # the skew brings its own variance

    columns = [*cells.velocity, *[np.sqrt(flat * across)] * (d > resolved)]
    columns += [*thermal_slopes]
    for i in range(resolved):
        columns += [*factor[i], skew[i], *mean_slopes[i]]
    return table_of(columns)


def redraw(tile: Tile, table: Array, draws: Array, probability: Lanes) -> None:
    """BGK: give the particles that collide a new velocity."""
    for i, drawn in with_draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            # Without the sum it would become a masked store, which is slow on AMD's processors.
            v[i] = where_less(draws[i], probability, new, v[i] + 0.0)


@implements("bgk", kernel=redraw)
class Bgk(SplitOperator):
    """Each species collides with itself alone.

    Strang's half collisions on either side of a whole step merge, except the very first.
    """

    @property
    def rare(self) -> bool:
        return bool(self._stiffness.max() < MOST_CHANCE)

    def compile(self, particles: Particles) -> None:
        if self.rare:
            compile_redraw(particles)

    def collide(self, particles: Particles, before: CellSums, step: int) -> None:
        half = self._case.settings.time.splitting == "strang" and step == 0
        draws = self._draws(before.moments, step, half)
        if self.rare:
            self._conserve(
                particles, before.moments, after=redraw_few(particles, draws, before.moments)
            )
        else:
            particles.change_velocities(draws)
            self._conserve(particles, before.moments)

    def finish(self, particles: Preview, before: Moments, step: int) -> None:
        """Collide for the half that would end the last step."""
        particles.change_velocities(self._draws(before, step, half=True))
        self._conserve(particles, before)

    def energies_after_half(self, cells: Moments, energies: np.ndarray) -> np.ndarray:
        """What half a step would leave in each velocity component, on average."""
        h, d = self._stiffness[:, None], len(cells.velocity)
        left = np.exp(-h / 2) if self._case.settings.collisions.scheme == "classic" else 2 / (2 + h)
        squares = (cells.mass * (u * u + cells.variance / d) for u in cells.velocity)
        relaxed = np.transpose([each.reshape(len(h), -1).sum(axis=1) for each in squares])
        shares = relaxed / np.maximum(relaxed.sum(axis=1, keepdims=True), 1e-300)
        return left * energies + (1 - left) * shares * energies.sum(axis=1, keepdims=True)

    def _draws(self, cells: Moments, step: int, half: bool) -> Update:
        settings, mesh, h = self._case.settings, self._case.mesh, self._stiffness
        probability = -np.expm1(-h / 2 if half else -h)
        if settings.collisions.scheme == "classic":
            table = classic_table(cells)
        else:
            # The trapezoidal rule removes this much of the heat flux, and draws all that they had.
            removed = (h if half else 2 * h) / (2 + h)
            carried = 1 - removed / np.maximum(probability, 1e-300)
            table = second_order_table(
                cells, mesh, mesh.broadcast_nodes(carried), self._groups.particles
            )
        return Update(COLLIDE, table, probability, stream_keys(self._seed, step + 1))
