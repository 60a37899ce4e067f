"""How particles are dealt out: to components, to blocks and tiles, and to ranks.

A tile is what a kernel works on at once, and a block is a run of one component's tiles on one rank.
Along a line a block is summed in floating point, so it must not depend on the rank count. In a box
every sum is exact, and ranks can share the tiles evenly.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sgmpi.case import Case
from sgmpi.case.schema.collisions_table import CellMoments
from sgmpi.case.schema.particles_table import SHAPES
from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import BLOCK, TILE, KernelSpec

Count = TypeVar("Count", int, np.ndarray)
SNAPSHOT_BYTES = 2**25  # for a snapshot's histograms, and again for its copies of particles
_CACHED_CELLS = 2**13  # up to this, sorting saves about what it costs


def kernel_spec_of(case: Case) -> KernelSpec:
    """Return what the kernels must be compiled for, to run this case."""
    settings, mesh, operator = case.settings, case.mesh, case.collisions.operator
    components = settings.domain.velocity_dimensions
    moments = operator.moments if operator else CellMoments.CONSERVED
    if moments is CellMoments.CONSERVED:
        resolved = 0
    elif moments is CellMoments.FLUXES and case.plasma.axisymmetric:
        resolved = 1
    else:
        resolved = components
    # Collisions and projections need a particle to stand in the same place at every node.
    sortable = case.chaos.nodal and not operator
    return KernelSpec(
        mirrored=tuple(axis.mirrored for axis in mesh.axes),
        components=components,
        degree=SHAPES.index(settings.particles.shape),
        resolved=resolved,
        delta_f=settings.delta_f,
        shaped=settings.delta_f and any(each.distribution for each in case.plasma.components),
        driven=len(case.applied.electric),
        magnetised=case.applied.magnetised,
        operator=operator.name if operator else None,
        normals=operator.normals_per_component * components if operator else 0,
        third_moments=moments is CellMoments.ALL_THIRD,
        sorted=sortable and mesh.dimensions > 1 and mesh.cells > _CACHED_CELLS,
    )


def tiles_for(count: Count) -> Count:
    return -(-count // TILE)


def share_out(count: int, numbers: np.ndarray) -> list[int]:
    """Particles for each component: half by number and half equally, so weak beams are resolved."""
    shares = (numbers / numbers.sum() + 1 / len(numbers)) / 2
    edges = np.rint(np.cumsum(shares) * (count - len(numbers))).astype(np.int64)
    return [int(n) + 1 for n in np.diff(edges, prepend=0)]


@dataclass(frozen=True)
class Partition:
    counts: list[int]  # of each component
    mesh: Mesh

    @classmethod
    def of(cls, case: Case) -> "Partition":
        numbers = (case.plasma.number * case.chaos.shares).sum(axis=1)
        return cls(share_out(case.settings.particles.count or 0, numbers), case.mesh)

    @property
    def block_size(self) -> int:
        """Large enough that adding up a block's cell sums costs little beside making them."""
        wanted = 16384
        if self.mesh.dimensions == 1:
            wanted = max(2048, 8 * self.mesh.cells, min(sum(self.counts) // 512, wanted))
        return tiles_for(min(wanted, max(self.counts))) * TILE

    @property
    def tiles(self) -> int:
        return sum(tiles_for(count) for count in self.counts)

    @property
    def lot_size(self) -> int:
        """The particles that are dealt to a rank together."""
        return self.block_size if self.mesh.dimensions == 1 else TILE

    @property
    def lots(self) -> int:
        return sum(-(-count // self.lot_size) for count in self.counts)

    def blocks(self, rank: int, ranks: int) -> tuple[np.ndarray, range]:
        """A rank's blocks, and the place of its tiles among all tiles."""
        size, lot, found, skipped = self.block_size, self.lot_size, [], 0
        start, stop = (-(-r * self.lots // ranks) * lot for r in (rank, rank + 1))
        for component, count in enumerate(self.counts):
            low, high = (min(max(end, 0), count) for end in (start, stop))
            earlier, skipped = sum(self.counts[:component]), skipped + tiles_for(low)
            found += [
                (0, min(size, high - first), component, earlier + first)
                for first in range(low, high, size)
            ]
            start, stop = (end - -(-count // lot) * lot for end in (start, stop))
        blocks: np.ndarray = np.array(found, BLOCK)
        tiles = tiles_for(blocks["count"])
        blocks["tile"] = np.cumsum(tiles) - tiles
        return blocks, range(skipped, skipped + tiles.sum())
