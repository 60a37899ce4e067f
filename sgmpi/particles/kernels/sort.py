"""Sorting one component's particles at one node by their place. A `state` is only its tiles."""

from collections.abc import Sequence

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.simd import ROUNDER, Array, Whole
from sgmpi.particles.kernels.tiles import Rows, Scratch, Tile
from sgmpi.particles.kernels.tracing import traced


@traced
def _locate(
    spec: KernelSpec,
    cells: Sequence[Whole],
    values: Array,
    filled: Whole,
    ahead: Array,
    back: Array,
    scratch: Scratch,
) -> None:
    tile = Tile(spec, cells, scratch, values, filled, ahead)
    for i in tile.located(Rows(1), [back.one(a) for a in range(spec.axes)], signs=False):
        tile.fetch_positions(i)
        tile.fetch_velocities(i, spec.axes)


@kernel
def destinations(
    spec: KernelSpec,
    cells: tuple[int, ...],
    state: np.ndarray,
    node: int,
    count: int,
    back: np.ndarray,
    patches: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    scratch: Scratch,
) -> None:
    """Fill `places` (tile, TILE) by a counting sort on `patches`, which has each cell's.

    Its last is for the padding. `starts` is zeros, one more than there are patches.
    Along each axis, a particle counts as being `back` times its velocity behind its place.
    """
    for t in range(len(state)):
        ahead = state[min(t + 1, len(state) - 1), node]
        _locate(spec, cells, state[t, node], count - t * TILE, ahead, back, scratch)
        for i in range(TILE):
            places[t, i] = patch = patches[np.uint64(scratch.rows[i] - ROUNDER)]
            starts[patch + np.uint32(1)] += 1
    for j in range(1, len(starts)):
        starts[j] += starts[j - 1]
    for t in range(len(state)):
        for i in range(TILE):
            patch = places[t, i]
            places[t, i] = starts[patch]
            starts[patch] += 1


@traced
def _fetch(values: Array) -> None:
    for i in range(0, TILE, LANES):
        values.prefetch(i)


@kernel
def permute(state: np.ndarray, node: int, places: np.ndarray, spare: np.ndarray) -> None:
    """Move each particle to its place, one variable at a time, by way of a flat `spare`."""
    for variable in range(state.shape[2]):
        for t in range(len(state)):
            _fetch(state[min(t + 2, len(state) - 1), node, variable])
            values, there = state[t, node, variable], places[t]
            for i in range(TILE):
                spare[there[i]] = values[i]
        for t in range(len(state)):
            _fetch(state[min(t + 2, len(state) - 1), node, variable])
            values, moved = state[t, node, variable], spare[t * TILE :]
            for i in range(TILE):
                values[i] = moved[i]
