"""The populations as a checkpoint holds them: rows of tiles, with a column for each node."""

import numpy as np

from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Region
from sgmpi.model import Piece
from sgmpi.particles.kernels import TILE
from sgmpi.particles.open_run.population_store import Batch, PopulationStore
from sgmpi.particles.partition import tiles_for


def rows_of_ranks(store: PopulationStore, comm: Communicator) -> list[int]:
    """Return the rows that each rank needs, which are the tiles of its fullest node."""
    return comm.gather(int(tiles_for(store.counts).sum(axis=0).max()))


def empty_pieces(
    store: PopulationStore, region: Region, whole: tuple[int, int]
) -> dict[str, Piece]:
    """Return pieces that hold no particle. "contents" has each tile's species and its count."""
    state = store.pool.state
    arrays = {
        "state": np.zeros((*region.shape, *state.shape[1:]), state.dtype),
        "names": np.zeros((*region.shape, TILE), np.int64),
        "contents": np.zeros((*region.shape, 2), np.int64),
    }
    return {name: Piece(values, region, whole) for name, values in arrays.items()}


def fill(pieces: dict[str, Piece], store: PopulationStore) -> None:
    """Copy the populations into empty pieces."""
    state, names, contents = (each.values for each in pieces.values())
    pool = store.pool
    for node, counts in enumerate(store.counts.T):
        row = 0
        for species, count in enumerate(counts):
            tiles = store.tiles(species, node)
            rows = slice(row, row + len(tiles))
            state[rows, node], names[rows, node] = pool.state[tiles], pool.names[tiles]
            contents[rows, node, 0] = species
            contents[rows, node, 1] = np.minimum(count - TILE * np.arange(len(tiles)), TILE)
            row = rows.stop


def unpack(pieces: dict[str, Piece], store: PopulationStore, factors: np.ndarray) -> None:
    """Put the pieces' particles into an empty store, with each species' velocities rescaled."""
    state, names, contents = (each.values for each in pieces.values())
    for species, node in np.ndindex(store.counts.shape):
        held = np.where(contents[:, node, 0] == species, contents[:, node, 1], 0)
        real = np.arange(TILE) < held[:, None]
        values = state[:, node].swapaxes(0, 1)[:, real]
        values[len(store.pool.cells) :] *= factors[species]
        store.put(species, node, Batch(values, names[:, node][real]))
