"""The Dougherty step: drag towards each cell's mean velocity, and diffusion at its temperature."""

import numpy as np

from sgmpi.particles.collisions.operator import Operator, implements, table_of
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import with_draws
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import (
    Array,
    Lanes,
)
from sgmpi.particles.kernels.sweep import COLLIDE, Update
from sgmpi.particles.kernels.tiles import Tile
from sgmpi.particles.storage import Particles


def diffuse(tile: Tile, table: Array, draws: Array, kept: Lanes) -> None:
    """Dougherty: keep a share of every velocity, and draw the rest."""
    for i, drawn in with_draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            v[i] = kept * v[i] + new


@implements("dougherty", kernel=diffuse)
class Dougherty(Operator):
    """Each species collides with itself alone. The step is exact, however long it is."""

    def collide(self, particles: Particles, before: CellSums, step: int) -> None:
        cells, h = before.moments, self._case.mesh.broadcast_nodes(self._stiffness)
        means = [-np.expm1(-h) * u for u in cells.velocity]
        table = table_of([*means, np.sqrt(-np.expm1(-2 * h) * cells.temperature)])
        keys = stream_keys(self._seed, step + 1)
        particles.change_velocities(Update(COLLIDE, table, np.exp(-self._stiffness), keys))
        self._conserve(particles, cells)
