"""The Dougherty step: drag towards each cell's mean velocity, and diffusion at its temperature."""

import numpy as np

from sgmpi.particles.collisions.operator import Operator, table_of
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.sweep import COLLIDE, Update
from sgmpi.particles.storage import Particles


class Dougherty(Operator):
    """Each species collides with itself alone. The step is exact, however long it is."""

    def collide(self, particles: Particles, before: CellSums, step: int) -> None:
        cells, h = before.moments, self._case.mesh.broadcast_nodes(self._stiffness)
        means = [-np.expm1(-h) * u for u in cells.velocity]
        table = table_of([*means, np.sqrt(-np.expm1(-2 * h) * cells.temperature)])
        keys = stream_keys(self._seed, step + 1)
        particles.change_velocities(Update(COLLIDE, table, np.exp(-self._stiffness), keys))
        self._conserve(particles, cells)
