"""How particles are dealt out: to components, to blocks and tiles, and to ranks.

A tile is what a kernel works on at once. A block is a run of tiles of one component, summed in
floating point and owned by one rank. Blocks depend on the case alone, never on the rank count.
"""

from dataclasses import dataclass

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import BLOCK, TILE

MOST_BLOCKS = 2**18  # the exact sums have room for this many
SNAPSHOT_BYTES = 2**25  # for a snapshot's histograms, and again for its copies of particles


def tiles_for(count: int) -> int:
    return -(-count // TILE)


def share_out(count: int, masses: np.ndarray) -> list[int]:
    """Particles for each component: half by mass and half equally, so weak beams are resolved."""
    shares = (masses / masses.sum() + 1 / len(masses)) / 2
    edges = np.rint(np.cumsum(shares) * (count - len(masses))).astype(np.int64)
    return [int(n) + 1 for n in np.diff(edges, prepend=0)]


@dataclass(frozen=True)
class Partition:
    counts: list[int]  # of each component
    cells: int

    @classmethod
    def of(cls, case: Case) -> "Partition":
        masses = (case.plasma.mass * case.chaos.weights).sum(axis=1)
        return cls(share_out(case.settings.particles.count or 0, masses), case.mesh.cells)

    @property
    def block_size(self) -> int:
        """Large enough that adding up a block's cell sums costs little beside making them."""
        count = sum(self.counts)
        wanted = max(2048, 8 * self.cells, min(count // 512, 16384), 2 * count // MOST_BLOCKS)
        return tiles_for(min(wanted, max(self.counts))) * TILE

    @property
    def tiles(self) -> int:
        return sum(tiles_for(count) for count in self.counts)

    def blocks(self, rank: int, ranks: int) -> tuple[np.ndarray, range]:
        """A rank's blocks, and the place of its tiles among all tiles."""
        size = self.block_size
        counts = [np.minimum(size, count - np.arange(0, count, size)) for count in self.counts]
        blocks: np.ndarray = np.zeros(sum(map(len, counts)), BLOCK)
        blocks["count"] = np.concatenate(counts)
        blocks["component"] = np.repeat(np.arange(len(counts)), [len(c) for c in counts])
        blocks["first"] = np.cumsum(blocks["count"]) - blocks["count"]
        edges = np.append(0, np.cumsum(-(-blocks["count"] // TILE)))
        start, stop = (-(-r * len(blocks) // ranks) for r in (rank, rank + 1))
        blocks["tile"] = edges[:-1] - edges[start]
        return blocks[start:stop].copy(), range(edges[start], edges[stop])
