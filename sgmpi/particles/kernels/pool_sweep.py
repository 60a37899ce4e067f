"""One pass over the populations of an open run. It applies the same formulas as `sweep` does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.histogram import Binning, find_bins, find_energy_bins
from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.particle_arrays import Components, Scratch
from sgmpi.particles.kernels.pool import Pool, is_well_formed, swap
from sgmpi.particles.kernels.random import fill_draws
from sgmpi.particles.kernels.simd import Integer, lanes_where_less
from sgmpi.particles.kernels.sweep import (
    COLLIDE,
    KEEP,
    Accumulators,
    Deposits,
    Push,
    TileAtNode,
    deposit_tile,
    update_tile,
)
from sgmpi.particles.kernels.tracing import inline, traced

# The kinds of `Visit`.
IN_PLACE = 0  # Change the velocities.
MOVE = 1  # Kick and drift. Those that pass a wall go to their population's end, and add to no sum.
COPY = 2  # Work on copies, so that the particles stay as they are.
NEWCOMERS = 3  # Deposit only those that have not yet been deposited.


class Visit(NamedTuple):
    """Which populations a pass visits, and how. It may also count them in a histogram."""

    kind: int
    rows: np.ndarray  # (species, node): a population's row in `histogram`, or -1 to pass it over
    # (row, cell, bin) over x and v_x, or (row, 1, bin) over the speed squared. It may be empty.
    histogram: np.ndarray = np.zeros((0, 0, 0))
    binning: np.ndarray = np.zeros((0, 2))  # (row,): a `Binning`
    of_energy: bool = False


@traced
def _mark_leavers(
    spec: KernelSpec, cells: Sequence[Integer], at: TileAtNode, scratch: Scratch
) -> None:
    """Set a bit in `scratch.indices` for each particle beyond a wall, with 64 in each word."""
    tile = at.tile(spec, cells, scratch)
    for word in range(TILE // 64):
        bits = Integer(0)
        for first in range(0, 64, LANES) if any(spec.bounded) else ():
            bits = bits | lanes_where_less(tile.clearance(Integer(64 * word + first)), 0) << first
        scratch.indices.store_one_index(Integer(word), bits)


@inline
def _set_leavers_aside(
    pool: Pool, pages: np.ndarray, page: int, staying: int, marks: np.ndarray
) -> int:
    """Move a tile's marked particles behind the `staying` ones, and return how many those are."""
    for word in range(TILE // 64 - 1, -1, -1):
        bits = np.uint64(marks[word])
        while bits:
            # The exponent of a float names its highest bit, if the next one cannot round it up.
            highest = (np.float64(bits & ~(bits >> np.uint64(1))).view(np.int64) >> 52) - 1023
            bits ^= np.uint64(1) << np.uint64(highest)
            i = 64 * word + int(highest)
            if page * TILE + i < staying:  # The padding is no particle.
                staying -= 1
                swap(pool, pages[page], i, pages[staying // TILE], staying % TILE)
    return staying


@inline
def _copy(pool: Pool, pages: np.ndarray, first: int, filled: int, out: np.ndarray) -> None:
    """Copy so many particles of a population, from an index on, to a tile of scratch."""
    start = first % TILE
    split = min(TILE - start, filled)
    for variable in range(len(out)):
        row, source = out[variable], pool.state[pages[first // TILE], variable][start:]
        for i in range(split):
            row[i] = source[i]
        for i in range(split, filled):
            row[i] = pool.state[pages[first // TILE + 1], variable, i - split]
        rest = row[filled:]
        for i in range(len(rest)):
            rest[i] = 0


@inline
def _count(
    spec: KernelSpec, visit: Visit, row: int, values: np.ndarray, filled: int, scratch: Scratch
) -> None:
    counts, binning = visit.histogram[row], Binning(visit.binning[row, 0], visit.binning[row, 1])
    bins = counts.shape[1] - 1
    if visit.of_energy:
        find_energy_bins(spec, binning, bins, values, scratch.indices)
    else:
        find_bins(spec, binning, (len(counts), bins), 0.0, values, scratch.indices)
    flat = counts.flat
    for i in range(filled):
        flat[scratch.indices[i]] += 1


@kernel
def sweep_pool(
    spec: KernelSpec,
    cells: tuple[int, ...],
    pool: Pool,
    components: Components,
    visit: Visit,
    push: Push,
    wanted: Deposits,
    totals: Accumulators,
    scratch: Scratch,
) -> None:
    """Update and drift some populations as `visit` says, and add the `wanted` sums to `totals`.

    Each species is one of the `components`. Tiles are taken from the last to the first, so that a
    particle which has passed a wall can change places with one that is already done.
    """
    if not is_well_formed(pool):
        return
    update, draws = push.update, scratch.draws[0]
    for node in range(pool.counts.shape[1]):
        for species in range(len(pool.counts)):
            row = visit.rows[species, node]
            if row < 0:
                continue
            pages, count = pool.pages[species, node], pool.counts[species, node]
            start = pool.deposited[species, node] if visit.kind == NEWCOMERS else 0
            staying = count
            for t in range((count - start + TILE - 1) // TILE - 1, -1, -1):
                page = start // TILE + t
                tile, filled = pages[page], min(TILE, count - start - t * TILE)
                values, ahead = pool.state[tile], pool.state[pages[max(page - 1, 0)]]
                if visit.kind == COPY or start % TILE:
                    values = scratch.values[0]
                    _copy(pool, pages, start + t * TILE, filled, values)
                species_row = components.species_row[species, node]

                if update.kind == COLLIDE:
                    for i in range(TILE):
                        scratch.particles[i] = pool.names[tile, i]
                    fill_draws(draws, update.keys, scratch)
                at = TileAtNode(values, species, node, species_row, 0, filled, ahead)
                if update.kind != KEEP:
                    update_tile(spec, cells, at, components, True, push, draws, totals, scratch)
                deposit_tile(spec, cells, at, components, push, wanted, totals, scratch)
                if visit.kind == MOVE:
                    _mark_leavers(spec, cells, at, scratch)
                    staying = _set_leavers_aside(pool, pages, t, staying, scratch.indices)
                if len(visit.histogram):
                    _count(spec, visit, row, values, filled, scratch)
            if visit.kind in (MOVE, NEWCOMERS):
                pool.checked[species, node] = staying
                pool.deposited[species, node] = staying if wanted.charge else 0
