"""The owner of a rank's `Pool`, which moves whole populations in and out of it."""

from dataclasses import dataclass

import numpy as np

from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import TILE, KernelSpec, units_in_cell
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.arguments import packed
from sgmpi.particles.kernels.pool import Pool
from sgmpi.particles.partition import tiles_for

_SPARE_TILES = 8


@dataclass
class Batch:
    """Some particles of one population, outside the pool."""

    values: np.ndarray  # (variable, particle), as the pool stores them
    names: np.ndarray  # (particle,)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Batch":
        return Batch(self.values[:, chosen], self.names[chosen])


def joined(batches: list[Batch]) -> Batch:
    """Return several batches as one."""
    return Batch(np.hstack([b.values for b in batches]), np.hstack([b.names for b in batches]))


def tiles_a_node(count: int, ranks: int, species: int) -> int:
    """Return the tiles that a rank needs for a node: twice the count, on the most uneven load."""
    return tiles_for(int(2 * 1.2 * count / ranks)) + species + _SPARE_TILES


class PopulationStore:
    """The populations of one replica on one rank.

    A new pool is all zeros, which take no memory until they are used.

    Attributes
    ----------
    pool, packed : Pool
        The pool, and the same as kernels are given it. Both are replaced when it is resized.
    counts : ndarray
        The particles on this rank, as (species, node).
    """

    def __init__(
        self, spec: KernelSpec, mesh: Mesh, species: int, nodes: int, tiles_each: int
    ) -> None:
        self._spec, self._mesh, self._usual = spec, mesh, tiles_each
        self.counts, checked, deposited = np.zeros((3, species, nodes), np.int64)
        self._marks = checked, deposited
        self._allocate(tiles_each)

    def _allocate(self, tiles_each: int) -> None:
        """Make an empty pool, with so many tiles for each node."""
        spec, axes = self._spec, self._mesh.axes
        tiles = tiles_each * self.counts.shape[1]
        state = aligned_zeros(tiles, spec.variables, TILE, dtype=spec.dtype)
        self.pool = Pool(
            state=state,
            fixed=state.view(np.int32),
            names=np.zeros((tiles, TILE), np.int64),
            pages=np.zeros((*self.counts.shape, tiles_each), np.int64),
            counts=self.counts,
            checked=self._marks[0],
            deposited=self._marks[1],
            free=np.arange(tiles, -1, -1),  # The first tiles are used first.
            cells=np.array(self._mesh.shape, float),
            units=np.array([units_in_cell(axis.particle_period) for axis in axes], float),
            walled=np.array([axis.walled for axis in axes], np.int64),
            axes=tuple(range(spec.axes)),
            variables=tuple(range(spec.variables)),
        )
        self.packed = packed(self.pool)
        self._most_used = 0

    def tiles(self, species: int, node: int) -> np.ndarray:
        """Return the tiles of a population, in order."""
        return self.pool.pages[species, node, : tiles_for(self.counts[species, node])]

    def resize(self, tiles_each: int) -> None:
        """Move the particles to a new pool, in which they lie together at the start."""
        old, used = self.pool, 0
        self._allocate(tiles_each)
        for species, node in np.ndindex(self.counts.shape):
            tiles = old.pages[species, node, : tiles_for(self.counts[species, node])]
            places = slice(used, used + len(tiles))
            self.pool.state[places], self.pool.names[places] = old.state[tiles], old.names[tiles]
            self.pool.pages[species, node, : len(tiles)] = range(used, used + len(tiles))
            used += len(tiles)
        self.pool.free[0] -= used

    def grow(self) -> None:
        """Make the pool half as large again."""
        self.resize(self.pool.pages.shape[2] * 3 // 2)

    def make_room(self, at_one_node: int, in_all: int) -> None:
        """Grow until so many more particles fit, however they fall among the populations."""
        fullest = tiles_for(int(self.counts.max()) + at_one_node)
        wanted = tiles_for(in_all) + self.counts.size
        while fullest > self.pool.pages.shape[2] or self.pool.free[0] < wanted:
            self.grow()

    def shrink(self) -> None:
        """Give memory back, if the populations have fallen far below the most that they were."""
        used = len(self.pool.state) - int(self.pool.free[0])
        self._most_used = max(self._most_used, used)
        if 4 * (used + _SPARE_TILES * self.counts.size) < self._most_used:
            self.resize(max(self._usual, tiles_for(int(self.counts.max())) + _SPARE_TILES))

    def take(self, species: int, node: int, keep: int = 0) -> Batch:
        """Take a population out, or all but its first `keep` particles."""
        pool, count = self.pool, int(self.counts[species, node])
        tiles = self.tiles(species, node)[keep // TILE :]
        values = pool.state[tiles].swapaxes(0, 1).reshape(self._spec.variables, -1)
        found = Batch(values, pool.names[tiles].ravel())[keep % TILE : count - keep // TILE * TILE]
        if keep % TILE:
            pool.state[tiles[0], :, keep % TILE :] = 0
            tiles = tiles[1:]
        pool.state[tiles] = 0
        pool.free[pool.free[0] + 1 :][: len(tiles)] = tiles[::-1]
        pool.free[0] += len(tiles)
        self._set_count(species, node, keep)
        return found

    def put(self, species: int, node: int, batch: Batch) -> None:
        """Add particles, which must be in the box, at the end of a population."""
        self.make_room(len(batch.names), len(batch.names))
        start = int(self.counts[species, node]) // TILE * TILE
        batch = joined([self.take(species, node, keep=start), batch])
        pool, count = self.pool, len(batch.names)
        tiles = pool.free[pool.free[0] : 0 : -1][: tiles_for(count)]
        pool.free[0] -= len(tiles)
        pool.pages[species, node, start // TILE :][: len(tiles)] = tiles
        padding = 0, -count % TILE
        values = np.pad(batch.values, ((0, 0), padding)).reshape(len(batch.values), -1, TILE)
        pool.state[tiles] = values.swapaxes(0, 1)
        pool.names[tiles] = np.pad(batch.names, padding).reshape(-1, TILE)
        self._set_count(species, node, start + count)

    def _set_count(self, species: int, node: int, count: int) -> None:
        for each in self.counts, *self._marks:
            each[species, node] = count

    def stored(self, values: np.ndarray) -> np.ndarray:
        """Return doubles (variable, particle) as the pool stores them, inside the box."""
        found = values.astype(self._spec.dtype)
        for a, (cells, units) in enumerate(zip(self.pool.cells, self.pool.units, strict=True)):
            x = np.clip(values[a], 0, cells * (1 - 2.0**-50))
            if self._spec.single:
                found.view(np.int32)[a] = np.floor(x * units)
            else:
                found[a] = x
        return found

    def cells_of(self, batch: Batch) -> np.ndarray:
        """Return the flat index of each particle's cell."""
        x = np.ascontiguousarray(batch.values[: self._spec.axes])
        if self._spec.single:
            x = x.view(np.int32) / self.pool.units[:, None]
        return np.ravel_multi_index(tuple(np.floor(x).astype(np.int64)), self._mesh.shape, "wrap")
