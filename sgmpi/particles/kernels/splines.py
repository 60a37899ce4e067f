"""A particle's B-spline shape on the mesh: the field that it feels, and the charge that it leaves.

A table has guard cells, so no index wraps. Along a line it holds a polynomial in the offset for
each cell. In a box that would outgrow the cache, so it holds the values at the cell centres.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import Array, Index, Lanes, Number, Whole, dot, spread
from sgmpi.particles.kernels.tiles import Rows, Tile


@functools.cache
def spline_pieces(degree: int) -> np.ndarray:
    """(point, power): the weight on each of degree + 1 points, from the left, in the offset.

    The pieces of an odd shape join at cell centres, so its offset is from the edge between two.
    """
    pieces = np.zeros((degree + 1, degree + 1))
    for point in range(degree + 1):
        for j in range(degree - point + 1):
            term = Polynomial([degree - point - j + degree % 2 / 2, 1]) ** degree
            pieces[point] += (-1) ** j * math.comb(degree + 1, j) * term.coef
    return pieces / math.factorial(degree)


def shape_rows(spec: KernelSpec, numbers: int) -> Rows:
    """Of a table with so many numbers for each point."""
    return Rows(
        spec.piece_width * numbers if spec.line else numbers, spec.guards, spec.degree % 2 == 1
    )


def _factors(spec: KernelSpec, f: Lanes) -> list[Number]:
    """What a particle at this offset multiplies the table's numbers by, along one axis."""
    powers: list[Number] = [1.0, f]
    while len(powers) <= spec.degree:
        powers.append(f * powers[-1])
    if spec.line or spec.degree == 0:
        return powers[: spec.degree + 1]
    terms = ([(c, powers[n]) for n, c in enumerate(row) if c] for row in spline_pieces(spec.degree))
    return [dot(*zip(*row, strict=True)) for row in terms]


def field_at(tile: Tile, i: Whole, table: Array) -> list[Lanes]:
    """Each component, summed along the last axis first. A point's components lie side by side."""
    axes, fields, rows = tile.spec.axes, tile.spec.fields, tile.rows(i)
    strides = shape_rows(tile.spec, fields).strides(tile.cells)[1:]
    factors = [_factors(tile.spec, f) for f in tile.offsets(i)]

    def along(a: int, start: Array) -> list[Lanes]:
        if a == axes - 1:
            columns = start.gather(rows, len(factors[a]) * fields)
            return [dot(factors[a], columns[c::fields]) for c in range(fields)]
        slabs = [along(a + 1, start.after(j * strides[a])) for j in range(len(factors[a]))]
        return [dot(factors[a], component) for component in zip(*slabs, strict=True)]

    return along(0, table)


def spread_charge(tile: Tile, i: Whole, table: Array, weight: Number) -> None:
    rows, strides = tile.rows(i), shape_rows(tile.spec, 1).strides(tile.cells)[1:]
    *outer, last = [_factors(tile.spec, f) for f in tile.offsets(i)]
    for start, share in _stencil(outer, strides, 0, spread(weight)):
        table.after(start).scatter(rows, [share * factor for factor in last])


def _stencil(
    factors: Sequence[Sequence[Number]], strides: Sequence[Index], start: Index, share: Lanes
) -> Iterator[tuple[Index, Lanes]]:
    """Every combination of points along these axes: where it starts, and its weight."""
    if not factors:
        yield start, share
    for j, factor in enumerate(factors[0] if factors else ()):
        yield from _stencil(factors[1:], strides[1:], start + j * strides[0], share * factor)
