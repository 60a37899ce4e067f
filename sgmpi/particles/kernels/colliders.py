"""Finding the few particles that collide in a step, copying them out, and putting them back."""

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.random import list_indices, random_bits, to_second_uniform


@kernel
def pick_colliders(
    blocks: np.ndarray,
    homes: np.ndarray,
    node: int,
    key: np.uint64,
    probability: float,
    picked_blocks: np.ndarray,
    places: np.ndarray,
    picked_homes: np.ndarray,
    scratch: Scratch,
) -> bool:
    """List the particles whose uniform number is under `probability`, and return whether all fit.

    Parameters
    ----------
    blocks, homes
        The blocks to search, and their particles' homes as in `ParticleArrays`.
    node
        The node whose order is searched. It is 0 if all have the same order.
    key
        The key of the uniform numbers. They are those that `random.fill_draws` gives.
    picked_blocks
        A copy of `blocks`. Each one's tile and count are set to those of its picked particles.
    places, picked_homes
        Flat arrays that receive each picked particle's place in its block, and its home. Each block
        starts a new tile.
    """
    indices, uniform = scratch.particles, scratch.uniform
    found = 0
    for b in range(len(blocks)):
        block = blocks[b]
        block_start = found
        for start in range(0, block["count"], TILE):
            if found + 2 * TILE > len(places):
                return False
            list_indices(homes, block, start // TILE, node, indices)
            for i in range(TILE):
                uniform[i] = to_second_uniform(random_bits(key, indices[i]))
            # Every place is written, and kept only if it collides: a branch would be mispredicted.
            before = found
            for i in range(min(TILE, block["count"] - start)):
                places[np.uint64(found)] = start + i
                found += uniform[i] < probability
            for j in range(before, found):
                picked_homes[j] = indices[places[j] - start] - block["origin"]
        picked_blocks[b]["tile"] = block_start // TILE
        picked_blocks[b]["count"] = found - block_start
        found += -found % TILE
    return True


@kernel
def copy_colliders(
    state: np.ndarray,
    blocks: np.ndarray,
    copies: np.ndarray,
    picked_blocks: np.ndarray,
    places: np.ndarray,
    modes: tuple[int, int],
    to_state: bool,
    first_variable: int,
) -> None:
    """Copy the picked particles from `state` to `copies`, or with `to_state` the other way.

    `picked_blocks` and `places` are as `pick_colliders` filled them. Only the range of `modes` is
    copied, and only the variables from `first_variable` on.
    """
    for b in range(len(blocks)):
        start = picked_blocks[b]["tile"] * TILE
        for j in range(start, start + picked_blocks[b]["count"]):
            original, i = state[blocks[b]["tile"] + places[j] // TILE], places[j] % TILE
            copy, k = copies[j // TILE], j % TILE
            for mode in range(modes[0], modes[1]):
                for variable in range(first_variable, original.shape[1]):
                    if to_state:
                        original[mode, variable, i] = copy[mode, variable, k]
                    else:
                        copy[mode, variable, k] = original[mode, variable, i]
