"""The points at which formulas are sampled: those of the midpoint rule, some in each cell."""

import copy
import dataclasses
import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from sgmpi.case.units import UserUnits
from sgmpi.mesh import Mesh

_POINTS_ON_A_LINE = 2**15  # these place a jump to within 2e-5 of the domain
_POINTS_IN_A_BOX = 2**16, 2**20  # the fewest, for very many nodes, and the most
_MOST_WITH_TWO = 2**22  # points; beyond this a cell has one point along each axis, and not two


def _points_across_a_cell(cells: int, dimensions: int, nodes: int) -> int:
    if dimensions < 2:
        count = math.ceil(_POINTS_ON_A_LINE / cells)
    else:
        count = round((np.clip(2**26 // nodes, *_POINTS_IN_A_BOX) / cells) ** (1 / dimensions))
    return max(count, 2 if cells * 2**dimensions <= _MOST_WITH_TWO else 1)


class Sampling:
    """Evenly spaced points in each cell, from which a formula's cell averages are taken.

    Parameters
    ----------
    mesh : Mesh
        The mesh to sample.
    used : collection of str
        The axes along which the formulas vary. Any other axis gets one cell, with one point.
    nodes : int
        The number of nodes. With very many, a box gets fewer points.
    most_cells : int
        A mesh with more cells than this is coarsened.

    Attributes
    ----------
    mesh : Mesh
        The mesh that is sampled, and `coarsened` says whether it is coarser than the given one.
    varying : list of int
        The indices of the axes that are `used`.
    in_cell : list of int
        The number of points in a cell, along each axis.
    """

    def __init__(self, mesh: Mesh, used: Collection[str], nodes: int, most_cells: int) -> None:
        self.varying = [a for a, name in enumerate(mesh.names) if name in used]
        cells = [axis.cells if a in self.varying else 1 for a, axis in enumerate(mesh.axes)]
        self.coarsened = math.prod(cells) > most_cells
        while math.prod(cells) > most_cells:
            cells[cells.index(max(cells))] = math.ceil(max(cells) / 2)
        axes = [
            dataclasses.replace(axis, cells=n) for axis, n in zip(mesh.axes, cells, strict=True)
        ]
        self.mesh = Mesh(tuple(axes))

        each = _points_across_a_cell(self.mesh.cells, len(self.varying), nodes)
        self.in_cell = [each if a in self.varying else 1 for a in range(mesh.dimensions)]

    @property
    def points(self) -> dict[str, np.ndarray]:
        """The coordinates under their axes' names. They broadcast against each other."""
        return self._points

    @cached_property
    def _points(self) -> dict[str, np.ndarray]:
        """The cache is private so that it is not sent to other ranks with the case."""
        mesh = self.mesh
        return {
            name: mesh.along(a, mesh.axes[a].centres(self.in_cell[a]))
            for a, name in enumerate(mesh.names)
        }

    def in_planes(self, planes: range) -> "Sampling":
        """Return a copy whose points lie only in these planes of cells along x."""
        part = copy.copy(self)
        if 0 in self.varying:
            own = slice(planes.start * self.in_cell[0], planes.stop * self.in_cell[0])
            part._points = self.points | {"x": self.points["x"][own]}
        return part

    def cell_average(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's average of values at the points. An axis of length 1 stays so."""
        for axis, count in enumerate(self.in_cell):
            if values.shape[axis] > 1 and count > 1:
                split = *values.shape[:axis], -1, count, *values.shape[axis + 1 :]
                values = values.reshape(split).mean(axis=axis + 1)
        return values

    def place(self, cell: int, units: UserUnits | None = None) -> str:
        """Return a cell's position for a message, given its index in a flattened array."""
        units = units or UserUnits(None)
        index = np.unravel_index(cell, self.mesh.shape)
        return ", ".join(
            f"{self.mesh.names[a]} = {units.length(self.mesh.axes[a].centres()[index[a]], '.3g')}"
            for a in self.varying
        )
