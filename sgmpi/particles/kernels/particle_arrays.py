"""The arrays in which kernels are given the particles, and their working space.

Positions are measured from the low end of each axis, and `coordinates` says how they are stored.
Each species has its own unit of velocity, in which its velocities are near 1.

A field of type `Any` holds a numpy array or a number in Python and in numba. Within a traced
function it holds the stand-in from `simd`.
"""

from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros, zeros_within_page

IN_ORDER = np.zeros((0, 1, TILE), np.uint32)  # the homes of particles that have not left them


class Components(NamedTuple):
    """What all particles of a component share. Each array is indexed by (component, node, ...)."""

    weight: Any  # one particle's share of the number of its species
    charge: Any  # one particle's charge, over the summed magnitudes of all charges
    species_row: Any  # the integer species * nodes + node, which indexes tables over both
    courant: Any  # (..., axis): the cells that a unit velocity crosses in a unit of time
    equilibrium: Any = np.zeros((0, 0, 0))  # (..., column): the table of `deposit.DeltaFWeights`


class ParticleArrays(NamedTuple):
    """Some particles, and what a kernel needs to find their values at the nodes."""

    state: np.ndarray  # (tile, mode, variable, TILE)
    blocks: np.ndarray  # a `BLOCK` record for each block
    components: Components
    uncertain_box: bool  # whether the size of the cells depends on the node
    nodal: bool  # whether the basis is Lagrange's, so that mode k is the value at node k
    evaluate: np.ndarray  # (node, mode): from coefficients to values; empty if nodal
    project: np.ndarray  # (mode, node): from values to coefficients; empty if nodal
    # (tile, node, TILE): each particle's home, which is its index less its block's "origin". It is
    # empty if the particles are in order, and has one node if their order is the same at all.
    homes: np.ndarray = IN_ORDER


class Scratch(NamedTuple):
    """Working space, which lets kernels run without allocating memory."""

    values: Any  # (node, variable, TILE): a tile evaluated at the nodes
    rows: Any  # (TILE,): where each particle's row starts in a table, for `Array.load_indices`
    offset: Any  # (axis, TILE): each particle's place within that row's cell
    sign: Any  # (axis, TILE): -1 in a wall's mirror image, where velocity is reversed; else 1
    weights: Any  # (TILE,): the delta-f weights
    uniform: Any  # (TILE,): doubles, for any use
    indices: Any  # (TILE,): unsigned integers, for any use
    particles: Any  # (TILE,): each particle's index among all, which names its random numbers
    draws: Any  # (tile in block, 1 + normals, TILE): a uniform random number, then normal ones


def new_scratch(spec: KernelSpec, nodes_at_once: int, tiles_in_block: int) -> Scratch:
    """Return the working space for kernels that hold a tile at so many nodes at once."""
    dtype = spec.dtype
    return Scratch(
        values=aligned_zeros(nodes_at_once, spec.variables, TILE, dtype=dtype),
        rows=zeros_within_page(TILE, offset=1024, dtype=np.uint32 if spec.single else float),
        offset=zeros_within_page(spec.axes, TILE, offset=3072, dtype=dtype),
        sign=zeros_within_page(spec.axes, TILE, offset=1024, dtype=dtype),
        weights=zeros_within_page(TILE, offset=1024, dtype=dtype),
        uniform=zeros_within_page(TILE, offset=3072),
        indices=aligned_zeros(TILE, dtype=np.uint64),
        particles=aligned_zeros(TILE, dtype=np.int64),
        draws=aligned_zeros(tiles_in_block, 1 + spec.normals, TILE, dtype=dtype),
    )
