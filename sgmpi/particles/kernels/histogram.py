"""Counting particles in bins: of the phase space of x and v_x, or of their energy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.basis_change import transform
from sgmpi.particles.kernels.coordinates import coordinate
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import ParticleArrays, Scratch
from sgmpi.particles.kernels.simd import (
    Integer,
    Lanes,
    dot,
    floor,
    in_precision,
    sign,
    tile_loop,
    where_less,
)
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tiles import tile_rows
from sgmpi.particles.kernels.tracing import traced


class Binning(NamedTuple):
    """How particles are assigned to bins. Velocities are in the species' unit."""

    low: Any  # the value at which the first bin starts
    width: Any  # the width of a bin


def _bin_of(value: Lanes, binning: Binning, bins: Integer) -> Lanes:
    """Return each value's bin, or the number of bins for one that is outside them all."""
    column = floor((value - binning.low) * (1 / binning.width))
    return where_less(column, 0, bins, where_less(column, bins, column, bins))


@traced
def find_bins(
    spec: KernelSpec,
    binning: Binning,
    shape: Sequence[Integer],
    rewind: Lanes,
    values: Array,
    found: Array,
) -> None:
    """Fill `found` with the flat index of each particle's bin, at the place x - rewind * v."""
    cells, bins = shape
    x = coordinate(spec, 0, values, cells)
    v = tile_rows(values, spec.variables)[spec.axes]
    for i in tile_loop():
        place = x.place(i, behind=rewind * v[i])
        velocity = v[i] * sign(place.side) if spec.mirrored[0] else v[i]
        column = _bin_of(velocity, binning, bins)
        cell = place.cell.as_floats() if spec.single else place.cell
        found[i] = in_precision(cell, single=False) * (bins + 1) + column


@kernel
def count_block(
    spec: KernelSpec,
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
            find_bins(spec, binning, shape, rewind, at_node, scratch.indices)
            for i in range(min(TILE, count - t * TILE)):
                flat_counts[scratch.indices[i]] += 1


@traced
def find_energy_bins(
    spec: KernelSpec, binning: Binning, bins: Integer, values: Array, found: Array
) -> None:
    """Fill `found` with the bin of the square of each particle's speed."""
    rows = tile_rows(values, spec.variables)[spec.axes :][: spec.velocity_dimensions]
    for i in tile_loop():
        v = [row[i] for row in rows]
        found[i] = in_precision(_bin_of(dot(v, v), binning, bins), single=False)


@kernel
def count_energies(
    spec: KernelSpec,
    particles: ParticleArrays,
    binning: np.ndarray,
    counts: np.ndarray,
    scratch: Scratch,
) -> None:
    """Add all particles to `counts` (component, node, bin), by the squares of their speeds.

    `binning` holds a `Binning` for each component and node. The last bin has all that are outside.
    """
    state, bins = particles.state, counts.shape[2] - 1
    for block in particles.blocks:
        component, count = block["component"], block["count"]
        for t in range((count + TILE - 1) // TILE):
            tile = state[block["tile"] + t]
            values = tile if particles.nodal else scratch.values
            if not particles.nodal:
                transform(particles.evaluate, tile, values, first=0, stop=len(tile[0]), add=False)
            for node, own in enumerate(counts[component]):
                edges = Binning(binning[component, node, 0], binning[component, node, 1])
                find_energy_bins(spec, edges, bins, values[node], scratch.indices)
                for i in range(min(TILE, count - t * TILE)):
                    own[scratch.indices[i]] += 1
