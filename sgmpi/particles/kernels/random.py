"""Counter-based random numbers, which depend only on the seed, the step and the particle's index.

There is no generator state. So a particle gets the same numbers on any rank, at every node, and
after a restart.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.simd import Array, tile_loop
from sgmpi.particles.kernels.tracing import traced

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio

# P. J. Acklam's rational fits to the normal quantile, good to 1.2e-9, highest power first.
_TAIL = 0.02425  # the probability in each tail, beyond the central fit
# fmt: off
_CENTRE_NUMERATOR = (-3.969683028665376e1, 2.209460984245205e2, -2.759285104469687e2,
                     1.383577518672690e2, -3.066479806614716e1, 2.506628277459239)
_CENTRE_DENOMINATOR = (-5.447609879822406e1, 1.615858368580409e2, -1.556989798598866e2,
                       6.680131188771972e1, -1.328068155288572e1, 1.0)
_TAIL_NUMERATOR = (-7.784894002430293e-3, -3.223964580411365e-1, -2.400758277161838,
                   -2.549732539343734, 4.374664141464968, 2.938163982698783)
_TAIL_DENOMINATOR = (0.0, 7.784695709041462e-3, 3.224671290700398e-1,
                     2.445134137142996, 3.754408661907416, 1.0)
# fmt: on


def stream_keys(seed: int, stream: int, count: int = 6) -> np.ndarray:
    """Return `count` keys for `random_bits`, each of which starts a sequence of its own.

    Stream 0 is for loading, where the keys serve x, v_x, v_y, v_z, y and z in that order. Stream
    n + 1 is for the collisions of step n.
    """
    return np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(count, np.uint64)


@inline
def random_bits(key: np.uint64, index: int) -> np.uint64:
    """Return the index-th output of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(index) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def to_uniform(bits: np.uint64) -> float:
    """Return a uniform number strictly between 0 and 1, made from the top 52 bits."""
    one_to_two = np.uint64(bits >> np.uint64(12) | np.uint64(0x3FF << 52)).view(np.float64)
    return float(one_to_two - (1 - 2.0**-53))


@inline
def to_second_uniform(bits: np.uint64) -> float:
    """Return another uniform number, made from the low 32 bits, which barely affect the first."""
    return to_uniform(bits << np.uint64(32))


@register_jitable
def _polynomial(c: tuple[float, ...], t: Any) -> Any:
    """Evaluate a quintic, at a float in numba or at `Lanes` in a traced function."""
    return ((((c[0] * t + c[1]) * t + c[2]) * t + c[3]) * t + c[4]) * t + c[5]


@traced
def _central_quantiles(uniform: Array, normal: Array) -> None:
    """Apply the central fit to a whole tile. It is wrong in the tails."""
    for i in tile_loop():
        q = uniform[i] - 0.5
        numerator = _polynomial(_CENTRE_NUMERATOR, q * q)
        normal[i] = q * (numerator / _polynomial(_CENTRE_DENOMINATOR, q * q))


@inline
def to_normal(uniform: np.ndarray, normal: np.ndarray, tails: np.ndarray) -> None:
    """Fill `normal` with the normal quantiles of a tile of uniform numbers. `tails` is scratch."""
    _central_quantiles(uniform, normal)
    # One number in twenty is in a tail, and needs a logarithm. Listing those first avoids a branch
    # that the processor could not predict.
    found = np.uint64(0)
    for i in range(TILE):
        tails[found] = i
        found += np.uint64(abs(uniform[i] - 0.5) > 0.5 - _TAIL)
    for i in tails[:found]:
        t = math.sqrt(-2 * math.log(min(uniform[i], 1 - uniform[i])))
        size = _polynomial(_TAIL_NUMERATOR, t) / _polynomial(_TAIL_DENOMINATOR, t)
        normal[i] = math.copysign(size, uniform[i] - 0.5)


@inline
def fill_draws(
    draws: np.ndarray, keys: np.ndarray, first: int, picked: np.ndarray, scratch: Scratch
) -> None:
    """Fill `draws` with the random numbers for the collisions of one tile.

    Parameters
    ----------
    draws
        The array (1 + normals, TILE). Row j > 0 receives normal numbers from keys[j]. Row 0
        receives uniform numbers from keys[1], which can decide whether a particle collides.
    first
        The index of the tile's first particle among all particles.
    picked
        Empty, unless the particles are not consecutive. Its first row then has their indices.
    """
    second_uniform = draws[0]
    uniform = scratch.offset[0]
    bits = scratch.indices
    # The rows are filled backwards, so that row 0 is left with the numbers from keys[1].
    for variable in range(len(draws) - 1, 0, -1):
        key = keys[variable]
        if len(picked):
            for i in range(TILE):
                bits[i] = random_bits(key, picked[0, i])
        else:
            for i in range(TILE):
                bits[i] = random_bits(key, first + i)
        for i in range(TILE):
            uniform[i], second_uniform[i] = to_uniform(bits[i]), to_second_uniform(bits[i])
        to_normal(uniform, draws[variable], scratch.indices)
