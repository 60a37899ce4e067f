"""The mesh: axes, their cells and their walls. Values on it stand at cell centres."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import EllipsisType

import numpy as np

from sgmpi.boundaries import Boundaries

_SLAB_VALUES, _SHARED_CELLS = 2**16, 4096
AXES = ("x", "y", "z")
Wave = tuple[int, ...]  # a Fourier mode's number along each axis


def component_names(vector: str, count: int = 3) -> list[str]:
    """The one along x has the vector's own name."""
    return [vector, f"{vector}_y", f"{vector}_z"][:count]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    cells: int
    boundaries: Boundaries

    @property
    def periodic(self) -> bool:
        return self.boundaries.periodic

    @property
    def mirrored(self) -> bool:
        return self.boundaries.mirrored

    @property
    def conducting(self) -> bool:
        return self.boundaries.conducting

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def particle_period(self) -> int:
        """The cells after which a particle's path repeats, counting any mirror image."""
        return self.cells * (2 if self.mirrored else 1)

    @property
    def field_period(self) -> int:
        """The cells after which the field's longest wave repeats. A sine spans the axis twice."""
        return self.cells * (2 if self.conducting else 1)

    @property
    def waves(self) -> int:
        """How many Fourier modes it resolves."""
        return (self.field_period - 1) // 2

    @property
    def wavenumber(self) -> float:
        """Of the first of them."""
        return 2 * np.pi / (self.field_period * self.spacing)

    def centres(self, points_in_cell: int = 1) -> np.ndarray:
        places = np.arange(self.cells * points_in_cell) + 0.5
        return self.low + places * (self.spacing / points_in_cell)


@dataclass(frozen=True)
class Mesh:
    """An array on the mesh ends in its axes, and may be 1 long on those where it is constant."""

    axes: tuple[Axis, ...]

    @property
    def x(self) -> Axis:
        return self.axes[0]

    @cached_property
    def dimensions(self) -> int:
        return len(self.axes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return AXES[: self.dimensions]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @cached_property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def volume(self) -> float:
        return math.prod(axis.length for axis in self.axes)

    @cached_property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @cached_property
    def periodic(self) -> bool:
        """Whether every axis wraps round, so that there is no wall."""
        return all(axis.periodic for axis in self.axes)

    @cached_property
    def has_conductors(self) -> bool:
        """Whether the potential is given on any wall. Otherwise only its differences matter."""
        return any(axis.conducting for axis in self.axes)

    @property
    def length(self) -> float:
        """Of the longest side."""
        return max(axis.length for axis in self.axes)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Values along one axis, as an array on the mesh."""
        return values.reshape([-1 if a == axis else 1 for a in range(self.dimensions)])

    def broadcast_nodes(self, values: np.ndarray) -> np.ndarray:
        """One value for each node, as an array on the mesh."""
        return values.reshape(-1, *[1] * self.dimensions)

    def plane(self, axis: int, index: int | slice) -> tuple[EllipsisType | int | slice, ...]:
        """Indexes an array on the mesh along one axis."""
        return (..., index, *[slice(None)] * (self.dimensions - 1 - axis))

    def slabs(self, nodes: int) -> list[slice]:
        """Along x, each small enough to be worked on in the cache. No rank count alters them."""
        thickness = max(1, _SLAB_VALUES // (nodes * math.prod(self.shape[1:])))
        starts = range(0, self.x.cells, thickness)
        return [slice(start, min(start + thickness, self.x.cells)) for start in starts]

    def is_shared(self, ranks: int) -> bool:
        """Whether ranks share out the work on it, since the answers are sooner sent than found."""
        return ranks > 1 and self.dimensions > 1 and self.cells >= _SHARED_CELLS

    def centres(self) -> dict[str, np.ndarray]:
        return {name: self.along(a, self.axes[a].centres()) for a, name in enumerate(self.names)}

    def integral(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[: -self.dimensions], -1).sum(axis=-1) * self.cell_volume

    def wavevectors(self, waves: list[Wave]) -> np.ndarray:
        """(wave, axis)."""
        return np.array(waves) * [axis.wavenumber for axis in self.axes]

    def resolves(self, wave: Wave) -> bool:
        """A wave between walls is a sine, so it cannot be constant across them."""
        return any(wave) and all(
            (1 if axis.conducting else -axis.waves) <= number <= axis.waves
            for number, axis in zip(wave, self.axes, strict=True)
        )

    def first_waves(self, count: int) -> list[Wave]:
        """So many along each axis, and as long as can be along the others."""
        longest = [int(axis.conducting) for axis in self.axes]
        waves = (
            (*longest[:a], number, *longest[a + 1 :])
            for a, axis in enumerate(self.axes)
            for number in range(1, min(count, axis.waves) + 1)
        )
        return list(dict.fromkeys(filter(self.resolves, waves)))
