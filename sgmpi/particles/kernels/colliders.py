"""Picking out the few particles that collide in a step, and putting them back."""

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import chance_of, random_bits


@kernel
def pick(
    blocks: np.ndarray,
    key: np.uint64,
    probability: float,
    few: np.ndarray,
    indices: np.ndarray,
    chances: np.ndarray,
) -> bool:
    """Fill the flat `indices`, block by block, and say in `few` where each block's are.

    Returns whether there was room. `chances` is scratch.
    """
    found = 0
    for b in range(len(blocks)):
        first, count, start = blocks[b]["first"], blocks[b]["count"], found
        for tile in range(first, first + count, TILE):
            if found + 2 * TILE > len(indices):
                return False
            for i in range(TILE):
                chances[i] = chance_of(random_bits(key, tile + i))
            for i in range(min(TILE, first + count - tile)):
                indices[np.uint64(found)] = tile + i  # a branch could not be predicted
                found += chances[i] < probability
        few[b]["tile"], few[b]["count"] = start // TILE, found - start
        found += -found % TILE
    return True


@kernel
def exchange(
    state: np.ndarray,
    blocks: np.ndarray,
    copies: np.ndarray,
    few: np.ndarray,
    indices: np.ndarray,
    back: bool,
    first: int,
) -> None:
    """Copy the picked particles out of the state, or back: their variables from the `first` on."""
    for b in range(len(blocks)):
        shift = blocks[b]["tile"] * TILE - blocks[b]["first"]
        for j in range(few[b]["tile"] * TILE, few[b]["tile"] * TILE + few[b]["count"]):
            place = indices[j] + shift
            own, copy, i, k = state[place // TILE], copies[j // TILE], place % TILE, j % TILE
            for mode in range(len(own)):
                for variable in range(first, own.shape[1]):
                    if back:
                        own[mode, variable, i] = copy[mode, variable, k]
                    else:
                        copy[mode, variable, k] = own[mode, variable, i]
