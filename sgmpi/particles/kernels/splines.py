"""A particle's B-spline shape on the mesh: gathering the field, and scattering the charge.

Tables have guard cells, so no index needs to wrap. In 1D a table holds, for each cell, the
coefficients of a polynomial in the particle's offset, so a particle touches only one row. In 2D and
3D such a table would outgrow the cache, so it holds the values at the cell centres.
`particles/shapes.py` converts between these tables and arrays on the mesh.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import Index, Integer, Lanes, Number, broadcast, dot
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tiles import TableLayout, Tile


@functools.cache
def spline_pieces(degree: int) -> np.ndarray:
    """Return a particle's weight on each cell centre that it touches, as polynomials in its offset.

    The result is indexed by (point, power), with the degree + 1 points counted from the left. The
    pieces of an odd degree join at cell centres, so its offset is measured from the nearest edge.
    """
    pieces = np.zeros((degree + 1, degree + 1))
    for point in range(degree + 1):
        for j in range(degree - point + 1):
            term = Polynomial([degree - point - j + degree % 2 / 2, 1]) ** degree
            pieces[point] += (-1) ** j * math.comb(degree + 1, j) * term.coef
    return pieces / math.factorial(degree)


def spline_layout(spec: KernelSpec, quantities: int, start: Number = 0.0) -> TableLayout:
    """Return the layout of a table that holds so many quantities for the particles' shapes."""
    width = spec.piece_width * quantities if spec.one_dimensional else quantities
    return TableLayout(width, spec.guard_cells, at_edges=spec.degree % 2 == 1, start=start)


def _factors(spec: KernelSpec, offset: Lanes) -> list[Number]:
    """Return what a particle at this offset multiplies the table's entries by, along one axis.

    In 1D those are the powers of the offset. Otherwise they are the spline's weights.
    """
    powers: list[Number] = [1.0, offset]
    while len(powers) <= spec.degree:
        powers.append(offset * powers[-1])
    if spec.one_dimensional or spec.degree == 0:
        return powers[: spec.degree + 1]
    weights: list[Number] = []
    for piece in spline_pieces(spec.degree):
        used = np.flatnonzero(piece)
        weights.append(dot([piece[n] for n in used], [powers[n] for n in used]))
    return weights


def gather_field(tile: Tile, i: Integer, table: Array) -> list[Lanes]:
    """Return each field component at the particles. A point's components lie side by side."""
    spec = tile.spec
    count = spec.field_components
    rows = tile.rows(i)
    _, strides = spline_layout(spec, count).strides(tile.cells)
    factors = [_factors(spec, offset) for offset in tile.offsets(i)]

    def interpolate(a: int, corner: Array) -> list[Lanes]:
        """Interpolate along axis a, after doing so along all later axes."""
        if a == spec.axes - 1:
            columns = corner.gather(rows, len(factors[a]) * count)
            return [dot(factors[a], columns[c::count]) for c in range(count)]
        points = range(len(factors[a]))
        planes = [interpolate(a + 1, corner.starting_at(j * strides[a])) for j in points]
        return [dot(factors[a], component) for component in zip(*planes, strict=True)]

    return interpolate(0, table)


def scatter_charge(tile: Tile, i: Integer, table: Array, weight: Number) -> None:
    """Add each particle's weight to the table, shared among the entries that its shape touches."""
    rows = tile.rows(i)
    _, strides = spline_layout(tile.spec, quantities=1).strides(tile.cells)
    *outer, last = [_factors(tile.spec, offset) for offset in tile.offsets(i)]
    for start, share in _stencil(outer, strides, 0, broadcast(weight)):
        table.starting_at(start).scatter_add(rows, [share * factor for factor in last])


def _stencil(
    factors: Sequence[Sequence[Number]], strides: Sequence[Index], start: Index, share: Lanes
) -> Iterator[tuple[Index, Lanes]]:
    """Yield the flat index and the weight of every combination of points along these axes."""
    if not factors:
        yield start, share
        return
    for j, factor in enumerate(factors[0]):
        yield from _stencil(factors[1:], strides[1:], start + j * strides[0], share * factor)
