"""Keeping neighbours together in memory, on a mesh that is too large for the cache.

Each rank sorts its own particles, and each node by itself. No result can tell, since such a form's
sums are exact in any order, and the particles go home before they are written.
"""

import math
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE, KernelSpec
from sgmpi.particles.kernels.sort import destinations, permute
from sgmpi.particles.kernels.tiles import ParticleArrays, Scratch, aligned_zeros
from sgmpi.particles.partition import tiles_for

# By the number of axes: the sides of a patch, whose tables fit in the first-level cache; and
# the cells that the fastest particles may cross before they spill from the second.
_PATCH, _REACH = {2: (4, 64), 3: (8, 8, 8)}, {2: 100, 3: 16}
_FEWEST_STEPS, _MOST_STEPS = 20, 200  # between sorts, each of which costs two or three
_UNDONE_STEPS = 4  # the same after an `undo`, which another may soon follow


class Sorting:
    def __init__(
        self, case: Case, spec: KernelSpec, arrays: ParticleArrays, scratch: Scratch
    ) -> None:
        self._spec, self._cells, self._scratch = spec, case.mesh.shape, scratch
        self._state, self._blocks = arrays.state, arrays.blocks
        self._courant = arrays.components.courant
        self._homes: np.ndarray | None = None  # like the state: each one's place when it was loaded
        sides = list(zip(self._cells, _PATCH[spec.axes], strict=True))
        counts = [-(-cells // side) for cells, side in sides]
        patches = np.ravel_multi_index(np.ix_(*(np.arange(n) // side for n, side in sides)), counts)
        self._patches = np.append(patches, math.prod(counts)).astype(np.uint32)
        # All ranks sort at the same steps, or each would keep the others waiting.
        steps = _REACH[spec.axes] * case.box.spacing.min() / (case.plasma.speed * case.schedule.dt)
        self.interval = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
        self._between = self.interval * case.schedule.dt

    def due(self, step: int) -> bool:
        return step % self.interval == 0 or (self._homes is None and step % _UNDONE_STEPS == 0)

    def sort(self) -> None:
        """Within a patch the last sort's order stays. So neighbours there have like velocities."""
        if self._homes is None:
            self._homes = np.empty((*self._state.shape[:2], 1, TILE), np.uint32)
            for _, tiles, _ in self._components():
                homes = self._homes[tiles]
                homes[:] = np.arange(len(homes) * TILE, dtype=np.uint32).reshape(-1, 1, 1, TILE)
            self._sort(self._homes, self._between)  # stands in for a last sort
        self._sort(self._homes, 0.0)

    def undo(self) -> None:
        """Put the particles back as they were loaded."""
        homes, self._homes = self._homes, None
        if homes is None:
            return
        for _, tiles, _ in self._components():
            state = self._state[tiles]
            spare = aligned_zeros(len(state) * TILE)
            for node in range(state.shape[1]):
                permute(state, node, np.ascontiguousarray(homes[tiles, node, 0]), spare)

    def compile(self) -> None:
        places = np.empty((0, TILE), np.uint32)
        self._find(self._state[:0], 0, 0, np.zeros(self._spec.axes), places)
        for kind in float, np.uint32:
            permute(np.empty((0, 1, 1, TILE), kind), 0, places, np.empty(0, kind))

    def _sort(self, all_homes: np.ndarray, ago: float) -> None:
        """By where the particles were this long ago, had they streamed freely."""
        for component, tiles, count in self._components():
            state, homes = self._state[tiles], all_homes[tiles]
            places = np.empty((len(state), TILE), np.uint32)
            spare = aligned_zeros(len(state) * TILE)
            for node in range(state.shape[1]):
                self._find(state, node, count, ago * self._courant[component, node], places)
                permute(state, node, places, spare)
                permute(homes, node, places, spare.view(np.uint32))

    def _find(
        self, state: np.ndarray, node: int, count: int, back: np.ndarray, places: np.ndarray
    ) -> None:
        patches, scratch = self._patches, self._scratch
        starts = np.zeros(patches[-1] + 2, np.uint32)
        destinations(
            self._spec, self._cells, state, node, count, back, patches, starts, places, scratch
        )

    def _components(self) -> Iterator[tuple[int, slice, int]]:
        """Each one on this rank, with its tiles and its particle count."""
        for component in np.unique(self._blocks["component"]):
            own = self._blocks[self._blocks["component"] == component]
            first, count = int(own["tile"][0]), int(own["count"].sum())
            yield component, slice(first, first + tiles_for(count)), count
