"""Counter-based random numbers, which depend only on the seed, the step and the particle's index.

There is no generator state. So a particle gets the same numbers on any rank, at every node, and
after a restart.
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.simd import in_precision, log2, minimum, polynomial, sqrt, tile_loop
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tracing import called, inline, traced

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
_LAST_S = 5.5  # In single precision, this cuts the tails at six standard deviations.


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


@inline
def _quintic(c: tuple[float, ...], t: Any) -> Any:
    """Evaluate a quintic, at a float in numba or at `Lanes` in a traced function."""
    return ((((c[0] * t + c[1]) * t + c[2]) * t + c[3]) * t + c[4]) * t + c[5]


@inline
def _tail_quantile(share: float) -> float:
    t = math.sqrt(-2 * math.log(min(share, 1 - share)))
    return math.copysign(_quintic(_TAIL_NUMERATOR, t) / _quintic(_TAIL_DENOMINATOR, t), share - 0.5)


@called
def normal_quantile(share: float) -> float:
    """Return the standard normal number that has this share of the probability below it."""
    q = share - 0.5
    if abs(q) <= 0.5 - _TAIL:
        return float(q * _quintic(_CENTRE_NUMERATOR, q * q) / _quintic(_CENTRE_DENOMINATOR, q * q))
    return _tail_quantile(share)


@traced
def _central_quantiles(uniform: Array, normal: Array) -> None:
    """Apply the central fit to a whole tile. It is wrong in the tails."""
    for i in tile_loop():
        q = uniform[i] - 0.5
        numerator = _quintic(_CENTRE_NUMERATOR, q * q)
        normal[i] = q * (numerator / _quintic(_CENTRE_DENOMINATOR, q * q))


@functools.cache
def _quantile_series() -> np.ndarray:
    """Return the series of the normal quantile over 2u - 1, in s = sqrt(-log2(4 u (1 - u))).

    That ratio is smooth from the centre into the tails (Giles, GPU Computing Gems Jade, 2011). The
    series is good to 2e-6. Its variable goes from -1 to 1 as s goes from 0 to `_LAST_S`.
    """

    def ratio(s: float) -> float:
        product = 2 ** -(s * s)
        x = math.sqrt(1 - product)
        return -NormalDist().inv_cdf(product / (2 + 2 * x)) / x

    series = Chebyshev.interpolate(np.vectorize(ratio), 16, [0, _LAST_S])
    return series.convert(kind=Polynomial, domain=series.domain).coef


@traced
def _rough_quantiles(uniform: Array, normal: Array) -> None:
    """Fill a tile with normal quantiles in single precision, by one formula with no branch."""
    # Two short loops overlap better in the processor than one long one.
    for i in tile_loop():
        product = in_precision(4 * uniform[i] * (1 - uniform[i]), single=True)
        s = sqrt(abs(log2(product)))
        normal[i] = minimum(s * (2 / _LAST_S) - 1, 1)
    series = _quantile_series()
    for i in tile_loop():
        z = normal[i]
        ratio = polynomial(series[::2], z * z) + z * polynomial(series[1::2], z * z)
        normal[i] = in_precision(2 * uniform[i] - 1, single=True) * ratio


@inline
def to_normal(uniform: np.ndarray, normal: np.ndarray, tails: np.ndarray) -> None:
    """Fill `normal` with the normal quantiles of a tile of uniform numbers. `tails` is scratch."""
    if normal.itemsize == 4:
        _rough_quantiles(uniform, normal)
        return
    _central_quantiles(uniform, normal)
    # One number in twenty is in a tail, and needs a logarithm. Listing those first avoids a branch
    # that the processor could not predict.
    found = np.uint64(0)
    for i in range(TILE):
        tails[found] = i
        found += np.uint64(abs(uniform[i] - 0.5) > 0.5 - _TAIL)
    for i in tails[:found]:
        normal[i] = _tail_quantile(uniform[i])


@inline
def list_indices(homes: np.ndarray, block: Any, tile: int, node: int, indices: np.ndarray) -> None:
    """Fill `indices` with the index among all particles of each one in this tile of a block.

    `homes` is as in `ParticleArrays`.
    """
    if len(homes):
        own = homes[block["tile"] + tile, node]
        for i in range(TILE):
            indices[i] = block["origin"] + own[i]
    else:
        for i in range(TILE):
            indices[i] = block["first"] + tile * TILE + i


@inline
def fill_draws(draws: np.ndarray, keys: np.ndarray, scratch: Scratch) -> None:
    """Fill `draws` with the random numbers for the collisions of `scratch.particles`.

    `draws` is indexed by (1 + normals, TILE). Row j > 0 receives normal numbers from keys[j]. Row 0
    receives uniform numbers from keys[1], which can decide whether a particle collides.
    """
    indices, bits, uniform = scratch.particles, scratch.indices, scratch.uniform
    for variable in range(1, len(draws)):
        key = keys[variable]
        for i in range(TILE):
            bits[i] = random_bits(key, indices[i])
        for i in range(TILE):
            uniform[i] = to_uniform(bits[i])
        if variable == 1:
            for i in range(TILE):
                draws[0, i] = to_second_uniform(bits[i])
        to_normal(uniform, draws[variable], scratch.indices)
