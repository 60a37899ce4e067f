"""Positions and velocities drawn for loading."""

import functools
import math

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import random_bits, to_normal, to_uniform
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Array,
    Lanes,
    Sum,
    Whole,
    dot,
    floor,
    maximum,
    minimum,
    spread,
    steps,
    where_less,
)
from sgmpi.particles.kernels.tracing import traced


@kernel
def sample(
    out: np.ndarray,
    density: np.ndarray,
    axes: int,
    keys: np.ndarray,
    strides: np.ndarray,
    first: int,
    strata: int,
    cumulative: np.ndarray,
    guide: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Fill (variable, tile, TILE): x as a share of the domain, a uniform number for each other
    axis, and a standard normal one for each velocity component. `density` is that of x.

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
            if variable >= axes:
                to_normal(uniform, out[variable, t], tails)
            elif variable > 0:
                for i in range(TILE):
                    out[variable, t, i] = uniform[i]
        for i in range(TILE):
            u = uniform[i]
            j = guide[int(u * len(guide))]
            while cumulative[j + 1] <= u:
                j += 1
            share = cumulative[j + 1] - cumulative[j]
            uniform[i] = (j + (u - cumulative[j]) / share) / (len(cumulative) - 1)
            density[t * TILE + i] = share * (len(cumulative) - 1)


def _between(share: Lanes, points: Whole) -> tuple[Lanes, Lanes]:
    """The midpoint before a place, and the weight of the one after it."""
    place = minimum(maximum(share * points - 0.5, 0), spread(points) - 1)
    before = maximum(minimum(floor(place), spread(points) - 2), 0)
    return before, place - before


@traced
def _invert(
    x: Array,
    y: Array,
    uniform: Array,
    density: Array,
    cumulative: Array,
    levels: Whole,
    rows: Array,
) -> None:
    """By bisection, in so many `levels`."""
    across, up, length = cumulative.shape
    right, far = up * length * across.compared(">", 1), length * up.compared(">", 1)
    lines = [cumulative.after(start) for start in (0, far, right, right + far)]
    points = spread(length) - 1

    def blended(start: Lanes, weights: list[Lanes], place: Lanes) -> list[Lanes]:
        """At a point and the next."""
        rows[0] = start + place
        pairs = [line.gather(rows.indices(0), 2) for line in lines]
        return [dot(weights, values) for values in zip(*pairs, strict=True)]

    for i in steps(0, uniform.shape[0], LANES):
        (left, s), (near, t) = _between(x[i], across), _between(y[i], up)
        start = (left * up + near) * length + ROUNDER
        weights = [(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t]

        blend = functools.partial(blended, start, weights)
        total, low, width = blend(points - 1)[1], Sum(), Sum(points)
        wanted = uniform[i] * total
        for _ in steps(0, levels):
            half = floor(0.5 * width.value)
            low.add(where_less(wanted, blend(low.value + half)[0], 0, half))
            width.add(0 - half)
        below, above = blend(low.value)
        # Where the particles have no weight they may stand anywhere.
        found = (low.value + (wanted - below) / (above - below)) / points
        uniform[i] = where_less(below, above, found, uniform[i])
        density[i] *= where_less(below, above, (above - below) * points / total, 1)


@kernel
def sample_given(
    x: np.ndarray,
    y: np.ndarray,
    uniform: np.ndarray,
    density: np.ndarray,
    cumulative: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Turn uniform numbers into shares of an axis, given the shares of the axes before it.

    `cumulative` is (x, y, point + 1), along that axis. Its lines are blended, so that a particle
    moves continuously as the inputs move it from one to the next. `density` is multiplied by
    that of the draw, and `rows` is scratch.
    """
    _invert(x, y, uniform, density, cumulative, math.ceil(math.log2(cumulative.shape[2] - 1)), rows)
