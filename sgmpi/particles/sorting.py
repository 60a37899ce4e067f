"""Keeping neighbouring particles together in memory, on a mesh that is too large for the cache.

Each rank sorts its own particles by patches of cells, at each node separately. This changes no
result: with `KernelSpec.sorted` every sum is exact in any order, a particle's random numbers follow
from its original place, and all are put back in those places before they are written.

With collisions the nodes keep one order for as long as a particle is near the same place at all of
them. Its random numbers then need to be made only once.
"""

from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE, KernelSpec, units_in_cell
from sgmpi.particles.kernels.alignment import aligned_zeros
from sgmpi.particles.kernels.particle_arrays import IN_ORDER, ParticleArrays, Scratch
from sgmpi.particles.kernels.sort import find_destinations, permute
from sgmpi.particles.partition import is_sorted, tiles_for, whole_components

# The sides of a patch in cells, by the number of axes. Its tables fit in the first-level cache.
_PATCH_SIDES = {2: (4, 64), 3: (8, 8, 8)}
# The cells that fast particles may cross before their tables outgrow the second-level cache.
_CELLS_BETWEEN_SORTS = {2: 100, 3: 16}
# The limits on the steps between sorts. A sort costs as much as two or three steps.
_MIN_INTERVAL = 20
_MAX_INTERVAL = 200
# The interval after an `undo`. Sorting at once would be wasted if another output soon followed.
_INTERVAL_WHEN_UNSORTED = 4
_SAMPLED_TILES = 256


def patch_of_cell(shape: tuple[int, ...]) -> np.ndarray:
    """Return each cell's patch by the cell's flat index, and then one more for the padding."""
    sides = list(zip(shape, _PATCH_SIDES[len(shape)], strict=True))
    along_axes = np.ix_(*(np.arange(cells) // side for cells, side in sides))
    patches = np.ravel_multi_index(along_axes, [-(-cells // side) for cells, side in sides]).ravel()
    return np.append(patches, patches[-1] + 1).astype(np.uint32)


def sort_interval(case: Case) -> int:
    """Return the steps from one sort to the next, or 0 if the case needs none.

    All ranks sort at the same steps, or each would keep the others waiting.
    """
    if not is_sorted(case):
        return 0
    distance = _CELLS_BETWEEN_SORTS[case.mesh.dimensions] * case.box.spacing.min()
    steps = distance / (case.plasma.speed * case.schedule.dt)
    return int(np.clip(steps, _MIN_INTERVAL, _MAX_INTERVAL))


def _permute(state: np.ndarray, node: int, places: np.ndarray, spare: np.ndarray) -> None:
    permute(state, np.arange(len(state)), node, places, spare)


class Sorting:
    """The sorter of a rank's particles, which also remembers their original order.

    Attributes
    ----------
    interval
        The number of steps from one sort to the next.
    homes
        Each particle's original place, as `ParticleArrays` describes it.
    """

    def __init__(
        self, case: Case, spec: KernelSpec, arrays: ParticleArrays, scratch: Scratch, nodes: range
    ) -> None:
        self._spec = spec
        self._cells = case.mesh.shape
        self._scratch = scratch
        self._state = arrays.state
        self._blocks = arrays.blocks
        self._courant = arrays.components.courant
        self._central_node = int(np.clip(case.chaos.central_node - nodes.start, 0, len(nodes) - 1))
        self._periods = [axis.particle_period for axis in case.mesh.axes]
        self.homes = IN_ORDER

        self._patches = patch_of_cell(self._cells)
        self.interval = sort_interval(case)
        self._time_between_sorts = self.interval * case.schedule.dt

    def due(self, step: int) -> bool:
        """Return whether the particles should be sorted before this step."""
        if step % self.interval == 0:
            return True
        return not len(self.homes) and step % _INTERVAL_WHEN_UNSORTED == 0

    def sort(self) -> None:
        """Sort the particles by the patch that each is in.

        The order of the last sort survives within a patch. So neighbours in memory have come from
        the same place, have similar velocities, and stay together for longer.
        """
        first = not len(self.homes)
        if first:
            self.homes = np.empty((len(self._state), 1, TILE), np.uint32)
            for _, tiles, _ in self._components():
                homes = self.homes[tiles]
                homes[:] = np.arange(homes.size, dtype=np.uint32).reshape(homes.shape)
        if self.homes.shape[1] == 1 and not (self._spec.operator and self._nodes_are_close()):
            self.homes = np.repeat(self.homes, self._state.shape[1], axis=1)
        if first:  # There has been no last sort, so one is imitated.
            self._sort(ago=self._time_between_sorts)
        self._sort(ago=0.0)

    def undo(self) -> None:
        """Put the particles back in the order in which they were loaded."""
        homes, self.homes = self.homes, IN_ORDER
        for _, tiles, _ in self._components() if len(homes) else ():
            state = self._state[tiles]
            spare = aligned_zeros(len(state) * TILE, dtype=state.dtype)
            for node in range(state.shape[1]):
                places = homes[tiles, node % homes.shape[1]]
                _permute(state, node, np.ascontiguousarray(places), spare)

    def compile(self) -> None:
        """Compile the sorting kernels, by calling them on no particles."""
        places = np.empty((0, TILE), np.uint32)
        rewind = np.zeros(self._spec.axes)
        self._find_places(self._state[:0], node=0, count=0, rewind=rewind, places=places)
        for dtype in self._state.dtype, np.dtype(np.uint32):
            _permute(np.empty((0, 1, 1, TILE), dtype), 0, places, np.empty(0, dtype))

    def _sort(self, ago: float) -> None:
        """Sort the particles by where they were this long ago, had they streamed freely."""
        for component, tiles, count in self._components():
            state = self._state[tiles]
            orders = self.homes.shape[1]
            homes = self.homes[tiles].reshape(len(state), orders, 1, TILE)
            places = np.empty((len(state), TILE), np.uint32)
            spare = aligned_zeros(len(state) * TILE, dtype=state.dtype)
            for order in range(orders):
                leader = order if orders > 1 else self._central_node
                rewind = ago * self._courant[component, leader]
                self._find_places(state, leader, count, rewind, places)
                for node in [order] if orders > 1 else range(state.shape[1]):
                    _permute(state, node, places, spare)
                _permute(homes, order, places, spare.view(np.uint32))

    def _nodes_are_close(self) -> bool:
        """Return whether most particles are near the same place at all nodes, by a sample."""
        sample = self._state[:: len(self._state) // _SAMPLED_TILES + 1, :, :, 0]
        for a, period in enumerate(self._periods):
            x = sample[..., a]
            if self._spec.single:
                x = x.view(np.int32) / units_in_cell(period)
            apart = (x - x[:, [self._central_node]] + period / 2) % period - period / 2
            if (abs(apart) > _CELLS_BETWEEN_SORTS[self._spec.axes] / 4).sum() > 0.1 * apart.size:
                return False
        return True

    def _find_places(
        self, state: np.ndarray, node: int, count: int, rewind: np.ndarray, places: np.ndarray
    ) -> None:
        """Fill `places` with the particles' sorted order, as `find_destinations` describes."""
        starts = np.zeros(self._patches[-1] + 2, np.uint32)
        particles = self._spec, self._cells, state, np.arange(len(state)), node, count
        find_destinations(*particles, rewind, self._patches, starts, places, self._scratch)

    def _components(self) -> Iterator[tuple[int, slice, int]]:
        """Yield each component on this rank, with its tiles and its number of particles."""
        for block in whole_components(self._blocks):
            first, count = int(block["tile"]), int(block["count"])
            yield block["component"], slice(first, first + tiles_for(count)), count
