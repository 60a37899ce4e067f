"""What kernels are given, and the operations on one tile that they all share.

Positions are in cells from the left end, and are never wrapped or reflected: that would make
x(z) jump. Only the look-up of a cell folds them. Velocities are in a unit that makes them near 1.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.simd import floor, load, spread, store, store_rows, where_less

# Where they start within a mode: the position, the velocity along x, and the first across x.
X, V, W = 0, TILE, 2 * TILE


class ParticleArrays(NamedTuple):
    state: np.ndarray  # (tile, mode, variable, TILE); the variables are x, v and any w1, w2
    blocks: np.ndarray  # of BLOCK
    weight: np.ndarray  # (component, node): a particle's share of that node's mass
    nodal: bool  # the basis is Lagrange's, so that mode k is the value at node k
    evaluate: np.ndarray  # (node, mode), unless nodal
    project: np.ndarray  # (mode, node), unless nodal


class Lookup(NamedTuple):
    """The mesh as a particle sees it. Between walls it is followed by its mirror image."""

    period: int  # in cells
    walls: bool
    shift: float  # from a position to the start of the shape's polynomial pieces
    width: int  # of a row of field or charge: powers of the offset, padded to 2, 4 or 8


class Scratch(NamedTuple):
    values: np.ndarray  # (node, variable, TILE): a tile evaluated at the nodes
    rows: np.ndarray  # (TILE,) where each particle's cell starts in a table
    offset: np.ndarray  # (TILE,) its place within that cell, from 0 to 1
    position: np.ndarray  # (TILE,)
    draws: np.ndarray  # (tile in block, variable, TILE): a uniform number, then normal ones


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data // raw.itemsize % LANES
    return raw[start : start + size].reshape(shape)


def new_scratch(nodes_in_flight: int, variables: int, tiles_in_block: int) -> Scratch:
    return Scratch(
        values=aligned_zeros(nodes_in_flight, variables, TILE),
        rows=aligned_zeros(TILE).view(np.uint64),
        offset=aligned_zeros(TILE),
        position=aligned_zeros(TILE),
        draws=aligned_zeros(tiles_in_block, variables, TILE),
    )


@inline
def locate(
    x: np.ndarray,
    count: int,
    shift: float,
    period: int,
    width: int,
    copy: np.ndarray | None,
    scratch: Scratch,
) -> None:
    """Fill `scratch.rows` and `scratch.offset`, for a table with rows of this width.

    A table has one spare row after its last cell. The padding of a last tile goes there.
    `copy` sends each lane to its own copy of the table.
    """
    for i in range(0, TILE, LANES):
        position = load(x, i) + shift
        cell = floor(position)
        store(scratch.offset, i, position - cell)
        store_rows(scratch.rows, i, cell, period, width, copy)
    for i in range(count, TILE):
        scratch.rows[i] = period * width


@inline
def image_sign(x: float, period: int) -> float:
    """1 in the domain and -1 in its mirror image."""
    turns = x * (1 / period)
    return where_less(turns - floor(turns), 0.5, 1.0, -1.0)


@inline
def transform(
    matrix: np.ndarray, source: np.ndarray, target: np.ndarray, variables: range, add: bool
) -> None:
    """Set target[:, j] to matrix @ source[:, j] for each variable j, or add that to it."""
    stride, (rows, columns) = source.shape[1] * TILE, matrix.shape
    # Two rows by two vectors: each number loaded is used twice, and no sum waits for another.
    for upper in range(0, rows, 2):
        lower = min(upper + 1, rows - 1)
        for i in range(variables.start * TILE, variables.stop * TILE, 2 * LANES):
            first, second = upper * stride + i, lower * stride + i
            a = b = c = d = spread(0.0)
            if add:
                a, b = load(target, first), load(target, first + LANES)
                c, d = load(target, second), load(target, second + LANES)
            for column in range(columns):
                left = load(source, column * stride + i)
                right = load(source, column * stride + i + LANES)
                above, below = matrix[upper, column], matrix[lower, column]
                a, b, c, d = (
                    a + above * left,
                    b + above * right,
                    c + below * left,
                    d + below * right,
                )
            store(target, first, a)
            store(target, first + LANES, b)
            store(target, second, c)
            store(target, second + LANES, d)
