"""The walls' potentials, in the form that kernels take."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sgmpi.particles.kernels.arguments import packed

Shape = tuple[int, ...]


class WallArrays:
    """Keeps an array for each of a kernel's three axes, so that they are packed only once.

    `places` has the place of each of the mesh's axes among those three. `reshaped` gives the shape
    that the kernel expects of an array (node, *cells).
    """

    def __init__(self, places: Sequence[int], reshaped: Callable[[Shape], Shape]) -> None:
        self._places, self._reshaped = places, reshaped
        self._walls: Mapping[int, np.ndarray] | None = None
        self._arrays: dict[int, np.ndarray] = {}
        self._packed = self._pack()

    def _pack(self) -> Any:
        arrays = [np.zeros((0, 0, 0, 0))] * 3
        for a, values in self._arrays.items():
            arrays[self._places[a]] = values.reshape(self._reshaped(values.shape))
        return packed(tuple(arrays))

    def of(self, walls: Mapping[int, np.ndarray]) -> Any:
        """Return the kernels' argument for these potentials. It holds until the next call."""
        if walls is self._walls:
            return self._packed
        self._walls = walls
        if [each.shape for each in walls.values()] != [x.shape for x in self._arrays.values()]:
            self._arrays = {a: np.empty(values.shape) for a, values in walls.items()}
            self._packed = self._pack()
        for a, values in walls.items():
            self._arrays[a][...] = values
        return self._packed
