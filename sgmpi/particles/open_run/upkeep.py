"""Keeping the populations in order: thinning them, evening out the ranks' loads, and sorting."""

import numpy as np

from sgmpi.cluster.communicator import Communicator
from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.sort import find_destinations, permute
from sgmpi.particles.open_run.population_store import Batch, PopulationStore, joined
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.sorting import patch_of_cell

_MOST_LOAD = 1.1  # A rank's load may be so many times the mean, before it hands some over.
_FEW = 64  # So many particles more than that are not worth the messages.
_PRIORITY_BITS = 48


def mixed(names: np.ndarray, salt: int) -> np.ndarray:
    """Return a new 64-bit name for each name or number, as `wall_events.renamed` does for one."""
    z = names.astype(np.uint64) + np.uint64(salt * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z ^ z >> np.uint64(31)


def thin(
    store: PopulationStore, comm: Communicator, species: int, node: int, cells: int, salt: int
) -> int:
    """Keep half of a population in each cell, and return how many are left on all ranks.

    An odd particle is carried on to the next cell. So at twice the weight, every cell keeps its
    charge to within one particle. Those that stay have the lowest priorities, which come from their
    names. The ranks find each cell's limit together, by bisection.
    """
    batch = store.take(species, node)
    cell = store.cells_of(batch)
    # A name's first few hashes gave an emitted particle its velocity, and must not choose it too.
    priority = (mixed(batch.names, 2**40 + salt) >> np.uint64(64 - _PRIORITY_BITS)).astype(np.int64)
    running = np.cumsum(comm.sum(np.bincount(cell, minlength=cells))) + salt % 2
    wanted = np.diff(running // 2, prepend=0)
    limit, kept = np.zeros((2, cells), np.int64)
    for bit in reversed(range(_PRIORITY_BITS + 1)):
        if (kept == wanted).all():
            break
        trial = limit + (1 << bit)
        below = comm.sum(np.bincount(cell[priority < trial[cell]], minlength=cells))
        limit, kept = (np.where(below <= wanted, *pair) for pair in ((trial, limit), (below, kept)))
    store.put(species, node, batch[priority < limit[cell]])
    return int(kept.sum())


def is_uneven(loads: np.ndarray) -> bool:
    """Return whether some rank's number of particles is far from its share."""
    mean = loads.sum() / len(loads)
    return bool(abs(loads - mean).max() > (_MOST_LOAD - 1) * mean + _FEW)


def even_out(store: PopulationStore, comm: Communicator) -> None:
    """Give every rank an equal share of each population. This is collective."""
    counts = np.array(comm.gather(store.counts))
    parcels: list[list[tuple[int, int, Batch]]] = [[] for _ in range(comm.size)]
    for species, node in np.ndindex(store.counts.shape):
        held = counts[:, species, node]
        shares = np.diff(np.arange(comm.size + 1) * held.sum() // comm.size)
        if held[comm.rank] <= shares[comm.rank]:
            continue
        # The surpluses are laid end to end, and so are the gaps that they fill.
        start = np.maximum(held - shares, 0)[: comm.rank].sum()
        spare = store.take(species, node, keep=int(shares[comm.rank]))
        gaps = np.cumsum(np.append(0, np.maximum(shares - held, 0)))
        edges = np.clip(gaps - start, 0, len(spare.names))
        for rank in np.flatnonzero(np.diff(edges)):
            parcels[rank].append((species, node, spare[edges[rank] : edges[rank + 1]]))
    received: dict[tuple[int, int], list[Batch]] = {}
    for species, node, batch in (each for parcel in comm.raw.alltoall(parcels) for each in parcel):
        received.setdefault((species, node), []).append(batch)
    for (species, node), batches in received.items():
        store.put(species, node, joined(batches))


def sort(
    store: PopulationStore, spec: KernelSpec, shape: tuple[int, ...], scratch: Scratch
) -> None:
    """Sort each population by patches of cells, so that neighbours are together in memory."""
    pool, patches, now = store.pool, patch_of_cell(shape), np.zeros(len(shape))
    state, names = pool.state[:, None], pool.names[:, None, None]
    most = tiles_for(int(store.counts.max()))
    places, spare = np.empty((most, TILE), np.uint32), aligned_zeros(most * TILE, dtype=np.int64)
    for (species, node), count in np.ndenumerate(store.counts):
        tiles, starts = store.tiles(species, node), np.zeros(patches[-1] + 2, np.uint32)
        find_destinations(
            spec, shape, state, tiles, 0, count, now, patches, starts, places, scratch
        )
        permute(state, tiles, 0, places, spare.view(state.dtype))
        permute(names, tiles, 0, places, spare)
