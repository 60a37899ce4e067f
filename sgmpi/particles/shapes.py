"""B-spline particle shapes, and the mesh that they meet.

Within one piece a shape's weights are polynomials in the particle's offset. So kernels need only
sum powers of the offset, and evaluate one polynomial for the field. The splines, the wrap-around
and the images behind walls are all dealt with here, once for each cell and not for each particle.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from sgmpi.case.schema import SHAPES
from sgmpi.mesh import Axis
from sgmpi.particles.kernels.tiles import Lookup


def spline_pieces(degree: int) -> np.ndarray:
    """(point, power): the weight on each of degree + 1 points, from the left, in the offset."""
    pieces = np.zeros((degree + 1, degree + 1))
    for point in range(degree + 1):
        for j in range(degree - point + 1):
            term = Polynomial([degree - point - j, 1]) ** degree
            pieces[point] += (-1) ** j * math.comb(degree + 1, j) * term.coef
    return pieces / math.factorial(degree)


class Shape:
    """Arrays on the mesh are (node, cell). Kernels' tables are (node, row, column)."""

    def __init__(self, name: str, axis: Axis) -> None:
        degree = SHAPES.index(name)
        self.cells = axis.cells
        # The pieces of an odd shape join at cell centres, and those of an even one at cell edges.
        self.lookup = Lookup(axis.period, axis.walls, -0.5 * (degree % 2), (2, 4, 8)[degree // 2])
        self._pieces = np.zeros((degree + 1, self.lookup.width))
        self._pieces[:, : degree + 1] = spline_pieces(degree)
        self._reach = [point - degree // 2 for point in range(degree + 1)]

    def rows(self, sums: np.ndarray, width: int) -> np.ndarray:
        """The (node, row, column) at the start of an accumulator's (node, entry)."""
        return sums[:, : self.lookup.period * width].reshape(len(sums), -1, width)

    def density(self, sums: np.ndarray) -> np.ndarray:
        """The share of the mass on each cell centre, from the summed powers of the offsets."""
        powers = self.rows(sums, self.lookup.width)
        total = np.zeros(powers.shape[:2])
        for reach, piece in zip(self._reach, self._pieces, strict=True):
            total += np.roll(powers @ piece, reach, axis=1)
        if self.lookup.walls:
            total += total[:, ::-1]
        return total[:, : self.cells]

    def table(self, field: np.ndarray) -> np.ndarray:
        """The field that a particle feels in each piece, as a polynomial in its offset."""
        if self.lookup.walls:
            field = np.concatenate([field, -field[:, ::-1]], axis=1)
        near = np.stack([np.roll(field, -reach, axis=1) for reach in self._reach], axis=2)
        table = np.zeros((len(field), self.lookup.period + 1, self.lookup.width))
        np.matmul(near, self._pieces, out=table[:, :-1])
        return table
