"""Counting particles in the cells of phase space."""

from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.simd import floor, load, store, where_less
from sgmpi.particles.kernels.tiles import Lookup, ParticleArrays, Scratch, V, X, transform


class Window(NamedTuple):
    low: float  # velocity
    width: float  # of a bin
    stagger: float  # as in sweep.Push


@kernel
def count_block(
    particles: ParticleArrays,
    lookup: Lookup,
    window: Window,
    first_node: int,
    counts: np.ndarray,
    scratch: Scratch,
) -> None:
    """Add one block to counts (node, x, v). The last v is for those outside the window."""
    nodes, cells, columns = counts.shape
    bins, count = columns - 1, particles.blocks[0]["count"]
    for t, tile in enumerate(particles.state):
        values = tile if particles.nodal else scratch.values
        if not particles.nodal:
            transform(particles.evaluate, tile, values, range(2), False)
        for node in range(nodes):
            for i in range(0, TILE, LANES):
                v = load(values[first_node + node], V + i)
                x = load(values[first_node + node], X + i) - window.stagger * v
                cell = floor(x) - lookup.period * floor((floor(x) + 0.5) * (1 / lookup.period))
                v *= where_less(cell, cells, 1.0, -1.0)  # behind a wall
                cell = where_less(cell, cells, cell, lookup.period - 1 - cell)
                column = floor((v - window.low) * (1 / window.width))
                column = where_less(column, 0.0, bins, where_less(column, bins, column, bins))
                # Written so that even NaN ends up inside the table.
                cell = where_less(cell, 0.0, 0.0, where_less(cell, cells, cell, 0.0))
                store(scratch.position, i, cell * columns + column)
            flat = counts[node].flat
            for i in range(min(TILE, count - t * TILE)):
                flat[np.uint64(int(scratch.position[i]))] += 1
