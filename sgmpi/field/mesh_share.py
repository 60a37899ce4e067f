"""A rank's share of a large mesh, which is a run of planes along x."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Exchange, Region
from sgmpi.mesh import Mesh

_ONE = range(1)


def with_halo(planes: range) -> range:
    """Return some planes with one more on each side, or none if there are none."""
    return range(planes.start - 1, planes.stop + 1) if planes else planes


def planes_of(slabs: Sequence[slice]) -> range:
    """Return the planes that some consecutive slabs cover."""
    return range(slabs[0].start, slabs[-1].stop) if slabs else range(0)


class MeshShare:
    """The planes on which this rank works, and the messages that join them to the other ranks'.

    Only a large mesh is divided. On a small one an answer is sooner worked out than sent, so each
    rank has all of it, and nothing here communicates. Otherwise every rank of `comm` must make the
    same calls. Arrays end in the mesh's axes, and cover this rank's planes.

    Attributes
    ----------
    divided : bool
        Whether the ranks have different planes.
    comm : Communicator
        The ranks that divide the mesh. It is this rank alone if the mesh is whole.
    planes : range
        This rank's planes, by default an even share. There may be none.
    shape : tuple of int
        The number of its cells along each axis, and `cells` is their product.
    """

    def __init__(self, mesh: Mesh, comm: Communicator, planes: range | None = None) -> None:
        self.mesh = mesh
        self.divided = mesh.is_large and comm.size > 1
        self.comm = comm if self.divided else Communicator(alone=True)
        self.planes = self.comm.share(mesh.x.cells) if planes is None else planes
        self.shape = (len(self.planes), *mesh.shape[1:])
        self.cells = math.prod(self.shape)
        self._plans: dict[object, Exchange] = {}

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over all cells, with the same bits however the mesh is divided."""
        before = values.shape[: -self.mesh.dimensions]
        if not self.mesh.is_large:
            return values.reshape(*before, -1).sum(axis=-1)
        by_plane = np.zeros((*before, self.mesh.x.cells))
        flat = values.reshape(*before, len(self.planes), math.prod(self.shape[1:]))
        by_plane[..., self.planes.start : self.planes.stop] = flat.sum(axis=-1)
        return self.comm.sum(by_plane).sum(axis=-1)

    def sum_over_ranks(self, integers: np.ndarray, out: np.ndarray) -> None:
        """Sum an array (x, entry) of all planes over the ranks, and write this rank's to `out`.

        Each machine first sums its own ranks' arrays. So only one for each machine crosses the
        network, and not one for each rank.
        """
        own, count = self._machines
        if count in (1, self.comm.size):
            self.comm.sum_shares(integers, out)
            return
        machine = self.comm.machine
        held = Region(range(own, own + 1), machine.share(self.mesh.x.cells))
        plan = self._plan("sums", held, wanted=Region(range(count), self.planes))
        plan(machine.sum_shares(integers)[None, None])[0].sum(axis=0, out=out)

    @functools.cached_property
    def _machines(self) -> tuple[int, int]:
        """The index of this rank's machine among those of `comm`, and their number."""
        leader = self.comm.machine.on_root(lambda: self.comm.rank)
        leaders = sorted(set(self.comm.gather(leader)))
        return leaders.index(leader), len(leaders)

    def fetch(self, purpose: object, values: np.ndarray, planes: range) -> np.ndarray:
        """Return the values in other planes, which may reach one beyond each end and wrap round.

        `values` is (row, plane, ...). A rank must want the same planes whenever it names the same
        `purpose`. The mesh must be divided.
        """
        regions = Region(_ONE, self.planes), Region(_ONE, planes)
        return self._plan(purpose, *regions, self.mesh.x.cells)(values[:, None])[:, 0]

    def along_x(
        self, values: np.ndarray, transform: Callable[[np.ndarray, range], np.ndarray]
    ) -> np.ndarray:
        """Apply a function to whole lines along x, and return this rank's planes of its result.

        `values` is (row, x, y, ...). The function is given all of x and a share of y, with that
        share's range. It returns an array of the same shape and type.
        """
        width = values.shape[2]
        if not self.divided:
            return transform(values, range(width))
        columns = self.comm.share(width)
        planes, lines = Region(self.planes, range(width)), Region(self._all_planes, columns)
        found = self._plan(("to lines", width), planes, lines)(values)
        if columns:
            found = transform(found, columns)
        return self._plan(("from lines", width), lines, planes)(found)

    def by_whole_nodes(
        self, values: np.ndarray, transform: Callable[[np.ndarray, int], np.ndarray]
    ) -> np.ndarray:
        """Apply a function to each node's whole mesh, and return this rank's planes of its result.

        `values` is (node, *cells), and may be overwritten. The ranks share out the nodes. The
        function is given one node's values as (1, *cells), and its index.
        """
        count = len(values)
        nodes = self.comm.share(count)
        planes, wholes = Region(range(count), self.planes), Region(nodes, self._all_planes)
        (found,) = self._plan(("to nodes", count), planes, wholes)(values[None])
        with self.comm.failing_together():
            for place, node in enumerate(nodes):
                found[place] = transform(found[place : place + 1], node)
        return self._plan(("from nodes", count), wholes, planes)(found[None])[0]

    @property
    def _all_planes(self) -> range:
        return range(self.mesh.x.cells)

    def _plan(self, purpose: object, held: Region, wanted: Region, period: int = 0) -> Exchange:
        if purpose not in self._plans:
            self._plans[purpose] = Exchange(self.comm, held, wanted, period)
        return self._plans[purpose]
