"""The changes to one tile of located particles at one node. `values` is (variable, TILE).

Each reads a table with one row for each cell, and meanwhile fetches the tile `ahead`.
"""

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.simd import gather, load, prefetch, store, where_less
from sgmpi.particles.kernels.tiles import Scratch, V, W, X


@inline
def drift(values: np.ndarray, courant: float) -> None:
    """x += v dt. It is linear, so it holds for coefficients as for values."""
    for i in range(0, TILE, LANES):
        store(values, X + i, load(values, X + i) + courant * load(values, V + i))


@inline
def kick(
    values: np.ndarray,
    table: np.ndarray,
    width: int,
    add: bool,
    scratch: Scratch,
    ahead: np.ndarray,
) -> None:
    """Add E dt to v, or put it in v's place to be projected.

    A row holds E dt as a polynomial in the offset.
    """
    rows = scratch.rows
    for i in range(0, TILE, LANES):
        prefetch(ahead, X + i)
        f = load(scratch.offset, i)
        c0, c1 = gather(table, rows, i, 0)
        if width > 2:
            c2, c3 = gather(table, rows, i, 2)
            if width > 4:
                c4, c5 = gather(table, rows, i, 4)
                c3 += f * (c4 + f * c5)
            c1 += f * (c2 + f * c3)
        store(values, V + i, load(values, V + i) + (c0 + f * c1) if add else c0 + f * c1)


@inline
def redraw(
    values: np.ndarray,
    table: np.ndarray,
    width: int,
    draws: np.ndarray,
    probability: float,
    scratch: Scratch,
    ahead: np.ndarray,
) -> None:
    """Give the particles that collide a new velocity from their cell's Maxwellian.

    A row holds the mean and the spread of v. A wide row goes on: their slopes within the cell,
    the skew, the spread of w, and the means of w1 and w2.
    """
    rows, variables = scratch.rows, len(values)
    for i in range(0, TILE, LANES):
        prefetch(ahead, X + i)
        chance, normal = load(draws, i), load(draws, V + i)
        mean, thermal = gather(table, rows, i, 0)
        if width > 2:
            mean_slope, thermal_slope = gather(table, rows, i, 2)
            skew, thermal_across = gather(table, rows, i, 4)
            f = load(scratch.offset, i) - 0.5
            stretch = 1.0 + thermal_slope * f
            excess = normal * normal - 1.0
            if variables > 2:
                means = gather(table, rows, i, 6)
                for j in range(variables - 2):
                    at = W + j * TILE + i
                    xi = load(draws, at)
                    excess += xi * xi - 1.0
                    w = (means[1] if j else means[0]) + thermal_across * stretch * xi
                    store(values, at, where_less(chance, probability, w, load(values, at)))
            mean += mean_slope * f
            normal = stretch * (normal + skew * excess)
        v = mean + thermal * normal
        store(values, V + i, where_less(chance, probability, v, load(values, V + i)))


@inline
def rescale(values: np.ndarray, table: np.ndarray, scratch: Scratch, ahead: np.ndarray) -> None:
    """Scale and shift every velocity. A row holds the scale, then the shift of each component."""
    for i in range(0, TILE, LANES):
        prefetch(ahead, X + i)
        scale, shift = gather(table, scratch.rows, i, 0)
        store(values, V + i, scale * load(values, V + i) + shift)
        if len(values) > 2:
            shift1, shift2 = gather(table, scratch.rows, i, 2)
            store(values, W + i, scale * load(values, W + i) + shift1)
            if len(values) > 3:
                store(values, W + TILE + i, scale * load(values, W + TILE + i) + shift2)
