"""Cell sums that come out the same in whatever order blocks and ranks are added.

Each block is summed in floating point. Its sums are then split into two whole numbers, a coarse
and a fine one, held as float64. Whole numbers below 2^53 add exactly, in MPI too, and a NaN
still shows. With a node's mass as 1, totals may reach 2^23 and are resolved to 2^-64.
"""

from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES
from sgmpi.particles.kernels.jit import inline
from sgmpi.particles.kernels.simd import floor, load, spread, store
from sgmpi.particles.kernels.tiles import aligned_zeros

COARSE, FINE = 2.0**30, 2.0**34
_CACHED_BYTES = 8192  # the copies of one node's table should share the first-level cache


class Accumulator(NamedTuple):
    block: np.ndarray  # (node in flight, copy, entry)
    copy: np.ndarray  # (LANES,) where each lane's copy starts
    exact: np.ndarray  # (node, coarse or fine, entry)


def new_accumulator(nodes: int, in_flight: int, entries: int) -> Accumulator:
    """Neighbouring particles often share a cell. Copies spare them waiting for each other."""
    entries = -(-entries // LANES) * LANES
    copies = next((n for n in (8, 4, 2) if 8 * n * entries <= _CACHED_BYTES), 1)
    starts = np.arange(LANES) % copies * entries
    return Accumulator(
        aligned_zeros(in_flight, copies, entries), starts, np.zeros((nodes, 2, entries))
    )


def value_of(exact: np.ndarray) -> np.ndarray:
    """(node, entry) from (node, coarse or fine, entry)."""
    return (exact[:, 0] + exact[:, 1] / FINE) / COARSE


@inline
def flush(accumulator: Accumulator, slot: int, node: int, weight: float) -> None:
    """Move a finished block's sums, times its particles' weight, to the exact totals."""
    block, exact = accumulator.block[slot], accumulator.exact[node]
    copies, entries = block.shape
    for i in range(0, entries, LANES):
        value = spread(0.0)
        for copy in range(copies):
            value += load(block, copy * entries + i)
            store(block, copy * entries + i, spread(0.0))
        value *= weight * COARSE
        coarse = floor(value + 0.5)
        store(exact, i, load(exact, i) + coarse)
        store(exact, entries + i, load(exact, entries + i) + floor((value - coarse) * FINE + 0.5))
