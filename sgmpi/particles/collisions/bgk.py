"""The BGK step: some particles draw a new velocity, then each cell's invariants are restored.

docs/collisions.md describes the classic scheme and the second-order one.
"""

import functools
import math
from typing import Any

import numpy as np

from sgmpi.boundaries import ParticleBoundary
from sgmpi.field.mesh_share import MeshShare
from sgmpi.particles.collisions.cell_moments import MIN_PARTICLES, Moments, cholesky
from sgmpi.particles.collisions.operator import Colliding, SplitOperator, cell_table, implements
from sgmpi.particles.collisions.rare import MAX_RARE_PROBABILITY, compile_redraw, redraw_few
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import with_draws
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import Lanes, where_less
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.sweep import COLLIDE, Update
from sgmpi.particles.kernels.tiles import Tile
from sgmpi.particles.storage import Particles, SnapshotParticles

_MAX_SKEW = 0.15  # The limit on a in xi + a (xi^2 - 1), which turns back at xi = -1 / (2 a).
_MAX_STRESS = 0.5  # The limit on the draws' stress, as a share of the temperature.


def _neighbours(values: np.ndarray, share: MeshShare, a: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values in the cell behind each cell along axis a, and in the cell ahead of it.

    The neighbour beyond a wall is the cell's own mirror image.
    """
    mesh = share.mesh
    if a == 0 and share.divided:
        before = values.shape[: -mesh.dimensions]
        around = range(share.planes.start - 1, share.planes.stop + 1)
        padded = share.fetch("neighbours", values.reshape(math.prod(before), *share.shape), around)
        padded = padded.reshape(*before, *padded.shape[1:])
    else:
        first, last = values[mesh.plane(a, slice(1))], values[mesh.plane(a, slice(-1, None))]
        padded = np.concatenate([last, values, first], axis=a - mesh.dimensions)
    for wall in _walls_in(share, a):
        padded[wall] = values[wall]
    return padded[mesh.plane(a, slice(-2))], padded[mesh.plane(a, slice(2, None))]


def _walls_in(share: MeshShare, a: int) -> list[tuple[Any, ...]]:
    """Return the keys of the cells that lie against a wall of axis a, in a share of the mesh."""
    mesh = share.mesh
    ends = [end for end in (0, -1) if a > 0 or end % mesh.x.cells in share.planes]
    return [mesh.plane(a, end) for end in ends if mesh.axes[a].walled]


def _sum_of_squares(matrix: np.ndarray) -> np.ndarray:
    """Sum the squares over the first two axes, in an order that the other axes do not alter."""
    return functools.reduce(np.add, (entry for row in matrix**2 for entry in row))


def limited_slope(behind: np.ndarray, ahead: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the change across each cell, by van Leer's monotonised central limiter.

    `behind` and `ahead` are the differences with the two neighbouring cells. A slope within the
    `noise` is not limited, since clipping it would make the scheme first order again.
    """
    bound = 2 * np.where(behind * ahead > 0, np.minimum(abs(behind), abs(ahead)), 0) + noise
    return _clip((behind + ahead) / 2, bound)


def _clip(values: np.ndarray, bound: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.maximum(values, -bound), bound)


def classic_table(cells: Moments) -> np.ndarray:
    """Return the table from which `redraw` draws each cell's Maxwellian."""
    return cell_table([*cells.velocity, np.sqrt(cells.temperature)])


def _slopes(
    cells: Moments, share: MeshShare, thermal: np.ndarray, count: np.ndarray, reliable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the changes across each cell of the mean velocity, and of the `thermal` speed.

    The first is indexed by (flux component, axis, ...). The second is indexed by (axis, ...), and
    is relative to that speed. `count` is the number of particles in each cell. Slopes are zero
    unless a cell and both its neighbours are `reliable`.
    """
    mesh = share.mesh
    noise = 2 * thermal / np.sqrt(np.maximum(count, 1))
    values = np.array([*cells.velocity[: cells.spec.flux_components], thermal])
    slopes = np.empty((len(values), mesh.dimensions, *thermal.shape))
    for a in range(mesh.dimensions):
        behind, ahead = _neighbours(values, share, a)
        for wall in _walls_in(share, a):  # The velocity across a mirror is reversed in its image.
            is_high = wall != mesh.plane(a, 0)
            if mesh.axes[a].boundaries[is_high].particles is ParticleBoundary.REFLECTING:
                (ahead if is_high else behind)[a][wall] *= -1
        usable = reliable & np.logical_and(*_neighbours(reliable, share, a))
        slopes[:, a] = limited_slope(values - behind, ahead - values, noise) * usable
    relative = slopes[-1] / np.where(reliable, thermal, 1)
    # The thermal speed must stay positive, even in a corner of the cell.
    relative /= np.maximum(abs(relative).sum(axis=0), 1)
    return _clip(slopes[:-1], 2 * thermal), relative


def _draw_pressure(measured: np.ndarray, carried: np.ndarray, d: int) -> tuple[np.ndarray, Any]:
    """Return the pressure tensor of draws that have `carried` times the `measured` stress.

    All pressures are divided by the temperature. The first result is the tensor (i, j, ...) of the
    flux components. The second is the pressure along each of the rest of the d components.
    """
    size = len(measured)
    identity = np.eye(size).reshape(size, size, *[1] * carried.ndim)
    if d == 1:
        return identity, 1.0
    stress = carried * (measured - identity)
    other_stress = -np.trace(stress) / max(d - size, 1)
    # No eigenvalue of a traceless matrix is larger than this.
    largest = np.sqrt((_sum_of_squares(stress) + (d - size) * other_stress**2) * (d - 1) / d)
    limiter = _MAX_STRESS / np.maximum(largest, _MAX_STRESS)
    return identity + limiter * stress, 1 + limiter * other_stress


def second_order_table(
    cells: Moments, share: MeshShare, carried: np.ndarray, particles: np.ndarray
) -> np.ndarray:
    """Return the table from which `redraw` draws in the second-order scheme.

    `collide.with_draws` lists its columns. The draws have `carried` times the cell's stress and
    heat flux. `particles` is the number of simulation particles for each species and node.
    """
    d = cells.spec.velocity_dimensions
    flux_components = cells.spec.flux_components
    temperature = cells.temperature
    count = cells.mass * share.mesh.broadcast_nodes(particles)
    reliable = (temperature > 0) & (count >= MIN_PARTICLES)
    divisor = np.where(reliable, temperature, 1.0)
    carried = np.where(reliable, carried, 0)
    mean_slopes, thermal_slopes = _slopes(cells, share, np.sqrt(temperature), count, reliable)
    # The slopes add to the cell's variance, so the temperature at its centre must be lower.
    central = np.maximum(temperature - _sum_of_squares(mean_slopes) / (12 * d), 0)
    central /= 1 + (thermal_slopes**2).sum(axis=0) / 12

    covariance = cells.covariance()
    pressure, other_pressure = _draw_pressure(covariance / divisor, carried, d)
    wanted = central * pressure

    skew = carried * cells.heat_flux(covariance) / (divisor * np.sqrt(divisor)) / (2 * d + 4)
    skew *= _MAX_SKEW / np.maximum(np.sqrt((skew**2).sum(axis=0)), _MAX_SKEW)
    skew *= np.sqrt(np.einsum("ii...->i...", wanted) / (1 + 2 * d * (skew**2).sum(axis=0)))
    factor = cholesky(wanted - 2 * d * skew * skew[:, None])  # The skew adds variance of its own.

    columns = list(cells.velocity)
    if flux_components < d:
        columns += [np.sqrt(central * other_pressure)]
    columns += [*thermal_slopes]
    for i in range(flux_components):
        columns += [*factor[i], skew[i], *mean_slopes[i]]
    return cell_table(columns)


def redraw(tile: Tile, table: Array, draws: Array, probability: Lanes) -> None:
    """Give each particle, with this probability, a new velocity from its cell's distribution."""
    for i, drawn in with_draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            # Without the + 0.0 this would become a masked store, which is slow on AMD's processors.
            v[i] = where_less(draws[i], probability, new, v[i] + 0.0)


def _probability(nu_dt: np.ndarray, half: bool) -> np.ndarray:
    """Return the probability that a particle collides in a step, or in `half` of one."""
    return -np.expm1(-nu_dt / 2 if half else -nu_dt)


@implements("bgk", kernel=redraw)
class Bgk(SplitOperator):
    """The BGK operator, in which each species collides only with itself.

    Under Strang splitting, the half collisions on either side of a whole step are merged into one.
    So only the very first collision of a run is a half.
    """

    @property
    def rare(self) -> bool:
        """Whether so few particles collide that it is quicker to visit only those."""
        return bool(self._largest_nu_dt < MAX_RARE_PROBABILITY)

    def compile(self, particles: Particles) -> None:
        if self.rare:
            compile_redraw(particles)

    def collide(self, particles: Colliding, before: CellSums, step: int) -> None:
        half = self._case.settings.time.splitting == "strang" and step == 0
        update = self._redraw_update(before.moments, step, half)
        if self.rare and isinstance(particles, Particles):
            highest = _probability(self._largest_nu_dt, half)
            after = redraw_few(particles, update, before.moments, float(highest))
            self._conserve(particles, before.moments, after=after)
        else:
            particles.change_velocities(update)
            self._conserve(particles, before.moments)

    def finish(self, particles: SnapshotParticles, before: Moments, step: int) -> None:
        particles.change_velocities(self._redraw_update(before, step, half=True))
        self._conserve(particles, before)

    def energies_after_half(self, cells: Moments, energies: np.ndarray) -> np.ndarray:
        h = self._nu_dt[:, None]
        d = len(cells.velocity)
        # This share of the anisotropy is left after half a step.
        left = np.exp(-h / 2) if self._case.settings.collisions.scheme == "classic" else 2 / (2 + h)
        squares = (cells.mass * (u * u + cells.variance / d) for u in cells.velocity)
        relaxed = np.transpose([self._share.total(each) for each in squares])
        shares = relaxed / np.maximum(relaxed.sum(axis=1, keepdims=True), 1e-300)
        return left * energies + (1 - left) * shares * energies.sum(axis=1, keepdims=True)

    def _redraw_update(self, cells: Moments, step: int, half: bool) -> Update:
        """Return the update that draws new velocities, for a whole step or for `half` of one."""
        mesh, h = self._case.mesh, self._nu_dt
        probability = _probability(h, half)
        if self._case.settings.collisions.scheme == "classic":
            table = classic_table(cells)
        else:
            # The trapezoidal rule removes this share of the stress and heat flux. Maxwellian draws
            # would remove the share `probability`, so the draws must carry the difference.
            removed = (h if half else 2 * h) / (2 + h)
            carried = mesh.broadcast_nodes(1 - removed / np.maximum(probability, 1e-300))
            table = second_order_table(
                cells, self._share, carried, self._species_constants.particles
            )
        return Update(COLLIDE, table, probability, stream_keys(self._seed, step + 1))
