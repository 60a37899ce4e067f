"""The collisions of one tile at one node.

Each reads a table over the cells, and meanwhile fetches the next tile's positions. Behind a wall
the cell is mirrored and the random numbers are not, which keeps v(z) continuous.
"""

import itertools
from collections.abc import Iterator, Sequence

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import (
    Array,
    Lanes,
    Whole,
    dot,
    exp2,
    log2,
    maximum,
    minimum,
    sqrt,
    where_less,
)
from sgmpi.particles.kernels.tiles import Rows, Tile, split

PARTNER_COLUMNS = 14  # in a row that `deflect` reads


def _rows(tile: Tile, table: Array, columns: int) -> Iterator[tuple[Whole, list[Lanes]]]:
    """Through the tile, with the row of each particle's cell."""
    for i in tile.located(Rows(table.shape[1])):
        tile.fetch_positions(i)
        yield i, table.gather(tile.rows(i), columns)


def draw_columns(spec: KernelSpec) -> int:
    """In a row that `redraw` reads."""
    d, resolved = spec.components, spec.resolved
    varying = resolved * (resolved + 3) // 2 + spec.axes * (1 + resolved) if resolved else 0
    return d + (d > resolved) + varying


def _take(columns: Iterator[Lanes], count: int) -> list[Lanes]:
    return list(itertools.islice(columns, count))


def _drawn(
    spec: KernelSpec, row: list[Lanes], xi: list[Lanes], offsets: list[Lanes]
) -> list[Lanes]:
    """A velocity from its cell's distribution, given standard normal numbers.

    A row holds the mean velocity, and the spread of any components that are not resolved. Then
    come the slopes of the spread; and for each resolved component, its row of the covariance's
    Cholesky factor, its skew, and the slopes of its mean.
    """
    columns, resolved = iter(row), spec.resolved
    means, thermal = _take(columns, spec.components), _take(columns, spec.components > resolved)
    if not resolved:
        return [mean + thermal[0] * normal for mean, normal in zip(means, xi, strict=True)]
    centred, excess = [f - 0.5 for f in offsets], dot(xi, xi) - spec.components
    stretch = 1 + dot(_take(columns, spec.axes), centred)
    velocity = []
    for j, mean in enumerate(means):
        if j < resolved:
            peculiar = dot(_take(columns, j + 1), xi) + next(columns) * excess
            mean += dot(_take(columns, spec.axes), centred)
        else:
            peculiar = thermal[0] * xi[j]
        velocity.append(mean + stretch * peculiar)
    return velocity


def _draws(tile: Tile, table: Array, draws: Array) -> Iterator[tuple[Whole, list[Lanes]]]:
    """Through the tile, with velocities from the cells' distributions."""
    _, *normals = split(draws, 1 + tile.spec.components)
    for i, row in _rows(tile, table, draw_columns(tile.spec)):
        xi = tile.mirrored(i, [normal[i] for normal in normals])
        yield i, tile.mirrored(i, _drawn(tile.spec, row, xi, tile.offsets(i)))


def redraw(tile: Tile, table: Array, draws: Array, probability: Lanes) -> None:
    """BGK: give the particles that collide a new velocity."""
    for i, drawn in _draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            # Without the sum it would become a masked store, which is slow on AMD's processors.
            v[i] = where_less(draws[i], probability, new, v[i] + 0.0)


def diffuse(tile: Tile, table: Array, draws: Array, kept: Lanes) -> None:
    """Dougherty: keep a share of every velocity, and draw the rest."""
    for i, drawn in _draws(tile, table, draws):
        for v, new in zip(tile.v, drawn, strict=True):
            v[i] = kept * v[i] + new


def _cross(a: Sequence[Lanes], b: Sequence[Lanes]) -> list[Lanes]:
    return [a[j - 2] * b[j - 1] - a[j - 1] * b[j - 2] for j in range(3)]


def deflect(tile: Tile, table: Array, draws: Array, exponent: Lanes) -> None:
    """Landau: turn each particle's velocity relative to a partner, about a random axis.

    A row holds each component of the partners' mean, followed by its row of their covariance's
    Cholesky factor. Then come a tenth of their heat flux, the strength at a relative speed of 1,
    and twice the share of the change that falls to this particle.
    """
    _, *normals = split(draws, 7)
    for i, row in _rows(tile, table, PARTNER_COLUMNS):
        columns, xi = iter(row), [normal[i] for normal in normals[3:]]
        eta = tile.mirrored(i, [normal[i] for normal in normals[:3]])
        partner = tile.mirrored(i, [next(columns) + dot(_take(columns, j), eta) for j in (1, 2, 3)])
        u = [v[i] - w for v, w in zip(tile.v, partner, strict=True)]
        tilt = maximum(1 + dot(_take(columns, 3), eta) * (dot(eta, eta) - 5), 0)
        s = minimum(next(columns) * tilt * exp2(exponent / 2 * log2(dot(u, u) + 1e-60)), 1e30)

        square = s * (0.25 + 0.1875 * s)  # of the size of t, for each unit of xi
        size, across = sqrt(square), _cross(u, xi)
        share = next(columns) / (1 + square * dot(xi, xi))
        for v, turn, drag in zip(tile.v, across, _cross(across, xi), strict=True):
            v[i] += share * (size * turn + square * drag)


def rescale(tile: Tile, table: Array) -> None:
    """Scale and shift every velocity. A row holds the scale, then the shift of each component."""
    for i, (scale, *shifts) in _rows(tile, table, 1 + tile.spec.components):
        for v, shift in zip(tile.v, tile.mirrored(i, shifts), strict=True):
            v[i] = scale * v[i] + shift


OPERATORS = {"bgk": redraw, "dougherty": diffuse, "landau": deflect}
