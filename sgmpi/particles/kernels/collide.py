"""The parts that the collision operators' formulas for one tile have in common.

Each formula reads a table with a row for each cell, which its operator has made from the cells'
moments. For a particle in a wall's mirror image, the cell's distribution is mirrored but the
random numbers are not. That keeps its new velocity continuous in the inputs.
"""

import itertools
from collections.abc import Callable, Iterator

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import Integer, Lanes, dot
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tiles import TableLayout, Tile, tile_rows

# An operator's formula for one tile. It is given the tile, the table (cell, column), the random
# numbers of `random.fill_draws`, and the operator's parameter for this species and node.
CollisionKernel = Callable[[Tile, Array, Array, Lanes], None]

# The formulas by their operators' names. `collisions.operator.implements` enters them here.
COLLISION_KERNELS: dict[str, CollisionKernel] = {}


def with_cell_rows(tile: Tile, table: Array, columns: int) -> Iterator[tuple[Integer, list[Lanes]]]:
    """Loop over the tile, and yield the index and the first columns of each particle's cell."""
    for i in tile.locate(TableLayout(width=table.shape[1])):
        tile.prefetch_positions(i)
        yield i, table.gather(tile.rows(i), columns)


def draw_columns(spec: KernelSpec) -> int:
    """Return the number of columns in the table that `with_draws` reads."""
    count = spec.velocity_dimensions
    if spec.flux_components < spec.velocity_dimensions:
        count += 1
    if spec.flux_components:
        count += spec.axes + sum(j + 2 + spec.axes for j in range(spec.flux_components))
    return count


def take(columns: Iterator[Lanes], count: int) -> list[Lanes]:
    """Return the next `count` columns of a row."""
    return list(itertools.islice(columns, count))


def _draw_velocity(
    spec: KernelSpec, row: list[Lanes], xi: list[Lanes], offsets: list[Lanes]
) -> list[Lanes]:
    """Return a velocity from a cell's distribution, given standard normal numbers xi."""
    columns = iter(row)
    means = take(columns, spec.velocity_dimensions)
    if spec.flux_components < spec.velocity_dimensions:
        thermal_speed = next(columns)
    if not spec.flux_components:
        return [mean + thermal_speed * normal for mean, normal in zip(means, xi, strict=True)]
    from_centre = [offset - 0.5 for offset in offsets]
    excess = dot(xi, xi) - spec.velocity_dimensions
    stretch = 1 + dot(take(columns, spec.axes), from_centre)
    velocity = []
    for j, mean in enumerate(means):
        if j < spec.flux_components:
            peculiar = dot(take(columns, j + 1), xi) + next(columns) * excess
            mean += dot(take(columns, spec.axes), from_centre)
        else:
            peculiar = thermal_speed * xi[j]
        velocity.append(mean + stretch * peculiar)
    return velocity


def with_draws(tile: Tile, table: Array, draws: Array) -> Iterator[tuple[Integer, list[Lanes]]]:
    """Loop over the tile, and yield the index and a velocity drawn from each particle's cell.

    A row of the table describes the cell's distribution by these columns:

    1. The mean of each velocity component.
    2. The thermal speed of the components beyond `KernelSpec.flux_components`, if there are any.

    If there are no flux components, that is all, and the distribution is a Maxwellian. Otherwise
    these follow:

    3. The relative slope of the thermal speed along each axis.
    4. For each flux component: its row of the covariance's Cholesky factor, its skew, and the
       slope of its mean along each axis.
    """
    _, *normals = tile_rows(draws, 1 + tile.spec.velocity_dimensions)
    for i, row in with_cell_rows(tile, table, draw_columns(tile.spec)):
        xi = tile.mirror(i, [normal[i] for normal in normals])
        yield i, tile.mirror(i, _draw_velocity(tile.spec, row, xi, tile.offsets(i)))


def rescale(tile: Tile, table: Array) -> None:
    """Scale and shift every velocity. A row holds the scale, then the shift of each component.

    In single precision it holds the scale less 1. The scale itself would be rounded alike for all
    particles of a cell, and that error in the energy would not average out.
    """
    for i, (scale, *shifts) in with_cell_rows(tile, table, 1 + tile.spec.velocity_dimensions):
        for v, shift in zip(tile.v, tile.mirror(i, shifts), strict=True):
            scaled = scale * v[i] + shift
            v[i] = v[i] + scaled if tile.spec.single else scaled
