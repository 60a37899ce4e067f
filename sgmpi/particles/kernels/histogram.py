"""Counting particles in the cells of phase space."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.simd import Array, Lanes, Whole, floor, sign, vectors, when, where_less
from sgmpi.particles.kernels.tiles import (
    ParticleArrays,
    Scratch,
    fold,
    inside,
    transform,
)
from sgmpi.particles.kernels.tracing import traced


class Window(NamedTuple):
    low: Any  # velocity
    width: Any  # of a bin
    walls: Any


@traced
def _find_bins(
    window: Window, shape: Sequence[Whole], back: Lanes, x: Array, v: Array, found: Array
) -> None:
    cells, bins = shape
    for walls in False, True:
        with when(window.walls.compared("==", int(walls))):
            for i in vectors():
                place = fold(x[i] - back * v[i], cells, walls)
                velocity = v[i] * sign(place) if walls else v[i]
                column = floor((velocity - window.low) * (1 / window.width))
                column = where_less(column, 0, bins, where_less(column, bins, column, bins))
                found[i] = floor(inside(place, cells)) * (bins + 1) + column


@kernel
def count_block(
    particles: ParticleArrays,
    window: Window,
    stagger: float,
    first_node: int,
    counts: np.ndarray,
    scratch: Scratch,
) -> None:
    """Add one block to counts (node, x, v). The last v is for those outside the window."""
    bins, count, velocity = counts.shape[2] - 1, particles.blocks[0]["count"], len(scratch.offset)
    courant = particles.components.courant[particles.blocks[0]["component"]]
    for t, tile in enumerate(particles.state):
        values = tile if particles.nodal else scratch.values
        if not particles.nodal:
            transform(particles.evaluate, tile, values, 0, velocity + 1, False)
        for node in range(len(counts)):
            own, flat = values[first_node + node], counts[node].flat
            shape, back = (counts.shape[1], bins), stagger * courant[first_node + node, 0]
            _find_bins(window, shape, back, own[0], own[velocity], scratch.indices)
            for i in range(min(TILE, count - t * TILE)):
                flat[scratch.indices[i]] += 1
