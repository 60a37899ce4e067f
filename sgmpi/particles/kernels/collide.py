"""What the collision operators' formulas for one tile at one node have in common.

Each reads a table over the cells, and meanwhile fetches the next tile's positions. Behind a wall
the cell is mirrored and the random numbers are not, which keeps v(z) continuous.
"""

import itertools
from collections.abc import Callable, Iterator

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import (
    Array,
    Lanes,
    Whole,
    dot,
)
from sgmpi.particles.kernels.tiles import Rows, Tile, split

# Each operator's formula for one tile, by the operator's name. Its own module enters it here.
# The arguments are the tile, a table over the cells, random numbers, and one parameter.
CollisionKernel = Callable[[Tile, Array, Array, Lanes], None]
COLLISION_KERNELS: dict[str, CollisionKernel] = {}


def with_cell_rows(tile: Tile, table: Array, columns: int) -> Iterator[tuple[Whole, list[Lanes]]]:
    """Through the tile, with the row of each particle's cell."""
    for i in tile.located(Rows(table.shape[1])):
        tile.fetch_positions(i)
        yield i, table.gather(tile.rows(i), columns)


def draw_columns(spec: KernelSpec) -> int:
    """In a row that `with_draws` reads."""
    d, resolved = spec.components, spec.resolved
    varying = resolved * (resolved + 3) // 2 + spec.axes * (1 + resolved) if resolved else 0
    return d + (d > resolved) + varying


def take(columns: Iterator[Lanes], count: int) -> list[Lanes]:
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
    means, thermal = take(columns, spec.components), take(columns, spec.components > resolved)
    if not resolved:
        return [mean + thermal[0] * normal for mean, normal in zip(means, xi, strict=True)]
    centred, excess = [f - 0.5 for f in offsets], dot(xi, xi) - spec.components
    stretch = 1 + dot(take(columns, spec.axes), centred)
    velocity = []
    for j, mean in enumerate(means):
        if j < resolved:
            peculiar = dot(take(columns, j + 1), xi) + next(columns) * excess
            mean += dot(take(columns, spec.axes), centred)
        else:
            peculiar = thermal[0] * xi[j]
        velocity.append(mean + stretch * peculiar)
    return velocity


def with_draws(tile: Tile, table: Array, draws: Array) -> Iterator[tuple[Whole, list[Lanes]]]:
    """Through the tile, with velocities from the cells' distributions."""
    _, *normals = split(draws, 1 + tile.spec.components)
    for i, row in with_cell_rows(tile, table, draw_columns(tile.spec)):
        xi = tile.mirrored(i, [normal[i] for normal in normals])
        yield i, tile.mirrored(i, _drawn(tile.spec, row, xi, tile.offsets(i)))


def rescale(tile: Tile, table: Array) -> None:
    """Scale and shift every velocity. A row holds the scale, then the shift of each component."""
    for i, (scale, *shifts) in with_cell_rows(tile, table, 1 + tile.spec.components):
        for v, shift in zip(tile.v, tile.mirrored(i, shifts), strict=True):
            v[i] = scale * v[i] + shift
