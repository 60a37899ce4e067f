"""Finding the few particles that collide in a step, copying them out, and putting them back."""

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import random_bits, to_second_uniform


@kernel
def pick_colliders(
    blocks: np.ndarray,
    key: np.uint64,
    probability: float,
    picked_blocks: np.ndarray,
    indices: np.ndarray,
    uniform: np.ndarray,
) -> bool:
    """List the particles whose uniform number is under `probability`, and return whether all fit.

    Parameters
    ----------
    blocks
        The blocks to search.
    key
        The key of the uniform numbers. They are those that `random.fill_draws` gives.
    picked_blocks
        A copy of `blocks`. Each one's tile and count are set to those of its picked particles.
    indices
        A flat array that receives the particles' indices among all. Each block starts a new tile.
    uniform
        Scratch of one tile's length.
    """
    found = 0
    for b in range(len(blocks)):
        first, count = blocks[b]["first"], blocks[b]["count"]
        block_start = found
        for tile_start in range(first, first + count, TILE):
            if found + 2 * TILE > len(indices):
                return False
            for i in range(TILE):
                uniform[i] = to_second_uniform(random_bits(key, tile_start + i))
            # Every index is written, and kept only if it collides: a branch would be mispredicted.
            for i in range(min(TILE, first + count - tile_start)):
                indices[np.uint64(found)] = tile_start + i
                found += uniform[i] < probability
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
    indices: np.ndarray,
    to_state: bool,
    first_variable: int,
) -> None:
    """Copy the picked particles from `state` to `copies`, or with `to_state` the other way.

    `picked_blocks` and `indices` are as `pick_colliders` filled them. The variables before
    `first_variable` are not copied.
    """
    for b in range(len(blocks)):
        shift = blocks[b]["tile"] * TILE - blocks[b]["first"]
        start = picked_blocks[b]["tile"] * TILE
        for j in range(start, start + picked_blocks[b]["count"]):
            place = indices[j] + shift
            original, i = state[place // TILE], place % TILE
            copy, k = copies[j // TILE], j % TILE
            for mode in range(len(original)):
                for variable in range(first_variable, original.shape[1]):
                    if to_state:
                        original[mode, variable, i] = copy[mode, variable, k]
                    else:
                        copy[mode, variable, k] = original[mode, variable, i]
