"""The BGK draw for when few particles collide. Only those are visited, in a compact copy."""

import numpy as np

from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.colliders import copy_colliders, pick_colliders
from sgmpi.particles.kernels.sweep import Deposits, Update
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles

# If a particle is likelier than this to collide in a step, a pass over all particles is quicker.
MAX_RARE_PROBABILITY = 0.05


def redraw_few(particles: Particles, update: Update, before: Moments) -> Moments:
    """Apply a BGK update to just the particles that may collide, and return the new moments.

    Those are found without a full pass. The colliders' old velocities are taken off the moments
    from `before`, and their new ones are added. This is collective.
    """
    particles.apply_pending()
    arrays = particles.arrays
    state, blocks = arrays.state, arrays.blocks
    probability = update.parameter.max()
    key = update.keys[1]  # `fill_draws` makes its uniform numbers from this key.
    scratch = particles.scratch.weights
    wanted = Deposits(moments=True)
    with particles.timer("kernels"):
        picked_blocks = blocks.copy()
        indices = np.zeros((len(blocks) + 2 + int(probability * len(state))) * TILE, np.int64)
        while not pick_colliders(blocks, key, probability, picked_blocks, indices, scratch):
            indices = np.zeros(2 * len(indices), np.int64)
        copies = aligned_zeros(int(tiles_for(picked_blocks["count"]).sum()), *state.shape[1:])
        copying = state, blocks, copies, picked_blocks, indices
        copy_colliders(*copying, to_state=False, first_variable=0)

        picked = indices.reshape(-1, TILE)
        colliders = arrays._replace(state=copies, blocks=picked_blocks, picked=picked)
        negated = arrays.components._replace(weight=-arrays.components.weight)
        particles.sweep(colliders._replace(components=negated), wanted=wanted)
        particles.sweep(colliders, update, wanted=wanted)
        copy_colliders(*copying, to_state=True, first_variable=particles.spec.axes)
    return particles.reducer.reduce(wanted, add_to=before).moments


def compile_redraw(particles: Particles) -> None:
    """Compile the kernels of `redraw_few`, by calling them on no particles."""
    state = particles.arrays.state
    no_blocks = particles.arrays.blocks[:0]
    indices = np.zeros(0, np.int64)
    pick_colliders(no_blocks, np.uint64(0), 0.0, no_blocks, indices, particles.scratch.weights)
    copy_colliders(state, no_blocks, state, no_blocks, indices, to_state=False, first_variable=0)
