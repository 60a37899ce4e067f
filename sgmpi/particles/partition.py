"""How particles are dealt out: to components, to blocks and tiles, and to ranks.

A tile is what a kernel works on at once, and a block is a run of one component's tiles on one rank.
Ranks are given whole chunks. In 1D a block is summed in floating point, so it must not depend on
the number of ranks, and a chunk is a block. In 2D and 3D every sum is exact, so a chunk is a tile.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.case.collision_needs import CellMoments
from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import BLOCK, TILE, KernelSpec

Count = TypeVar("Count", int, np.ndarray)
SNAPSHOT_BYTES = 2**25  # A snapshot may use this for histograms, and as much for copied particles.
_CACHED_CELLS = 2**13  # Up to this many cells, sorting saves no more than it costs.


def is_sorted(case: Case) -> bool:
    """Return whether the mesh is so large that the particles are sorted, and they can be."""
    # A projection needs a particle to have the same place in memory at every node.
    return case.chaos.nodal and case.mesh.dimensions > 1 and case.mesh.cells > _CACHED_CELLS


def kernel_spec_of(case: Case) -> KernelSpec:
    """Return what the kernels must be compiled for, to run this case."""
    settings, mesh, operator = case.settings, case.mesh, case.collisions.operator
    dimensions = settings.domain.velocity_dimensions
    moments = operator.moments if operator else CellMoments.CONSERVED
    if moments is CellMoments.CONSERVED:
        flux_components = 0
    elif moments is CellMoments.FLUXES and case.plasma.axisymmetric:
        flux_components = 1
    else:
        flux_components = dimensions
    tabulated = any(each.distribution for each in case.plasma.components)
    return KernelSpec(
        mirrored=tuple(axis.walled and not settings.open for axis in mesh.axes),
        velocity_dimensions=dimensions,
        degree=settings.particles.degree,
        flux_components=flux_components,
        delta_f=settings.delta_f,
        non_maxwellian=settings.delta_f and tabulated,
        applied_components=len(case.applied.electric),
        magnetised=case.applied.magnetised,
        operator=operator.name if operator else None,
        normals=operator.normals_per_component * dimensions if operator else 0,
        third_moments=moments is CellMoments.ALL_THIRD,
        sorted=is_sorted(case) or settings.open,
        bounded=tuple(axis.walled for axis in mesh.axes if settings.open),
        single=settings.single_precision,
    )


def tiles_for(count: Count) -> Count:
    """Return the number of tiles that hold so many particles."""
    return -(-count // TILE)


def whole_components(blocks: np.ndarray) -> np.ndarray:
    """Return one `BLOCK` record for each component, which spans all of its blocks on a rank."""
    _, firsts = np.unique(blocks["component"], return_index=True)
    joined = blocks[firsts]
    if len(joined):
        joined["count"] = np.add.reduceat(blocks["count"], firsts)
    return joined


def share_out(count: int, numbers: np.ndarray) -> list[int]:
    """Return how many of `count` particles each component gets, which is at least one.

    Half are shared in proportion to the components' physical `numbers`. The other half are shared
    equally, so that a weak beam is resolved.
    """
    shares = (numbers / numbers.sum() + 1 / len(numbers)) / 2
    edges = np.rint(np.cumsum(shares) * (count - len(numbers))).astype(np.int64)
    return [int(n) + 1 for n in np.diff(edges, prepend=0)]


@dataclass(frozen=True)
class Partition:
    """The division of a case's particles. It is part of the checkpoint format."""

    counts: list[int]  # the number of particles in each component
    mesh: Mesh
    open: bool = False  # An open run has no fixed division, and all its particles count as one.

    @classmethod
    def of(cls, case: Case) -> "Partition":
        """Return the partition of this case's particles."""
        if case.settings.open:
            return cls([case.settings.particles.count or 1], case.mesh, open=True)
        numbers = (case.plasma.number * case.chaos.shares).sum(axis=1)
        return cls(share_out(case.settings.particles.count or 0, numbers), case.mesh)

    @property
    def block_size(self) -> int:
        """The particles in a full block. There are enough that flushing their sums costs little."""
        wanted = 16384
        if self.mesh.dimensions == 1:
            wanted = max(2048, 8 * self.mesh.cells, min(sum(self.counts) // 512, wanted))
        return tiles_for(min(wanted, max(self.counts))) * TILE

    @property
    def tiles(self) -> int:
        """The number of tiles on all ranks together."""
        return sum(tiles_for(count) for count in self.counts)

    @property
    def chunk_size(self) -> int:
        """The number of particles that are dealt to a rank together."""
        return self.block_size if self.mesh.dimensions == 1 and not self.open else TILE

    @property
    def chunks(self) -> int:
        """The number of chunks, which is the most ranks that can have particles."""
        return sum(-(-count // self.chunk_size) for count in self.counts)

    def blocks(self, rank: int, ranks: int) -> tuple[np.ndarray, range]:
        """Return a rank's `BLOCK` records, and the range of its tiles among those of all ranks."""
        block_size, chunk_size = self.block_size, self.chunk_size
        # The rank's particles are counted as if each component were padded to whole chunks.
        start, stop = (-(-r * self.chunks // ranks) * chunk_size for r in (rank, rank + 1))
        records = []
        tiles_before = 0
        for component, count in enumerate(self.counts):
            low, high = (min(max(end, 0), count) for end in (start, stop))
            tiles_before += tiles_for(low)
            earlier = sum(self.counts[:component])
            records += [
                (0, min(block_size, high - first), component, earlier + first, earlier + low)
                for first in range(low, high, block_size)
            ]
            padded = -(-count // chunk_size) * chunk_size
            start -= padded
            stop -= padded
        blocks: np.ndarray = np.array(records, BLOCK)
        tiles = tiles_for(blocks["count"])
        blocks["tile"] = np.cumsum(tiles) - tiles
        return blocks, range(tiles_before, tiles_before + tiles.sum())
