"""What kernels are given, and the operations on one tile that they all share.

Positions are in cells from the low end, and are never wrapped or reflected: that would make x(z)
jump. Only the look-up of a cell folds them. Velocities are in a unit that makes them near 1.
Each species has its own.

Fields that are `Any` hold a numpy array or a number, and its `simd` twin within a traced function.
"""

import contextlib
import itertools
import math
import mmap
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels import LANES, TILE, KernelSpec
from sgmpi.particles.kernels.jit import called, widest_vectors
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Array,
    Index,
    Lanes,
    Number,
    Sum,
    Whole,
    counting,
    floor,
    minimum,
    nearest,
    sign,
    spread,
    steps,
    vectors,
    when,
    where_less,
)
from sgmpi.particles.kernels.tracing import traced

# How far ahead particles are located. With AVX-512 there is too little arithmetic to be worth
# hiding, and a row is slow to read soon after it was stored.
_LEAD = TILE if widest_vectors() == "AVX-512" else 4 * LANES
_PAGE, _HUGE_PAGE = 2**12, 2**21


class Components(NamedTuple):
    """What a component's particles have in common. Arrays begin (component, node)."""

    weight: Any  # a particle's share of its group
    charge: Any  # its share of all the charge, of either sign
    row: Any  # of whole numbers: its group and node, as a place in tables over both
    courant: Any  # (..., axis): the cells that a unit velocity crosses in a unit of time
    equilibrium: Any = np.zeros((0, 0, 0))  # (..., column), for `deposit.Weights`


class ParticleArrays(NamedTuple):
    state: np.ndarray  # (tile, mode, variable, TILE)
    blocks: np.ndarray  # of BLOCK
    components: Components
    stretched: bool  # the cells' size depends on the node
    nodal: bool  # the basis is Lagrange's, so that mode k is the value at node k
    evaluate: np.ndarray  # (node, mode), unless nodal
    project: np.ndarray  # (mode, node), unless nodal
    picked: np.ndarray = np.zeros((0, TILE), np.int64)  # each one's index, if they are not in a row


class Scratch(NamedTuple):
    values: Any  # (node, variable, TILE): a tile evaluated at the nodes
    rows: Any  # (TILE,) where each particle's row starts in a table, plus ROUNDER
    offset: Any  # (axis, TILE): its place within that row's cell
    sign: Any  # (axis, TILE): -1 if it is in a mirror image, where its velocity is reversed
    weights: Any  # (TILE,) delta-f's
    indices: Any  # (TILE,) of integers
    draws: Any  # (tile in block, 1 + normal, TILE): a uniform number, then normal ones


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two.

    A large one asks for huge pages, without which each look-up in it would miss the TLB.
    """
    size = math.prod(shape)
    if 8 * size >= _HUGE_PAGE:
        memory = mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE)
        with contextlib.suppress(AttributeError, OSError):  # only Linux has them
            memory.madvise(mmap.MADV_HUGEPAGE)
        return np.ndarray(shape, float, memory)
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data // raw.itemsize % LANES
    return raw[start : start + size].reshape(shape)


def _out_of_step(place: int, *shape: int) -> np.ndarray:
    """It starts so many bytes into a page, where a large state's tiles start at 0 and 2048.

    A load waits for any recent store to the same place in another page.
    """
    size = math.prod(shape)
    raw = np.zeros(size + _PAGE // 8)
    start = (place - raw.ctypes.data) % _PAGE // 8
    return raw[start : start + size].reshape(shape)


def new_scratch(spec: KernelSpec, nodes_in_flight: int, tiles_in_block: int) -> Scratch:
    return Scratch(
        values=aligned_zeros(nodes_in_flight, spec.variables, TILE),
        rows=_out_of_step(1024, TILE),
        offset=_out_of_step(3072, spec.axes, TILE),
        sign=_out_of_step(1024, spec.axes, TILE),
        weights=_out_of_step(1024, TILE),
        indices=aligned_zeros(TILE).view(np.uint64),
        draws=aligned_zeros(tiles_in_block, 1 + spec.normals, TILE),
    )


def split(array: Array, count: int) -> list[Array]:
    """The first rows of a (row, TILE)."""
    return [array.after(row * TILE) for row in range(count)]


def fold(x: Lanes, cells: Whole, walls: bool) -> Lanes:
    """The place in the domain that x stands for.

    Between walls an axis is followed by its mirror image, where the place comes with a minus sign.
    """
    period = spread(cells * (1 + walls))
    return x - period * (nearest if walls else floor)(x * (1 / period))


def inside(folded: Lanes, cells: Whole) -> Lanes:
    """Without its sign. Even for NaN, or by rounding, it is never beyond the last cell."""
    return minimum(abs(folded), spread(cells) * (1 - 2.0**-52))


class Rows(NamedTuple):
    """How a table is laid out over the mesh, with the last axis running fastest."""

    width: Index  # the numbers for each cell
    guards: int = 0  # cells beyond each end
    edges: bool = False  # rows stand at the cells' edges, and offsets go from -1/2 to 1/2
    start: Number = 0.0  # for each lane

    def strides(self, cells: Sequence[Whole]) -> list[Index]:
        """The size of the whole table, and then the step along each axis."""
        sizes = [count + 2 * self.guards for count in reversed(cells)]
        return list(itertools.accumulate(sizes, operator.mul, initial=self.width))[::-1]


class Tile:
    """One tile at one node, within a traced function."""

    def __init__(
        self,
        spec: KernelSpec,
        cells: Sequence[Whole],
        scratch: Scratch,
        values: Array,
        filled: Whole,
        ahead: Array,
    ) -> None:
        """The first `filled` are real particles. `ahead` is the tile that will come next."""
        self.spec, self.cells, self._filled, self._rows = spec, cells, filled, scratch.rows
        variables, self._ahead = split(values, spec.variables), split(ahead, spec.variables)
        self.x, self.v = variables[: spec.axes], variables[spec.axes :][: spec.components]
        self.label = variables[-1]  # with delta-f
        self._offset, self._sign = split(scratch.offset, spec.axes), split(scratch.sign, spec.axes)
        self.watch = Sum()  # it stops being finite when a particle does

    def located(
        self, table: Rows, back: Sequence[Lanes] = (), signs: bool = True
    ) -> Iterator[Whole]:
        """Through the tile, with rows and offsets for where it was this much of its velocity ago.

        Particles are located before their turn, so that this arithmetic overlaps the
        caller's loads and stores. A last tile's padding goes to the spare rows after the table.
        """
        strides, first = table.strides(self.cells), spread(ROUNDER) + table.start

        def locate(i: Whole) -> None:
            row = first
            for a, (cells, walls) in enumerate(zip(self.cells, self.spec.mirrored, strict=True)):
                x = self.x[a][i] - back[a] * self.v[a][i] if back else self.x[a][i]
                self.watch.add(folded := fold(x, cells, walls))
                if walls and signs:
                    self._sign[a][i] = sign(folded)
                place = inside(folded, cells)
                cell = nearest(place) if table.edges else floor(place)
                self._offset[a][i], row = place - cell, row + cell * strides[1 + a]
            self._rows[i] = row
            with when(self._filled.compared("<", i + LANES), likely=False):
                spare = spread(ROUNDER) + strides[0]
                self._rows[i] = where_less(counting(i), self._filled, row, spare)

        for i in steps(0, _LEAD, LANES):
            locate(i)
        for i in vectors():
            with when(i.compared("<", TILE - _LEAD)):
                locate(i + _LEAD)
            yield i

    def rows(self, i: Whole) -> list[Whole]:
        return self._rows.indices(i)

    def offsets(self, i: Whole) -> list[Lanes]:
        return [offset[i] for offset in self._offset]

    def mirrored(self, i: Whole, vector: Sequence[Lanes]) -> list[Lanes]:
        """From a velocity as it is stored to the physical one, or back."""
        walls = [a for a, walls in enumerate(self.spec.mirrored) if walls]
        return [part * self._sign[a][i] if a in walls else part for a, part in enumerate(vector)]

    def velocity(self, i: Whole) -> list[Lanes]:
        """The physical one."""
        return self.mirrored(i, [v[i] for v in self.v])

    def fetch_positions(self, i: Whole) -> None:
        self._fetch(i, 0, self.spec.axes)

    def fetch_velocities(self, i: Whole, count: int) -> None:
        self._fetch(i, self.spec.axes, self.spec.axes + count)
        if self.spec.delta_f:
            self._ahead[-1].prefetch(i)

    def fetch_half(self, i: Whole, half: int) -> None:
        """Of all that a kick needs. The kick fetches one half, and the deposit the other."""
        count = self.spec.axes + self.spec.kicked
        self._fetch(i, half * (count // 2), count if half else count // 2)

    def _fetch(self, i: Whole, first: int, stop: int) -> None:
        for variable in self._ahead[first:stop]:
            variable.prefetch(i)


@traced
def _two_rows(
    matrix: Array,
    rows: Sequence[Whole],
    source: Array,
    target: Array,
    span: Sequence[Whole],
    add: Whole,
) -> None:
    """Two rows by two vectors: each number loaded is used twice, and no sum waits for another."""
    for i in steps(span[0], span[1], 2 * LANES):
        sums = [(row, i + half, Sum()) for row in rows for half in (0, LANES)]
        with when(add):
            for row, at, total in sums:
                total.add(target.part(row)[at])
        for column in steps(0, matrix.shape[1]):
            for row, at, total in sums:
                total.add(matrix.part(row).one(column) * source.part(column)[at])
        for row, at, total in sums:
            target.part(row)[at] = total.value


@called
def transform(
    matrix: np.ndarray, source: np.ndarray, target: np.ndarray, first: int, stop: int, add: bool
) -> None:
    """Set target[:, j] to matrix @ source[:, j] for these variables j, or add that to it."""
    for upper in range(0, len(matrix), 2):
        rows = upper, min(upper + 1, len(matrix) - 1)
        _two_rows(matrix, rows, source, target, (first * TILE, stop * TILE), add)
