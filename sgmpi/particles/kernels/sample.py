"""Positions and velocities drawn for loading."""

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import random_bits, to_normal, to_uniform


@kernel
def sample(
    out: np.ndarray,
    keys: np.ndarray,
    strides: np.ndarray,
    first: int,
    strata: int,
    cumulative: np.ndarray,
    guide: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Fill (variable, tile, TILE) with x as a share of the domain, and standard normal numbers.

    With `strata`, loading is quiet: x is stratified and the rest step by `strides`, which are
    in units of 2^-64. The first is the place within a stratum.
    `guide[j]` is the interval of `cumulative` that holds j / len(guide).
    """
    for t in range(out.shape[1]):
        uniform, start = out[0, t], first + t * TILE
        for variable in range(len(out) - 1, -1, -1):
            key, stride = keys[variable], strides[variable]
            for i in range(TILE):
                if strata == 0:
                    uniform[i] = to_uniform(random_bits(key, start + i))
                elif variable == 0:
                    uniform[i] = (min(start + i, strata - 1) + stride * 2.0**-64) / strata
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
