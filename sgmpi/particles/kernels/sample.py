"""Positions and velocities drawn for loading."""

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import GOLDEN, random_bits, to_normal, to_uniform

# 2^64 times the fractional parts of the golden ratio, sqrt(2) and sqrt(3): for v, w1 and w2.
IRRATIONAL = np.array([0, GOLDEN, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B], np.uint64)


@kernel
def sample(
    out: np.ndarray,
    keys: np.ndarray,
    first: int,
    strata: int,
    cumulative: np.ndarray,
    guide: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Fill (variable, tile, TILE) with x as a share of the domain, and standard normal numbers.

    With `strata`, loading is quiet: x is stratified and the rest step by irrational amounts.
    `guide[j]` is the interval of `cumulative` that holds j / len(guide).
    """
    for t in range(out.shape[1]):
        uniform, start = out[0, t], first + t * TILE
        for variable in range(len(out) - 1, -1, -1):
            key, stride = keys[variable], IRRATIONAL[variable]
            for i in range(TILE):
                if strata == 0:
                    uniform[i] = to_uniform(random_bits(key, start + i))
                elif variable == 0:
                    uniform[i] = (min(start + i, strata - 1) + 0.5) / strata
                else:
                    uniform[i] = to_uniform(key + np.uint64(start + i) * stride)
            if variable > 0:
                to_normal(uniform, out[variable, t], tails)
        for i in range(TILE):
            u = uniform[i]
            j = guide[int(u * len(guide))]
            while cumulative[j + 1] <= u:
                j += 1
            within = (u - cumulative[j]) / (cumulative[j + 1] - cumulative[j])
            uniform[i] = (j + within) / (len(cumulative) - 1)
