"""One tile within a traced function: its variables, and the cell that each particle is in."""

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.coordinates import coordinate
from sgmpi.particles.kernels.machine import widest_vectors
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Index,
    Integer,
    Integers,
    Lanes,
    Number,
    RunningSum,
    broadcast,
    loop,
    minimum,
    sign,
    tile_loop,
    when,
)
from sgmpi.particles.kernels.simd_array import Array

# Cells are found this many particles ahead of their use. With AVX-512 the whole tile is located
# first: there is too little arithmetic to be worth hiding, and a row that was just stored is slow
# to read back.
_LOOK_AHEAD = TILE if widest_vectors() == "AVX-512" else 4 * LANES


def tile_rows(array: Array, count: int) -> list[Array]:
    """Return the first `count` rows of an array that is indexed by (row, TILE)."""
    return [array.starting_at(row * TILE) for row in range(count)]


class TableLayout(NamedTuple):
    """The layout of a table that has a row for each cell, with the last axis running fastest."""

    width: Index  # the numbers in a row
    guard_cells: int = 0  # the extra cells beyond each end of an axis
    # If true, rows belong to the cells' edges, and offsets go from -1/2 to 1/2 and not from 0 to 1.
    at_edges: bool = False
    start: Number = 0.0  # the flat index of the first row, which may differ between lanes

    def strides(self, cells: Sequence[Integer]) -> tuple[Index, list[Index]]:
        """Return the size of the table without its spare rows, and its stride along each axis."""
        lengths = [count + 2 * self.guard_cells for count in reversed(cells)]
        *strides, size = itertools.accumulate(lengths, operator.mul, initial=self.width)
        return size, strides[::-1]


class Tile:
    """One tile of particles at one node, as a traced function sees it.

    A formula loops over `locate`, and passes the index i that it yields to the other methods.

    Parameters
    ----------
    cells
        The number of cells along each axis.
    values
        The particles, indexed by (variable, TILE).
    count
        How many of them are real. The rest pad the last tile of a component.
    upcoming
        The tile that will be worked on next, which is prefetched from memory meanwhile.

    Attributes
    ----------
    x, v
        A `Coordinate` for each axis, and an array for each velocity component as it is stored.
    peak_over_g
        With delta-f, the peak of f0 over the density from which each particle was drawn.
    runaway_check
        A sum whose value means nothing, but which stops being finite if a particle runs away.
    """

    def __init__(
        self,
        spec: KernelSpec,
        cells: Sequence[Integer],
        scratch: Scratch,
        values: Array,
        count: Integer,
        upcoming: Array,
    ) -> None:
        self.spec = spec
        self.cells = cells
        variables = tile_rows(values, spec.variables)
        self.x = [coordinate(spec, a, variables[a], cells[a]) for a in range(spec.axes)]
        self.v = variables[spec.axes : spec.axes + spec.velocity_dimensions]
        self.peak_over_g = variables[-1]
        self._count = count
        self._upcoming = tile_rows(upcoming, spec.variables)
        self._rows = scratch.rows
        self._offset = tile_rows(scratch.offset, spec.axes)
        self._sign = tile_rows(scratch.sign, spec.axes)
        self.runaway_check = RunningSum(single=spec.single)

    def locate(
        self, layout: TableLayout, rewind: Sequence[Lanes] = (), signs: bool = True
    ) -> Iterator[Integer]:
        """Loop over the tile as `tile_loop` does, and find each particle's row in a table.

        Particles are located a little before their turn, so that this arithmetic overlaps the
        caller's loads and stores. The padding is sent to the spare rows that follow the table.

        Parameters
        ----------
        layout
            The layout of the table.
        rewind
            If given, a particle is located at x - rewind * v, with one factor for each axis.
        signs
            Whether to note who is in a mirror image, which `mirror` and `velocity` need to know.
        """
        size, strides = layout.strides(self.cells)
        single = self.spec.single
        first_row = Integers.of(layout.start) if single else broadcast(ROUNDER) + layout.start

        def locate_vector(i: Integer) -> None:
            row = first_row
            for a, x in enumerate(self.x):
                behind = rewind[a] * self.v[a][i] if rewind else None
                place = x.place(i, behind, at_edges=layout.at_edges)
                if not single:  # An integer cannot show it, so there the kick looks instead.
                    self.runaway_check.add(place.side)
                if self.spec.mirrored[a] and signs:
                    self._sign[a][i] = sign(place.side)
                row = row + place.cell * strides[a]
                self._offset[a][i] = place.offset
            self._rows[i] = row
            with when(self._count.compare("<", i + LANES), likely=False):
                for lane in loop(0, LANES):
                    with when((i + lane).compare(">=", self._count)):
                        self._rows.store_one_index(i + lane, size)

        for i in loop(0, _LOOK_AHEAD, LANES):
            locate_vector(i)
        for i in tile_loop():
            with when(i.compare("<", TILE - _LOOK_AHEAD)):
                locate_vector(i + _LOOK_AHEAD)
            yield i

    def rows(self, i: Integer) -> list[Integer]:
        """Return the flat index at which each lane's row of the table starts."""
        return self._rows.load_indices(i)

    def offsets(self, i: Integer) -> list[Lanes]:
        """Return the particles' places within their cells, along each axis."""
        return [offset[i] for offset in self._offset]

    def clearance(self, i: Integer) -> Lanes:
        """Return a number that is negative for the particles beyond a wall of an open run."""
        walled = (x for x, has_walls in zip(self.x, self.spec.bounded, strict=True) if has_walls)
        return functools.reduce(minimum, (x.clearance(i) for x in walled))

    def mirror(self, i: Integer, vector: Sequence[Lanes]) -> list[Lanes]:
        """Return a vector with its component across a wall reversed, for particles beyond it.

        This turns a stored velocity into the physical one, and a physical one into the stored one.
        """
        walled = [a for a, walls in enumerate(self.spec.mirrored) if walls]
        return [part * self._sign[a][i] if a in walled else part for a, part in enumerate(vector)]

    def velocity(self, i: Integer) -> list[Lanes]:
        """Return the components of the particles' physical velocity."""
        return self.mirror(i, [v[i] for v in self.v])

    def earlier_velocity(self, i: Integer, rewind: Sequence[Lanes]) -> list[Lanes]:
        """Return the physical velocity that the particles had at x - rewind * v.

        Unlike `velocity`, this does not need them to have been located.
        """
        velocity = [v[i] for v in self.v]
        for a, walls in enumerate(self.spec.mirrored):
            if walls:
                velocity[a] *= self.x[a].sign(i, behind=rewind[a] * velocity[a])
        return velocity

    def prefetch_positions(self, i: Integer) -> None:
        """Prefetch the positions of the next tile."""
        self._prefetch(i, 0, self.spec.axes)

    def prefetch_velocities(self, i: Integer, count: int) -> None:
        """Prefetch the first `count` velocity components of the next tile, and its delta-f row."""
        self._prefetch(i, self.spec.axes, self.spec.axes + count)
        if self.spec.delta_f:
            self._upcoming[-1].prefetch(i)

    def prefetch_first_half(self, i: Integer) -> None:
        """Prefetch half of the variables that the next tile's kick will need."""
        needed = self.spec.axes + self.spec.kicked_components
        self._prefetch(i, 0, needed // 2)

    def prefetch_second_half(self, i: Integer) -> None:
        """Prefetch the other half, so that the kick and the deposit share the memory traffic."""
        needed = self.spec.axes + self.spec.kicked_components
        self._prefetch(i, needed // 2, needed)

    def prefetch_unkicked(self, i: Integer) -> None:
        """Prefetch the next tile's velocity components that no kick changes."""
        spec = self.spec
        self._prefetch(i, spec.axes + spec.kicked_components, spec.axes + spec.velocity_dimensions)

    def _prefetch(self, i: Integer, first: int, stop: int) -> None:
        for variable in self._upcoming[first:stop]:
            variable.prefetch(i)
