"""The Dougherty step: drag towards each cell's mean velocity, and diffusion at its temperature."""

import numpy as np

from sgmpi.particles.collisions.operator import Colliding, Operator, cell_table, implements
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import with_draws
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import Lanes
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.sweep import COLLIDE, Update
from sgmpi.particles.kernels.tiles import Tile


def diffuse(tile: Tile, table: Array, draws: Array, decay: Lanes) -> None:
    """Multiply every velocity by `decay`, and add a draw from the table's Maxwellian."""
    for i, drawn in with_draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            v[i] = decay * v[i] + new


@implements("dougherty", kernel=diffuse)
class Dougherty(Operator):
    """The Dougherty operator, in which each species collides only with itself.

    With h = nu dt, it sets v to U + exp(-h) (v - U) + sqrt((1 - exp(-2h)) T / m) xi, where xi is
    standard normal. That is the exact solution over a step of any length.
    """

    def collide(self, particles: Colliding, before: CellSums, step: int) -> None:
        cells = before.moments
        h = self._case.mesh.broadcast_nodes(self._nu_dt)
        means = [-np.expm1(-h) * u for u in cells.velocity]
        table = cell_table([*means, np.sqrt(-np.expm1(-2 * h) * cells.temperature)])
        keys = stream_keys(self._seed, step + 1)
        particles.change_velocities(Update(COLLIDE, table, np.exp(-self._nu_dt), keys))
        self._conserve(particles, cells)
