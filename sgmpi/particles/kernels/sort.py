"""Sorting one component's particles at one node, by the patch of cells that each is in.

Here `state` is indexed by (tile, node, variable, TILE), and `tiles` lists the component's tiles.
"""

from collections.abc import Sequence

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.simd import Integer
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tiles import TableLayout, Tile
from sgmpi.particles.kernels.tracing import traced


@traced
def _find_cells(
    spec: KernelSpec,
    cells: Sequence[Integer],
    values: Array,
    count: Integer,
    upcoming: Array,
    rewind: Array,
    scratch: Scratch,
) -> None:
    """Fill `scratch.indices` with the flat index of each particle's cell."""
    tile = Tile(spec, cells, scratch, values, count, upcoming)
    factors = [rewind.scalar(a) for a in range(spec.axes)]
    for i in tile.locate(TableLayout(width=1), factors, signs=False):
        tile.prefetch_positions(i)
        tile.prefetch_velocities(i, spec.axes)
        for lane, row in enumerate(tile.rows(i)):
            scratch.indices.store_one_index(i + lane, row)


@kernel
def find_destinations(
    spec: KernelSpec,
    cells: tuple[int, ...],
    state: np.ndarray,
    tiles: np.ndarray,
    node: int,
    count: int,
    rewind: np.ndarray,
    patches: np.ndarray,
    starts: np.ndarray,
    destinations: np.ndarray,
    scratch: Scratch,
) -> None:
    """Find each particle's place in the sorted order, by a stable counting sort.

    Parameters
    ----------
    count
        The number of real particles in those tiles.
    rewind
        A factor for each axis. Particles are sorted by the place x - rewind * v.
    patches
        The patch of each cell, and then one more patch, which takes the padding.
    starts
        Zeros, one more than there are patches. They are overwritten.
    destinations
        The array (tile, TILE) that receives the places.
    """
    for t in range(len(tiles)):
        values, upcoming = state[tiles[t], node], state[tiles[min(t + 1, len(tiles) - 1)], node]
        _find_cells(spec, cells, values, count - t * TILE, upcoming, rewind, scratch)
        for i in range(TILE):
            patch = patches[scratch.indices[i]]
            destinations[t, i] = patch
            starts[patch + np.uint32(1)] += 1
    for j in range(1, len(starts)):
        starts[j] += starts[j - 1]
    for t in range(len(tiles)):
        for i in range(TILE):
            patch = destinations[t, i]
            destinations[t, i] = starts[patch]
            starts[patch] += 1


@traced
def _prefetch_row(values: Array) -> None:
    for i in range(0, TILE, LANES):
        values.prefetch(i)


@kernel
def permute(
    state: np.ndarray, tiles: np.ndarray, node: int, destinations: np.ndarray, spare: np.ndarray
) -> None:
    """Move each particle at this node to its destination.

    One variable is moved at a time, through the flat array `spare`, so that little memory is used.
    """
    for variable in range(state.shape[2]):
        for t in range(len(tiles)):
            _prefetch_row(state[tiles[min(t + 2, len(tiles) - 1)], node, variable])
            values = state[tiles[t], node, variable]
            places = destinations[t]
            for i in range(TILE):
                spare[places[i]] = values[i]
        for t in range(len(tiles)):
            _prefetch_row(state[tiles[min(t + 2, len(tiles) - 1)], node, variable])
            values = state[tiles[t], node, variable]
            moved = spare[t * TILE :]
            for i in range(TILE):
                values[i] = moved[i]
