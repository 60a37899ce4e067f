"""The steps of quiet loading, in units of 2^-64: x's place in its stratum, then v, w1, w2, y and z.

Under one stride all seeds would give the same lattice, shifted, and so much the same noise. Any
number whose continued fraction has only ones and twos spreads particles about as evenly as the
golden ratio, so a seed draws some of those, and keeps the best.
"""

import functools
import itertools

import numpy as np

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.random import GOLDEN

# A half, and the fractional parts of the golden ratio, sqrt(2) and sqrt(3): seed 0's on a line.
_FIRST = np.array([2**63, GOLDEN, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B], np.uint64)
# How the continued fractions begin. It keeps the variables' strides apart.
_OPENINGS = ([1, 1, 1, 1], [2, 2, 2], [1, 2, 1, 2], [2, 1, 2, 1], [1, 2, 2, 2])
_CANDIDATES = 64


def streams(spec: KernelSpec) -> list[int]:
    """Each variable's place among the strides, and among the keys of the random numbers."""
    return [0, 4, 5][: spec.axes] + [1, 2, 3][: spec.components]


@functools.cache
def quiet_strides(seed: int, spec: KernelSpec, count: int) -> np.ndarray:
    """For each variable of so many particles."""
    if spec.line:
        return _on_a_line(seed)[streams(spec)]
    candidates = list(
        _candidates(seed, 6, _CANDIDATES * (1 if spec.axes == 2 else 8))[:, streams(spec)]
    )
    if spec.axes == 3:  # each of y and z is even, but the two together may line up in sheets
        candidates = sorted(candidates, key=lambda each: _sheets(each, count))[-_CANDIDATES:]
    return min(candidates, key=lambda each: _aliasing(each, spec.axes, count))


@functools.cache
def _on_a_line(seed: int) -> np.ndarray:
    return max(_candidates(seed, 4, _CANDIDATES), key=_detuning) if seed else _FIRST


def _candidates(seed: int, variables: int, count: int) -> np.ndarray:
    words = np.random.SeedSequence(seed, spawn_key=(0, 1)).generate_state(
        variables * count, np.uint64
    )
    for row in (rows := words.reshape(count, variables)):
        row[1:] = [*map(_continued_fraction, _OPENINGS, map(int, row[1:]))]
    return rows


def _continued_fraction(opening: list[int], bits: int) -> int:
    top, bottom = 0, 1
    for term in reversed([*opening, *(1 + (bits >> place & 1) for place in range(64))]):
        top, bottom = bottom, term * bottom + top
    return (top << 64) // bottom


def _detuning(strides: np.ndarray) -> float:
    """Two variables are correlated if small multiples of their strides sum to a whole turn."""
    p, q = np.arange(1, 33)[:, None], np.r_[-32:0, 1:33]
    turns = [p * a + q * b for a, b in itertools.combinations(strides[1:] / 2.0**64, 2)]
    return float((abs(turns - np.rint(turns)) * abs(p * q)).min())


def _sheets(strides: np.ndarray, count: int) -> float:
    """The squared wavenumber of the longest wave that a 3D lattice cannot tell from a constant."""
    y, z = np.ix_(np.arange(-48, 49), np.arange(49))
    turns = y * (strides[1] / 2.0**64) + z * (strides[2] / 2.0**64)
    square = (count * (turns - np.rint(turns))) ** 2 + y * y + z * z
    return float(square[square > 0].min())


@functools.cache
def _hyperbolic_cross(dimensions: int, bound: int) -> np.ndarray:
    """Whole vectors, as (dimension, vector), whose product of |m| + 1 is within the bound."""
    if dimensions == 1:
        return np.arange(bound)[None]  # a vector's opposite adds nothing
    rests = (
        (m, _hyperbolic_cross(dimensions - 1, bound // (abs(m) + 1)))
        for m in range(1 - bound, bound)
    )
    return np.hstack([np.vstack([np.full(rest.shape[1], m), rest]) for m, rest in rests])


@functools.cache
def _resonances(axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Multiples of the strides of y, z and the velocities, and what lessens the harm of each."""
    multiples = _hyperbolic_cross(2 * axes - 1, 2000 if axes == 2 else 160)
    across, speeds = multiples[: axes - 1], multiples[axes - 1 :]
    return multiples, 1.0 + (across**2).sum(axis=0), (abs(speeds) + 1.0).prod(axis=0)


def _aliasing(strides: np.ndarray, axes: int, count: int) -> float:
    """How much a box's lattice would stir the field, once the plasma has streamed for a while.

    Streaming turns a wave in space into one in velocity too. The lattice cannot tell that from a
    constant if its multiples of the strides come to a whole turn, less what x makes up. High
    multiples of one velocity's stride count too, since they bunch the tail that waves act on.
    """
    multiples, across, speeds = _resonances(axes)
    turns = (multiples * (strides[1 : 2 * axes, None] / 2.0**64)).sum(axis=0)
    return float((1 / (((count * (turns - np.rint(turns))) ** 2 + across) * speeds)).sum())
