"""The mesh: axes, their cells and their walls. Values on it stand at cell centres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    cells: int
    walls: bool  # or else it is periodic

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def period(self) -> int:
        """In cells. Between walls the axis is followed by its mirror image."""
        return self.cells * (2 if self.walls else 1)

    @property
    def waves(self) -> int:
        """How many Fourier modes it resolves."""
        return (self.period - 1) // 2

    def wavenumbers(self, waves: Sequence[int]) -> np.ndarray:
        return np.array(waves) * (2 * np.pi / (self.period * self.spacing))

    def centres(self, points_in_cell: int = 1) -> np.ndarray:
        places = np.arange(self.cells * points_in_cell) + 0.5
        return self.low + places * (self.spacing / points_in_cell)


@dataclass(frozen=True)
class Mesh:
    """What holds in any dimension asks the mesh. What holds only in one asks `x`."""

    axes: tuple[Axis, ...]

    @property
    def x(self) -> Axis:
        return self.axes[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def volume(self) -> float:
        return math.prod(axis.length for axis in self.axes)

    @property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @property
    def walls(self) -> bool:
        return any(axis.walls for axis in self.axes)
