"""The changes to one tile at one node.

Each reads a table over the mesh, and meanwhile fetches the next tile's positions.
"""

import itertools
from collections.abc import Iterator, Sequence

from sgmpi.particles.kernels import Form
from sgmpi.particles.kernels.simd import Array, Lanes, dot, vectors, where_less
from sgmpi.particles.kernels.splines import field_at, shape_rows
from sgmpi.particles.kernels.tiles import Rows, Tile, split
from sgmpi.particles.kernels.tracing import traced


@traced
def drift(form: Form, values: Array, courant: Sequence[Lanes]) -> None:
    """x += v dt. It is linear, so it holds for coefficients as for values."""
    variables = split(values, form.variables)
    for i in vectors():
        for x, v, cells in zip(variables, variables[form.axes :], courant, strict=False):
            x[i] += cells * v[i]


def kick(tile: Tile, table: Array, nodal: Lanes, courant: Sequence[Lanes]) -> None:
    """v += E dt, which the table holds, and then the drift.

    If `nodal` is 0 and not 1, E dt takes v's place instead, to be projected, and x stays.
    """
    for i in tile.located(shape_rows(tile.form, tile.form.axes)):
        tile.fetch_positions(i)
        for a, impulse in enumerate(tile.mirrored(i, field_at(tile, i, table))):
            tile.v[a][i] = v = nodal * tile.v[a][i] + impulse
            tile.x[a][i] += nodal * courant[a] * v


def draw_columns(form: Form) -> int:
    """In a row that `redraw` reads."""
    d, resolved = form.components, form.resolved
    varying = resolved * (resolved + 3) // 2 + form.axes * (1 + resolved) if resolved else 0
    return d + (d > resolved) + varying


def _take(columns: Iterator[Lanes], count: int) -> list[Lanes]:
    return list(itertools.islice(columns, count))


def _drawn(form: Form, row: list[Lanes], xi: list[Lanes], offsets: list[Lanes]) -> list[Lanes]:
    """A velocity from its cell's distribution, given standard normal numbers.

    A row holds the mean velocity, and the spread of any components that are not resolved. Then
    come the slopes of the spread; and for each resolved component, its row of the covariance's
    Cholesky factor, its skew, and the slopes of its mean.
    """
    columns, resolved = iter(row), form.resolved
    means, thermal = _take(columns, form.components), _take(columns, form.components > resolved)
    if not resolved:
        return [mean + thermal[0] * normal for mean, normal in zip(means, xi, strict=True)]
    centred, excess = [f - 0.5 for f in offsets], dot(xi, xi) - form.components
    stretch = 1 + dot(_take(columns, form.axes), centred)
    velocity = []
    for j, mean in enumerate(means):
        if j < resolved:
            peculiar = dot(_take(columns, j + 1), xi) + next(columns) * excess
            mean += dot(_take(columns, form.axes), centred)
        else:
            peculiar = thermal[0] * xi[j]
        velocity.append(mean + stretch * peculiar)
    return velocity


def redraw(tile: Tile, table: Array, draws: Array, probability: Lanes) -> None:
    """Give the particles that collide a new velocity.

    Behind a wall the cell is mirrored and the draw is not, which keeps v(z) continuous.
    """
    chance, *normals = split(draws, 1 + tile.form.components)
    for i in tile.located(Rows(table.shape[1])):
        tile.fetch_positions(i)
        row = table.gather(tile.rows(i), draw_columns(tile.form))
        xi = tile.mirrored(i, [normal[i] for normal in normals])
        drawn = tile.mirrored(i, _drawn(tile.form, row, xi, tile.offsets(i)))
        for v, new in zip(tile.v, drawn, strict=True):
            # Without the sum it would become a masked store, which is slow on AMD's processors.
            v[i] = where_less(chance[i], probability, new, v[i] + 0.0)


def rescale(tile: Tile, table: Array) -> None:
    """Scale and shift every velocity. A row holds the scale, then the shift of each component."""
    for i in tile.located(Rows(table.shape[1])):
        tile.fetch_positions(i)
        scale, *shifts = table.gather(tile.rows(i), 1 + tile.form.components)
        for v, shift in zip(tile.v, tile.mirrored(i, shifts), strict=True):
            v[i] = scale * v[i] + shift
