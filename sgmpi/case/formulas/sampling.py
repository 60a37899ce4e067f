"""The points at which formulas are sampled: those of the midpoint rule, some in each cell."""

import dataclasses
import math
from collections.abc import Collection

import numpy as np

from sgmpi.case.units import UserUnits
from sgmpi.mesh import Mesh

_ON_A_LINE = 2**15  # points, which place a jump to 2e-5 of the domain
_IN_A_BOX = 2**16, 2**20  # the fewer is for very many nodes
_MOST_DOUBLED = 2**22  # points, beyond which one a cell must do


class Sampling:
    """Along an axis that is not `used` there is one cell, with one point."""

    def __init__(self, mesh: Mesh, used: Collection[str], nodes: int, most_cells: int) -> None:
        """A mesh of over `most_cells` is coarsened."""
        self.varying = [a for a, name in enumerate(mesh.names) if name in used]
        cells = [axis.cells if a in self.varying else 1 for a, axis in enumerate(mesh.axes)]
        self.coarsened = math.prod(cells) > most_cells
        while math.prod(cells) > most_cells:
            cells[cells.index(max(cells))] = -(-max(cells) // 2)
        axes = [
            dataclasses.replace(axis, cells=n) for axis, n in zip(mesh.axes, cells, strict=True)
        ]
        self.mesh = Mesh(tuple(axes))

        count, total = len(self.varying), self.mesh.cells
        if count < 2:
            each = math.ceil(_ON_A_LINE / total)
        else:
            each = round((np.clip(2**26 // nodes, *_IN_A_BOX) / total) ** (1 / count))
        each = max(each, 2 if total * 2**count <= _MOST_DOUBLED else 1)
        self.in_cell = [each if a in self.varying else 1 for a in range(mesh.dimensions)]
        self.points = {
            name: mesh.along(a, axes[a].centres(self.in_cell[a]))
            for a, name in enumerate(mesh.names)
        }

    def cell_average(self, values: np.ndarray) -> np.ndarray:
        for axis, count in enumerate(self.in_cell):
            if values.shape[axis] > 1 and count > 1:
                split = *values.shape[:axis], -1, count, *values.shape[axis + 1 :]
                values = values.reshape(split).mean(axis=axis + 1)
        return values

    def place(self, cell: int, units: UserUnits | None = None) -> str:
        """Of a cell, given its place in a flattened array."""
        units = units or UserUnits(None)
        index = np.unravel_index(cell, self.mesh.shape)
        return ", ".join(
            f"{self.mesh.names[a]} = {units.length(self.mesh.axes[a].centres()[index[a]], '.3g')}"
            for a in self.varying
        )
