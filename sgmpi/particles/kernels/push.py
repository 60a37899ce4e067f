"""The kick and the drift of one tile at one node."""

from collections.abc import Sequence

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import Array, Lanes, dot, vectors
from sgmpi.particles.kernels.splines import field_at, shape_rows
from sgmpi.particles.kernels.sums import Total
from sgmpi.particles.kernels.tiles import Tile, split
from sgmpi.particles.kernels.tracing import traced

_TURN, _IMPULSE, _HALF = range(3)  # the matrices of a kick


@traced
def drift(spec: KernelSpec, values: Array, courant: Array, time: Lanes, kept: Lanes) -> None:
    """x += v dt. If `kept` is 0 and not 1, v dt takes x's place instead, to be projected."""
    variables, cells = split(values, spec.variables), crossed(spec, courant, time)
    for i in vectors():
        for x, v, each in zip(variables, variables[spec.axes :], cells, strict=False):
            x[i] = kept * x[i] + each * v[i]


def crossed(spec: KernelSpec, courant: Array, time: Lanes) -> list[Lanes]:
    """The cells that a unit velocity crosses in this time, along each axis."""
    return [time * courant.one(a) for a in range(spec.axes)]


def kick(
    tile: Tile, table: Array, response: Array, nodal: Lanes, cells: Sequence[Lanes], work: Total
) -> None:
    """Boris's kick, and then the drift. It adds the applied field's `work`, for a unit of mass.

    `response` holds the matrices of `boris.response`. If `nodal` is 0 and not 1, the change in v
    takes its place instead, to be projected, and x stays.
    """
    spec = tile.spec

    def times(*pairs: tuple[int, Sequence[Lanes]]) -> list[Lanes]:
        """The sum of some of the matrices, each times its vector."""
        if not spec.magnetised:  # there is no turn, and the others are multiples of 1
            return [matrices[pairs[0][0]][0] * part for part in pairs[0][1]]
        # The field comes last, since it is the last to be ready.
        entries = [
            (which, c, part) for which, vector in pairs[::-1] for c, part in enumerate(vector)
        ]
        rows = ([matrices[which][3 * r + c] for which, c, _ in entries] for r in range(spec.kicked))
        return [dot(row, [part for *_, part in entries]) for row in rows]

    matrices = [[response.part(which).one(j) for j in range(9)] for which in range(3)]
    for i in tile.located(shape_rows(spec, spec.fields)):
        tile.fetch_half(i, 0)
        found, v = field_at(tile, i, table), tile.velocity(i)
        own, applied = found[: spec.axes], found[spec.axes :]
        change = times((_IMPULSE, _added(own, applied)), (_TURN, v))
        if spec.driven:
            work.add(dot(times((_HALF, applied)), _added([2 * part for part in v], change)))
        for a, part in enumerate(tile.mirrored(i, change)):
            tile.v[a][i] = new = nodal * tile.v[a][i] + part
            if a < spec.axes:
                tile.x[a][i] += nodal * cells[a] * new


def _added(first: Sequence[Lanes], second: Sequence[Lanes]) -> list[Lanes]:
    """Vectors, of which one may lack the last components."""
    both = [a + b for a, b in zip(first, second, strict=False)]
    return [*both, *first[len(both) :], *second[len(both) :]]
