"""Drawing the positions and velocities of new particles, by inverting cumulative densities."""

import functools
import math

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.random import random_bits, to_normal, to_uniform
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Integer,
    Lanes,
    RunningSum,
    broadcast,
    dot,
    floor,
    loop,
    maximum,
    minimum,
    where_less,
)
from sgmpi.particles.kernels.simd_array import Array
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
    """Draw x for some new particles, and the numbers from which their other variables are made.

    Parameters
    ----------
    out
        The array (variable, tile, TILE) to fill. It receives x as a share of the domain, a uniform
        number for each other axis, and a standard normal number for each velocity component.
    density
        A flat array that receives the probability density of each x.
    axes
        The number of space dimensions.
    keys
        The random key of each variable.
    strides
        For quiet loading, the step of each variable from one particle to the next, in units of
        2^-64. That of x is instead the particle's place within its stratum.
    first
        The index of the first particle.
    strata
        For quiet loading, the number of equally likely strata of x. It is 0 for random loading.
    cumulative
        The cumulative distribution of x, from 0 to 1, at evenly spaced points.
    guide
        Where to start a search: guide[j] is the interval of `cumulative` that holds j / len(guide).
    tails
        Scratch for one tile of indices.
    """
    for t in range(out.shape[1]):
        start = first + t * TILE
        # The row of x holds each variable's uniform numbers in turn, so x itself must come last.
        uniform = out[0, t]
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


def _bracket(share: Lanes, points: Integer) -> tuple[Lanes, Lanes]:
    """Return the sample point before a place, and the interpolation weight of the next point.

    The place is a share of an axis, and the points are the midpoints of its equal intervals.
    """
    place = minimum(maximum(share * points - 0.5, 0), broadcast(points) - 1)
    before = maximum(minimum(floor(place), broadcast(points) - 2), 0)
    return before, place - before


@traced
def _invert_conditional(
    x: Array,
    y: Array,
    uniform: Array,
    density: Array,
    cumulative: Array,
    bisections: Integer,
    rows: Array,
) -> None:
    """Do the work of `sample_given`, by bisection on the interpolated running sum."""
    x_points, y_points, length = cumulative.shape
    # These are the flat distances to the next line, or zero along an axis with only one line.
    next_x = y_points * length * x_points.compare(">", 1)
    next_y = length * y_points.compare(">", 1)
    corners = [cumulative.starting_at(start) for start in (0, next_y, next_x, next_x + next_y)]
    intervals = broadcast(length) - 1

    def interpolate(start: Lanes, weights: list[Lanes], point: Lanes) -> list[Lanes]:
        """Return the running sum at a point and at the next, weighted over the four lines."""
        rows[0] = start + point
        pairs = [line.gather(rows.load_indices(0), 2) for line in corners]
        return [dot(weights, values) for values in zip(*pairs, strict=True)]

    for i in loop(0, uniform.shape[0], LANES):
        x_before, s = _bracket(x[i], x_points)
        y_before, t = _bracket(y[i], y_points)
        start = (x_before * y_points + y_before) * length + ROUNDER
        weights = [(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t]
        sums_around = functools.partial(interpolate, start, weights)

        _, total = sums_around(intervals - 1)
        low = RunningSum()
        width = RunningSum(intervals)
        wanted = uniform[i] * total
        for _bisection in loop(0, bisections):
            half = floor(0.5 * width.value)
            at_middle, _ = sums_around(low.value + half)
            low.add(where_less(wanted, at_middle, 0, half))
            width.add(0 - half)
        below, above = sums_around(low.value)
        found = (low.value + (wanted - below) / (above - below)) / intervals
        # Where the density is zero the particles have no weight, and may stand anywhere.
        uniform[i] = where_less(below, above, found, uniform[i])
        density[i] *= where_less(below, above, (above - below) * intervals / total, 1)


@kernel
def sample_given(
    x: np.ndarray,
    y: np.ndarray,
    uniform: np.ndarray,
    density: np.ndarray,
    cumulative: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Draw the coordinate along a further axis, given the coordinates before it.

    Parameters
    ----------
    x, y
        The earlier coordinates, as shares of their axes.
    uniform
        A uniform number for each particle. It is replaced by the new coordinate, as a share.
    density
        The probability density of each position so far. It is multiplied by that of this draw.
    cumulative
        The running sum of the density along the new axis, indexed by (x, y, point). When y itself
        is drawn, the second dimension has length 1. Neighbouring lines are interpolated, so that
        a particle moves continuously as the inputs vary.
    rows
        Scratch of one tile's length.
    """
    bisections = math.ceil(math.log2(cumulative.shape[2] - 1))
    _invert_conditional(x, y, uniform, density, cumulative, bisections, rows)
