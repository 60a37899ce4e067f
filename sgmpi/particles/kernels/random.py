"""Random numbers as a function of seed, step and particle index, and so of no rank's history."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.simd import Array, vectors
from sgmpi.particles.kernels.tiles import Scratch
from sgmpi.particles.kernels.tracing import traced

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio

# P. J. Acklam's rational fits to the normal quantile, good to 1.2e-9, highest power first.
_TAIL = 0.02425
# fmt: off
_CENTRE_TOP = (-3.969683028665376e1, 2.209460984245205e2, -2.759285104469687e2,
               1.383577518672690e2, -3.066479806614716e1, 2.506628277459239)
_CENTRE_BOTTOM = (-5.447609879822406e1, 1.615858368580409e2, -1.556989798598866e2,
                  6.680131188771972e1, -1.328068155288572e1, 1.0)
_TAIL_TOP = (-7.784894002430293e-3, -3.223964580411365e-1, -2.400758277161838,
             -2.549732539343734, 4.374664141464968, 2.938163982698783)
_TAIL_BOTTOM = (0.0, 7.784695709041462e-3, 3.224671290700398e-1,
                2.445134137142996, 3.754408661907416, 1.0)
# fmt: on


def stream_keys(seed: int, stream: int, count: int = 6) -> np.ndarray:
    """Keys for x, v, w1, w2, y and z. Stream 0 loads; stream n + 1 collides at step n."""
    return np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(count, np.uint64)


@inline
def random_bits(key: np.uint64, index: int) -> np.uint64:
    """The index-th output of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(index) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def to_uniform(bits: np.uint64) -> float:
    """A number strictly between 0 and 1, from the top 52 bits."""
    one_to_two = np.uint64(bits >> np.uint64(12) | np.uint64(0x3FF << 52)).view(np.float64)
    return float(one_to_two - (1 - 2.0**-53))


@inline
def chance_of(bits: np.uint64) -> float:
    """Another such number, from the bits that the first one barely sees."""
    return to_uniform(bits << np.uint64(32))


@register_jitable
def _polynomial(c: tuple[float, ...], t: Any) -> Any:
    return ((((c[0] * t + c[1]) * t + c[2]) * t + c[3]) * t + c[4]) * t + c[5]


@traced
def _central_quantiles(uniform: Array, normal: Array) -> None:
    for i in vectors():
        q = uniform[i] - 0.5
        normal[i] = q * (_polynomial(_CENTRE_TOP, q * q) / _polynomial(_CENTRE_BOTTOM, q * q))


@inline
def to_normal(uniform: np.ndarray, normal: np.ndarray, tails: np.ndarray) -> None:
    """The normal quantiles of a tile of uniform numbers. `tails` is scratch for indices."""
    _central_quantiles(uniform, normal)
    # One in twenty needs a logarithm. Listing them first avoids a branch that cannot be predicted.
    found = np.uint64(0)
    for i in range(TILE):
        tails[found] = i
        found += np.uint64(abs(uniform[i] - 0.5) > 0.5 - _TAIL)
    for i in tails[:found]:
        t = math.sqrt(-2 * math.log(min(uniform[i], 1 - uniform[i])))
        size = _polynomial(_TAIL_TOP, t) / _polynomial(_TAIL_BOTTOM, t)
        normal[i] = math.copysign(size, uniform[i] - 0.5)


@inline
def fill_draws(
    draws: np.ndarray, keys: np.ndarray, first: int, picked: np.ndarray, scratch: Scratch
) -> None:
    """Fill (1 + normal, TILE) with a uniform number, which is that of keys[1], and normal ones.

    They are for the particles from the `first` on, or for the one row of `picked` if it has any.
    """
    chance, uniform, words = draws[0], scratch.offset[0], scratch.indices
    for variable in range(len(draws) - 1, 0, -1):
        key = keys[variable]
        if len(picked):
            for i in range(TILE):
                words[i] = random_bits(key, picked[0, i])
        else:
            for i in range(TILE):
                words[i] = random_bits(key, first + i)
        for i in range(TILE):
            uniform[i], chance[i] = to_uniform(words[i]), chance_of(words[i])
        to_normal(uniform, draws[variable], scratch.indices)
