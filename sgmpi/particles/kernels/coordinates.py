"""The particles' positions along one axis: how they are stored, moved, and placed in cells.

Between walls an axis is followed by its mirror image, so a path repeats after twice its length.

In double precision a position is a float, in cells, that is never wrapped. It then does not jump as
the inputs vary, and so can be a polynomial in them. In single precision such a float would lose a
slow ion's whole step in a long box. So there a position is a 32-bit integer, with a power of two of
units in a cell, and it is wrapped into one period.

In an open run there is no image. A particle may pass a wall, and is dealt with in the same step.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from sgmpi.particles.kernels import POSITION_BITS, KernelSpec
from sgmpi.particles.kernels.simd import (
    Index,
    Integer,
    Integers,
    Lanes,
    Number,
    broadcast,
    floor,
    maximum,
    minimum,
    rint,
    sign,
    unless_small,
    where_less,
)
from sgmpi.particles.kernels.simd_array import Array


class Place(NamedTuple):
    """Where eight particles are along one axis."""

    cell: Any  # `Lanes` that hold whole numbers, or in single precision `Integers`
    offset: Lanes  # within that cell
    side: Lanes  # It is negative in the mirror image. It is not finite for a runaway particle.


class Coordinate(ABC):
    """One coordinate of a tile's particles, in an array that is one tile long."""

    def __init__(self, values: Array, cells: Integer, walls: bool) -> None:
        self._values = values
        self._cells = cells
        self._walls = walls
        self._period = cells * 2 if walls else cells

    @abstractmethod
    def move(self, i: Integer, crossed: Lanes, v: Lanes, keep: Lanes | None = None) -> None:
        """Add crossed * v cells to the positions. Floats are first multiplied by any `keep`."""

    @abstractmethod
    def place(self, i: Integer, behind: Lanes | None = None, *, at_edges: bool = False) -> Place:
        """Return where the particles are, or where they were so many cells `behind`.

        The cell is on the mesh, whatever the numbers are. With `at_edges` it is the index of the
        nearest edge, and the offset goes from -1/2 to 1/2.
        """

    def clearance(self, i: Integer) -> Lanes:
        """Return a number that is negative for the particles beyond a wall, if they can pass it."""
        raise NotImplementedError

    def sign(self, i: Integer, behind: Lanes | None = None) -> Lanes:
        """Return -1 for the particles that are in the mirror image, and 1 for the others."""
        return sign(self.place(i, behind).side)


class _Unwrapped(Coordinate):
    def move(self, i: Integer, crossed: Lanes, v: Lanes, keep: Lanes | None = None) -> None:
        x = self._values[i] if keep is None else keep * self._values[i]
        self._values[i] = x + crossed * v

    def place(self, i: Integer, behind: Lanes | None = None, *, at_edges: bool = False) -> Place:
        x = self._values[i] if behind is None else self._values[i] - behind
        period = broadcast(self._period)
        periods = rint(x * (1 / period)) if self._walls else floor(x * (1 / period))
        folded = x - period * periods
        # Neither NaN nor rounding can then put a particle off the mesh.
        inside = minimum(abs(folded), broadcast(self._cells) * (1 - 2.0**-52))
        cell = rint(inside) if at_edges else floor(inside)
        return Place(cell, inside - cell, side=folded)


class _FixedPoint(Coordinate):
    def __init__(self, values: Array, cells: Integer, walls: bool) -> None:
        super().__init__(values.as_integers(), cells, walls)
        self._bits = Integer(POSITION_BITS) - (self._period - 1).bit_length()  # of an offset
        self._units: Index = Integer(1) << self._bits  # in a cell
        self._end = self._period << self._bits

    def move(self, i: Integer, crossed: Lanes, v: Lanes, keep: Lanes | None = None) -> None:
        self._values[i] = self._shifted(i, crossed * self._units * v)

    def place(self, i: Integer, behind: Lanes | None = None, *, at_edges: bool = False) -> Place:
        x = self._values.integers(i)
        if behind is not None:
            x = self._shifted(i, behind * (self._units * -1))
        side: Number = 0.0
        if self._walls:
            image = Integers.of(self._end - 1) - x
            side = (image - x).as_floats()
            x = x.unsigned_minimum(image)
        return self._in_cell(x, side, at_edges=at_edges)

    def _in_cell(self, x: Integers, side: Number, *, at_edges: bool) -> Place:
        half = Integer(1) << (self._bits - 1)
        cell = (x + half if at_edges else x) >> self._bits
        offset = (x - (cell << self._bits)).as_floats() * (1 / broadcast(self._units))
        return Place(cell, offset, broadcast(side))

    def _shifted(self, i: Integer, units: Lanes) -> Integers:
        """Return the positions after a move by so many units, wrapped into the period."""
        end = broadcast(self._end)

        def within_period(far: Lanes) -> Lanes:
            near = far - end * rint(far * (1 / end))
            return where_less(abs(near), end, near, 0)  # This keeps a runaway particle on the mesh.

        # Hardly any particle moves so far, and the others need not wait for that arithmetic.
        x = self._values.integers(i) + Integers.of(unless_small(units, end * 0.5, within_period))
        # Only one of these three lies within the period, and as an unsigned number it is the least.
        return x.unsigned_minimum(x + self._end).unsigned_minimum(x - self._end)


class _BoundedFloat(_Unwrapped):
    def place(self, i: Integer, behind: Lanes | None = None, *, at_edges: bool = False) -> Place:
        x = self._values[i]  # An open run never looks behind.
        inside = minimum(maximum(x, 0), broadcast(self._cells) * (1 - 2.0**-52))
        cell = rint(inside) if at_edges else floor(inside)
        return Place(cell, inside - cell, side=x)

    def clearance(self, i: Integer) -> Lanes:
        x = self._values[i]
        return minimum(x, broadcast(self._cells) * (1 - 2.0**-52) - x)


class _BoundedFixedPoint(_FixedPoint):
    """It has the units of an axis with an image, which leaves room to pass either wall."""

    def move(self, i: Integer, crossed: Lanes, v: Lanes, keep: Lanes | None = None) -> None:
        most = broadcast(self._end)
        units = minimum(maximum(crossed * self._units * v, 0 - most), most)
        self._values[i] = self._values.integers(i) + Integers.of(units)

    def place(self, i: Integer, behind: Lanes | None = None, *, at_edges: bool = False) -> Place:
        x = self._values.integers(i).unsigned_minimum((self._cells << self._bits) - 1)
        return self._in_cell(x, 0.0, at_edges=at_edges)

    def clearance(self, i: Integer) -> Lanes:
        x = self._values.integers(i)
        return 0 - abs((x - x.unsigned_minimum((self._cells << self._bits) - 1)).as_floats())


def coordinate(spec: KernelSpec, axis: int, values: Array, cells: Integer) -> Coordinate:
    """Return the coordinate that a tile stores in `values`, along an axis of so many cells."""
    if spec.bounded and spec.bounded[axis]:
        return (_BoundedFixedPoint if spec.single else _BoundedFloat)(values, cells, walls=True)
    kind = _FixedPoint if spec.single else _Unwrapped
    return kind(values, cells, walls=spec.mirrored[axis])
