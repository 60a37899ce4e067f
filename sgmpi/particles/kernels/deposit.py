"""Sums over one tile at one node. `values` is (variable, TILE) throughout."""

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.simd import load, prefetch, scatter, spread, store, total
from sgmpi.particles.kernels.tiles import Lookup, Scratch, V, W, X, image_sign


@inline
def deposit_charge(sums: np.ndarray, width: int, scratch: Scratch, ahead: np.ndarray) -> None:
    """Sum the powers of located particles' offsets. `shapes` turns them into a density."""
    rows = scratch.rows
    for i in range(0, TILE, LANES):
        prefetch(ahead, V + i)
        f = load(scratch.offset, i)
        if width == 2:
            scatter(sums, rows, i, (1.0, f))
        else:
            f2 = f * f
            scatter(sums, rows, i, (1.0, f, f2, f2 * f))
            if width > 4:
                scatter(sums[4:], rows, i, (f2 * f2, f2 * f2 * f))


@inline
def deposit_moments(
    sums: np.ndarray, values: np.ndarray, scratch: Scratch, ahead: np.ndarray
) -> None:
    """Sum 1, v, v^2 and v (v^2 + w^2), then any w1, w2 and w^2, over located particles."""
    dimensions = len(values) - 1
    for i in range(0, TILE, LANES):
        prefetch(ahead, V + i)
        v = load(values, V + i)
        v2 = v * v
        if dimensions == 1:
            scatter(sums, scratch.rows, i, (1.0, v, v2, v * v2))
        else:
            w1 = load(values, W + i)
            w2 = load(values, W + TILE + i) if dimensions == 3 else spread(0.0)
            across = w1 * w1 + w2 * w2
            scatter(sums, scratch.rows, i, (1.0, v, v2, v * (v2 + across), w1, w2, across, 0.0))


@inline
def sum_totals(
    sums: np.ndarray, values: np.ndarray, stagger: float, lookup: Lookup, scratch: Scratch
) -> None:
    """Sum momentum and twice the energy, and put x at the whole step in `scratch.position`."""
    momentum = energy = spread(0.0)
    for i in range(0, TILE, LANES):
        v = load(values, V + i)
        x = load(values, X + i) - stagger * v
        store(scratch.position, i, x)
        momentum += v * image_sign(x, lookup.period) if lookup.walls else v
        energy += v * v
    for i in range(W, values.size, LANES):
        w = load(values, i)
        energy += w * w
    sums[0] += total(momentum)
    sums[1] += total(energy)
