"""BGK's draws when few particles collide: only those are visited, in a compact copy."""

import numpy as np

from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.colliders import exchange, pick
from sgmpi.particles.kernels.sweep import Deposits, Update
from sgmpi.particles.kernels.tiles import aligned_zeros
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles

MOST_CHANCE = 0.05  # of colliding in a step. Beyond it, a pass over all particles is quicker.


def redraw_few(particles: Particles, update: Update, before: Moments) -> Moments:
    """Returns the moments after it."""
    particles.catch_up()
    arrays, chance, wanted = particles.arrays, update.parameter.max(), Deposits(moments=True)
    state, blocks, few = arrays.state, arrays.blocks, arrays.blocks.copy()
    with particles.timer("kernels"):
        picked = np.zeros((len(blocks) + 2 + int(chance * len(state)), TILE), np.int64)
        while not pick(
            blocks, update.keys[1], chance, few, picked.ravel(), particles.scratch.weights
        ):
            picked = np.zeros((2 * len(picked), TILE), np.int64)
        copies = aligned_zeros(int(tiles_for(few["count"]).sum()), *state.shape[1:])
        exchange(state, blocks, copies, few, picked.ravel(), False, 0)
        piece = arrays._replace(state=copies, blocks=few, picked=picked)
        leaving = arrays.components._replace(weight=-arrays.components.weight)
        particles.sweep(piece._replace(components=leaving), Update(), 0.0, wanted)
        particles.sweep(piece, update, 0.0, wanted)
        exchange(state, blocks, copies, few, picked.ravel(), True, particles.spec.axes)
    return particles.reducer.reduce(wanted, onto=before).moments


def compile_redraw(particles: Particles) -> None:
    state, none, picked = particles.arrays.state, particles.arrays.blocks[:0], np.zeros(0, np.int64)
    pick(none, np.uint64(0), 0.0, none, picked, particles.scratch.weights)
    exchange(state, none, state, none, picked, False, 0)
