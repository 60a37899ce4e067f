"""The mesh: its axes and their cells. Values on it stand at the centres of the cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import EllipsisType

import numpy as np

from sgmpi.boundaries import Boundaries

_SLAB_VALUES = 2**16  # in one slab, over all nodes
_LARGE_CELLS = 4096
AXES = ("x", "y", "z")
Wave = tuple[int, ...]  # a Fourier mode's number along each axis


def component_names(vector: str, count: int = 3) -> list[str]:
    """Return the names of a vector's first `count` components.

    The one along x has the vector's own name, as in field, field_y and field_z.
    """
    return [vector, f"{vector}_y", f"{vector}_z"][:count]


@dataclass(frozen=True)
class Axis:
    """One axis of the domain, divided into equal cells."""

    low: float
    high: float
    cells: int
    boundaries: Boundaries

    @property
    def periodic(self) -> bool:
        """Whether it wraps round, and so has no walls."""
        return self.boundaries.periodic

    @property
    def walled(self) -> bool:
        """Whether it ends at walls, of any kind."""
        return not self.boundaries.periodic

    @property
    def conductors(self) -> tuple[bool, bool]:
        """Whether its low and its high wall are conductors, and not symmetry planes."""
        return self.boundaries.conductors

    @property
    def conducting(self) -> bool:
        """Whether either end is a conductor."""
        return any(self.boundaries.conductors)

    @property
    def length(self) -> float:
        """The distance between its ends."""
        return self.high - self.low

    @property
    def spacing(self) -> float:
        """The width of a cell."""
        return self.length / self.cells

    @property
    def particle_period(self) -> int:
        """The cells after which a particle's path repeats, counting any mirror image."""
        return self.cells * (2 if self.walled else 1)

    @property
    def field_period(self) -> int:
        """The cells after which the field's longest wave repeats. A sine spans the axis twice."""
        return self.cells * (2 if self.walled else 1)

    @property
    def waves(self) -> int:
        """The number of Fourier modes that it resolves."""
        return (self.field_period - 1) // 2

    @property
    def lowest_wave(self) -> int:
        """The lowest number that a mode has. A conductor allows no constant."""
        return int(self.conducting) if self.walled else -self.waves

    @property
    def wavenumber(self) -> float:
        """The wavenumber of its longest Fourier mode."""
        return 2 * np.pi / (self.field_period * self.spacing)

    def half_waves(self, numbers: np.ndarray) -> np.ndarray:
        """Return the modes' wavenumbers in units of `wavenumber`.

        From a conductor to a symmetry plane, mode m has m - 1/2 half waves.
        """
        return numbers - 0.5 if sum(self.conductors) == 1 else numbers

    def centres(self, points_in_cell: int = 1) -> np.ndarray:
        """Return the centres of the cells, or of `points_in_cell` equal parts of each."""
        places = np.arange(self.cells * points_in_cell) + 0.5
        return self.low + places * (self.spacing / points_in_cell)


@dataclass(frozen=True)
class Mesh:
    """A rectangular mesh in one to three dimensions.

    An array on the mesh has the mesh's axes last. It may have length 1 along an axis on which it is
    constant.
    """

    axes: tuple[Axis, ...]

    @property
    def x(self) -> Axis:
        """The first axis."""
        return self.axes[0]

    @cached_property
    def dimensions(self) -> int:
        """The number of axes."""
        return len(self.axes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The axes' names, such as ("x", "y")."""
        return AXES[: self.dimensions]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(axis.cells for axis in self.axes)

    @cached_property
    def cells(self) -> int:
        """The number of cells in all."""
        return math.prod(self.shape)

    @cached_property
    def volume(self) -> float:
        """The product of the axes' lengths."""
        return math.prod(axis.length for axis in self.axes)

    @cached_property
    def cell_volume(self) -> float:
        """The volume of one cell."""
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
        """The length of the longest axis."""
        return max(axis.length for axis in self.axes)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Reshape values along one axis into an array on the mesh."""
        return values.reshape([-1 if a == axis else 1 for a in range(self.dimensions)])

    def broadcast_nodes(self, values: np.ndarray) -> np.ndarray:
        """Reshape one value for each node so that it broadcasts over the mesh."""
        return values.reshape(-1, *[1] * self.dimensions)

    def plane(self, axis: int, index: int | slice) -> tuple[EllipsisType | int | slice, ...]:
        """Return the key that takes `index` along one axis of an array on the mesh."""
        return (..., index, *[slice(None)] * (self.dimensions - 1 - axis))

    def slabs(self, nodes: int) -> list[slice]:
        """Return slices along x that are small enough to be worked on in the processor's cache.

        They do not depend on the number of ranks, so neither do sums that are taken slab by slab.
        """
        thickness = max(1, _SLAB_VALUES // (nodes * math.prod(self.shape[1:])))
        starts = range(0, self.x.cells, thickness)
        return [slice(start, min(start + thickness, self.x.cells)) for start in starts]

    @cached_property
    def is_large(self) -> bool:
        """Whether ranks share out the work on it, and do not each repeat it."""
        return self.dimensions > 1 and self.cells >= _LARGE_CELLS

    def in_planes(self, values: np.ndarray, planes: range | slice) -> np.ndarray:
        """Return some planes along x of an array on the mesh. A constant one stays as it is."""
        if values.shape[-self.dimensions] == 1:
            return values
        return values[self.plane(0, slice(planes.start, planes.stop))]

    def centres(self) -> dict[str, np.ndarray]:
        """Return the coordinates of the cell centres by the axes' names, as arrays on the mesh."""
        return {name: self.along(a, self.axes[a].centres()) for a, name in enumerate(self.names)}

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Return the integral over the domain of values that fill the mesh's axes."""
        return values.reshape(*values.shape[: -self.dimensions], -1).sum(axis=-1) * self.cell_volume

    def wavevectors(self, waves: list[Wave]) -> np.ndarray:
        """Return the wavevector of each Fourier mode, as (wave, axis)."""
        columns = zip(self.axes, np.reshape(waves, (-1, self.dimensions)).T, strict=True)
        return np.transpose([axis.half_waves(m) * axis.wavenumber for axis, m in columns])

    def resolves(self, wave: Wave) -> bool:
        """Return whether the mesh has this Fourier mode."""
        return any(wave) and all(
            axis.lowest_wave <= number <= axis.waves
            for number, axis in zip(wave, self.axes, strict=True)
        )

    def first_waves(self, count: int) -> list[Wave]:
        """Return the first `count` modes along each axis, as long as can be along the others."""
        longest = [int(axis.conducting) for axis in self.axes]
        waves = (
            (*longest[:a], number, *longest[a + 1 :])
            for a, axis in enumerate(self.axes)
            for number in range(1, min(count, axis.waves) + 1)
        )
        return list(dict.fromkeys(filter(self.resolves, waves)))
