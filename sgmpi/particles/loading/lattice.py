"""The lattice of quiet loading: how far each uniform number steps from one particle to the next.

Such a step is called a stride, and is a whole number in units of 2^-64. There are up to six: for x,
the three velocity components, y and z. The entry for x is not a step, since each particle has its
own stratum along x, but the particle's place within that stratum.

Under one set of strides all seeds would give the same lattice, shifted, and so much the same noise.
Any number whose continued fraction has only ones and twos spreads particles about as evenly as the
golden ratio does. So a seed draws some sets of such numbers, and keeps the best set.
"""

import functools
import itertools

import numpy as np

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.random import GOLDEN

# These are a half, and the fractional parts of the golden ratio, sqrt(2) and sqrt(3).
_SEED_0_IN_1D = np.array([2**63, GOLDEN, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B], np.uint64)
# Each variable's continued fraction begins differently, which keeps their strides apart.
_FIRST_TERMS = ([1, 1, 1, 1], [2, 2, 2], [1, 2, 1, 2], [2, 1, 2, 1], [1, 2, 2, 2])
_CANDIDATES = 64
_POSITION_STREAMS = [0, 4, 5]
_VELOCITY_STREAMS = [1, 2, 3]


def streams(spec: KernelSpec) -> list[int]:
    """Return which of the six strides, or random streams, each position and velocity uses."""
    return _POSITION_STREAMS[: spec.axes] + _VELOCITY_STREAMS[: spec.velocity_dimensions]


@functools.cache
def quiet_strides(seed: int, spec: KernelSpec, count: int) -> np.ndarray:
    """Return the stride of each position and then each velocity, for `count` particles."""
    if spec.one_dimensional:
        return _strides_in_1d(seed)[streams(spec)]
    drawn = _CANDIDATES if spec.axes == 2 else 8 * _CANDIDATES
    candidates = list(_candidates(seed, variables=6, count=drawn)[:, streams(spec)])
    if spec.axes == 3:  # Each of y and z is even, but the two together may line up in sheets.
        candidates.sort(key=lambda strides: _first_aliased_wave(strides, count))
        candidates = candidates[-_CANDIDATES:]
    return min(candidates, key=lambda strides: _aliasing(strides, spec.axes, count))


@functools.cache
def _strides_in_1d(seed: int) -> np.ndarray:
    if seed == 0:
        return _SEED_0_IN_1D
    return max(_candidates(seed, variables=4, count=_CANDIDATES), key=_distance_from_resonance)


def _candidates(seed: int, variables: int, count: int) -> np.ndarray:
    """Return `count` random sets of strides, as (set, variable)."""
    entropy = np.random.SeedSequence(seed, spawn_key=(0, 1))
    rows = entropy.generate_state(variables * count, np.uint64).reshape(count, variables)
    for row in rows:
        for variable, first_terms in enumerate(_FIRST_TERMS[: variables - 1], start=1):
            row[variable] = _continued_fraction(first_terms, int(row[variable]))
    return rows


def _continued_fraction(first_terms: list[int], bits: int) -> int:
    """Return the stride whose further terms are 1 or 2, as each of the 64 bits is 0 or 1."""
    terms = [*first_terms, *(1 + (bits >> place & 1) for place in range(64))]
    numerator, denominator = 0, 1
    for term in reversed(terms):
        numerator, denominator = denominator, term * denominator + numerator
    return (numerator << 64) // denominator


def _distance_from_resonance(strides: np.ndarray) -> float:
    """Return how far any two strides are from having small multiples that sum to a whole number.

    If they did, those two variables would be correlated.
    """
    p = np.arange(1, 33)[:, None]
    q = np.r_[-32:0, 1:33]
    turns = [p * a + q * b for a, b in itertools.combinations(strides[1:] / 2.0**64, 2)]
    return float((abs(turns - np.rint(turns)) * abs(p * q)).min())


def _first_aliased_wave(strides: np.ndarray, count: int) -> float:
    """Return the squared wavenumber of the longest wave that a 3D lattice takes for a constant."""
    y, z = np.ix_(np.arange(-48, 49), np.arange(49))
    turns = y * (strides[1] / 2.0**64) + z * (strides[2] / 2.0**64)
    square = (count * (turns - np.rint(turns))) ** 2 + y * y + z * z
    return float(square[square > 0].min())


@functools.cache
def _hyperbolic_cross(dimensions: int, bound: int) -> np.ndarray:
    """Return the integer vectors m whose product of |m| + 1 is within the bound.

    The shape is (dimension, vector). The last entry is never negative, since a vector's opposite
    stands for the same wave.
    """
    if dimensions == 1:
        return np.arange(bound)[None]
    blocks = []
    for m in range(1 - bound, bound):
        rest = _hyperbolic_cross(dimensions - 1, bound // (abs(m) + 1))
        blocks.append(np.vstack([np.full(rest.shape[1], m), rest]))
    return np.hstack(blocks)


@functools.cache
def _resonances(axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the multiples of the strides to try, and two numbers that make each less harmful.

    The multiples are for y, z and the velocities, as (variable, wave). The two numbers are 1 plus
    the squared wavenumber across x, and a measure of how fine the wave is in velocity.
    """
    multiples = _hyperbolic_cross(2 * axes - 1, 2000 if axes == 2 else 160)
    across_x = multiples[: axes - 1]
    in_velocity = multiples[axes - 1 :]
    return multiples, 1.0 + (across_x**2).sum(axis=0), (abs(in_velocity) + 1.0).prod(axis=0)


def _aliasing(strides: np.ndarray, axes: int, count: int) -> float:
    """Return how much a 2D or 3D lattice would stir the field once the plasma has streamed.

    Streaming turns a wave in space into one in velocity too. The lattice cannot tell that from a
    constant if its multiples of the strides come to a whole turn, less what x makes up. High
    multiples of one velocity's stride count too, since they bunch the tail that waves act on.
    """
    multiples, across_x, fineness = _resonances(axes)
    turns = (multiples * (strides[1 : 2 * axes, None] / 2.0**64)).sum(axis=0)
    along_x = (count * (turns - np.rint(turns))) ** 2
    return float((1 / ((along_x + across_x) * fineness)).sum())
