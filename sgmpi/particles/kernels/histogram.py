"""Counting particles in the bins of the phase space of x and v_x."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.basis_change import transform
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import ParticleArrays, Scratch
from sgmpi.particles.kernels.simd import (
    Array,
    Integer,
    Lanes,
    floor,
    sign,
    tile_loop,
    when,
    where_less,
)
from sgmpi.particles.kernels.tiles import clamp_to_mesh, fold
from sgmpi.particles.kernels.tracing import traced


class Binning(NamedTuple):
    """How particles are assigned to bins. Velocities are in the species' unit."""

    low: Any  # the velocity at which the first bin starts
    width: Any  # the width of a bin in velocity
    walls: Any  # whether the x axis has reflecting walls


@traced
def _find_bins(
    binning: Binning, shape: Sequence[Integer], rewind: Lanes, x: Array, v: Array, found: Array
) -> None:
    """Fill `found` with the flat index of each particle's bin, at the place x - rewind * v."""
    cells, bins = shape
    # Both forms are compiled, so that one kernel serves every case.
    for walls in False, True:
        with when(binning.walls.compare("==", int(walls))):
            for i in tile_loop():
                place = fold(x[i] - rewind * v[i], cells, walls)
                velocity = v[i] * sign(place) if walls else v[i]
                column = floor((velocity - binning.low) * (1 / binning.width))
                column = where_less(column, 0, bins, where_less(column, bins, column, bins))
                found[i] = floor(clamp_to_mesh(place, cells)) * (bins + 1) + column


@kernel
def count_block(
    particles: ParticleArrays,
    binning: Binning,
    stagger: float,
    first_node: int,
    counts: np.ndarray,
    scratch: Scratch,
) -> None:
    """Add the particles of one block to `counts`, where they were a time `stagger` ago.

    `particles` holds that block alone. `counts` is indexed by (node - first_node, cell, bin), and
    has one extra bin at the end for all velocities outside the others.
    """
    block = particles.blocks[0]
    count = block["count"]
    courant = particles.components.courant[block["component"]]
    shape = counts.shape[1], counts.shape[2] - 1
    axes = len(scratch.offset)  # This is also the index of v_x among the variables.
    for t, tile in enumerate(particles.state):
        values = tile if particles.nodal else scratch.values
        if not particles.nodal:
            transform(particles.evaluate, tile, values, first=0, stop=axes + 1, add=False)
        for node in range(len(counts)):
            at_node = values[first_node + node]
            flat_counts = counts[node].flat
            rewind = stagger * courant[first_node + node, 0]
            _find_bins(binning, shape, rewind, at_node[0], at_node[axes], scratch.indices)
            for i in range(min(TILE, count - t * TILE)):
                flat_counts[scratch.indices[i]] += 1
