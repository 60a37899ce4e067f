"""The storage of an open run, in which each species has a population of its own at each node.

A population is a list of tiles from a common pool, so it can grow and shrink without moving.
Every place in a tile that holds no particle holds zeros. The helpers here work on one particle at a
time, as an array of doubles: its position in cells, and then its velocity in the species' unit.
"""

import math
from typing import NamedTuple

import numpy as np

from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.tracing import inline


class Pool(NamedTuple):
    """One rank's populations."""

    state: np.ndarray  # (tile, variable, TILE)
    fixed: np.ndarray  # the same as 32-bit integers, which positions are in single precision
    names: np.ndarray  # (tile, TILE): 64 bits from which a particle's random numbers come
    pages: np.ndarray  # (species, node, page): the tiles of each population, in order
    counts: np.ndarray  # (species, node)
    checked: np.ndarray  # (species, node): so many, from the first on, are known to be in the box
    deposited: np.ndarray  # (species, node): and so many have given the mesh their charge
    free: np.ndarray  # the number of unused tiles, and then those tiles
    cells: np.ndarray  # (axis,)
    units: np.ndarray  # (axis,): the fixed-point units in a cell
    walled: np.ndarray  # (axis,)
    # These two only count the axes and the variables. A tuple's length is known to the compiler.
    axes: tuple[int, ...]
    variables: tuple[int, ...]


@inline
def is_well_formed(pool: Pool) -> bool:
    """Return True. A kernel that tests this has its short loops unrolled, and is twice as fast."""
    shape = pool.state.shape
    return (len(pool.cells), shape[1], shape[2]) == (len(pool.axes), len(pool.variables), TILE)


@inline
def has_room(pool: Pool, species: int, node: int, tiles: int) -> bool:
    """Return whether a population can take so many more tiles."""
    used = (pool.counts[species, node] + TILE - 1) // TILE
    return bool(pool.free[0] >= tiles and used + tiles <= pool.pages.shape[2])


@inline
def load(pool: Pool, species: int, node: int, index: int, particle: np.ndarray) -> int:
    """Fill `particle` with the one at this index of a population, and return its name."""
    tile, i = pool.pages[species, node, index // TILE], index % TILE
    for variable in range(len(particle)):
        particle[variable] = pool.state[tile, variable, i]
    if pool.state.itemsize == 4:
        for a in range(len(pool.cells)):
            particle[a] = pool.fixed[tile, a, i] / pool.units[a]
    return int(pool.names[tile, i])


@inline
def store(pool: Pool, species: int, node: int, index: int, particle: np.ndarray, name: int) -> None:
    """Write a particle at this index of a population. It may be beyond a wall."""
    tile, i = pool.pages[species, node, index // TILE], index % TILE
    pool.names[tile, i] = name
    for variable in range(len(particle)):
        pool.state[tile, variable, i] = particle[variable]
    if pool.state.itemsize == 4:
        for a in range(len(pool.cells)):
            end = pool.cells[a] * pool.units[a]
            x = np.floor(particle[a] * pool.units[a])  # Rounding down crosses no wall.
            x = min(max(x, -end), 2 * end) if pool.walled[a] else x - end * np.floor(x / end)
            pool.fixed[tile, a, i] = int(x) if math.isfinite(x) else 0


@inline
def append(pool: Pool, species: int, node: int, particle: np.ndarray, name: int) -> None:
    """Add a particle at the end of a population, which must have room."""
    index = pool.counts[species, node]
    if index % TILE == 0:
        pool.pages[species, node, index // TILE] = pool.free[pool.free[0]]
        pool.free[0] -= 1
    pool.counts[species, node] += 1
    store(pool, species, node, index, particle, name)


@inline
def swap(pool: Pool, tile: int, i: int, other: int, j: int) -> None:
    """Exchange the particles at two places, each a tile and an index in it."""
    state, names = pool.state, pool.names
    for v in range(state.shape[1]):
        state[tile, v, i], state[other, v, j] = state[other, v, j], state[tile, v, i]
    names[tile, i], names[other, j] = names[other, j], names[tile, i]


@inline
def set_aside(pool: Pool, species: int, node: int, index: int) -> int:
    """Count a particle as no longer known to be in the box, and return its new index."""
    if index >= pool.checked[species, node]:
        return index
    pool.checked[species, node] -= 1
    last, pages = pool.checked[species, node], pool.pages[species, node]
    swap(pool, pages[index // TILE], index % TILE, pages[last // TILE], last % TILE)
    return int(last)


@inline
def remove(pool: Pool, species: int, node: int, index: int) -> None:
    """Take a particle out of a population. The last one takes its place."""
    pool.counts[species, node] -= 1
    last, pages = pool.counts[species, node], pool.pages[species, node]
    tile, i = pages[last // TILE], last % TILE
    swap(pool, pages[index // TILE], index % TILE, tile, i)
    for variable in range(pool.state.shape[1]):
        pool.state[tile, variable, i] = 0
    if i == 0:
        pool.free[0] += 1
        pool.free[pool.free[0]] = tile
