"""The changes to one tile at one node.

Each reads a table over the mesh, and meanwhile fetches the next tile's positions.
"""

import itertools
from collections.abc import Iterator, Sequence

from sgmpi.particles.kernels import Form
from sgmpi.particles.kernels.simd import Array, Lanes, Sum, dot, vectors, where_less
from sgmpi.particles.kernels.splines import field_at, shape_rows
from sgmpi.particles.kernels.tiles import Rows, Tile, split
from sgmpi.particles.kernels.tracing import traced

_TURN, _IMPULSE, _HALF = range(3)  # the matrices of a kick


@traced
def drift(form: Form, values: Array, courant: Array, time: Lanes, kept: Lanes) -> None:
    """x += v dt. If `kept` is 0 and not 1, v dt takes x's place instead, to be projected."""
    variables, cells = split(values, form.variables), crossed(form, courant, time)
    for i in vectors():
        for x, v, each in zip(variables, variables[form.axes :], cells, strict=False):
            x[i] = kept * x[i] + each * v[i]


def crossed(form: Form, courant: Array, time: Lanes) -> list[Lanes]:
    """The cells that a unit velocity crosses in this time, along each axis."""
    return [time * courant.one(a) for a in range(form.axes)]


def kick(tile: Tile, table: Array, response: Array, nodal: Lanes, cells: Sequence[Lanes]) -> Lanes:
    """Boris's kick, and then the drift. Returns the applied field's work, for a unit of mass.

    `response` holds the matrices of `boris.response`. If `nodal` is 0 and not 1, the change in v
    takes its place instead, to be projected, and x stays.
    """
    form, work = tile.form, Sum()

    def times(*pairs: tuple[int, Sequence[Lanes]]) -> list[Lanes]:
        """The sum of some of the matrices, each times its vector."""
        if not form.magnetised:  # there is no turn, and the others are multiples of 1
            return [matrices[pairs[0][0]][0] * part for part in pairs[0][1]]
        # The field comes last, since it is the last to be ready.
        entries = [
            (which, c, part) for which, vector in pairs[::-1] for c, part in enumerate(vector)
        ]
        rows = ([matrices[which][3 * r + c] for which, c, _ in entries] for r in range(form.kicked))
        return [dot(row, [part for *_, part in entries]) for row in rows]

    matrices = [[response.part(which).one(j) for j in range(9)] for which in range(3)]
    for i in tile.located(shape_rows(form, form.fields)):
        tile.fetch_half(i, 0)
        found, v = field_at(tile, i, table), tile.velocity(i)
        own, applied = found[: form.axes], found[form.axes :]
        change = times((_IMPULSE, _added(own, applied)), (_TURN, v))
        if form.driven:
            work.add(dot(times((_HALF, applied)), _added([2 * part for part in v], change)))
        for a, part in enumerate(tile.mirrored(i, change)):
            tile.v[a][i] = new = nodal * tile.v[a][i] + part
            if a < form.axes:
                tile.x[a][i] += nodal * cells[a] * new
    return work.value


def _added(first: Sequence[Lanes], second: Sequence[Lanes]) -> list[Lanes]:
    """Vectors, of which one may lack the last components."""
    both = [a + b for a, b in zip(first, second, strict=False)]
    return [*both, *first[len(both) :], *second[len(both) :]]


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
