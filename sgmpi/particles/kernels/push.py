"""The kick and the drift of one tile at one node."""

from collections.abc import Sequence

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.coordinates import coordinate
from sgmpi.particles.kernels.simd import Integer, Lanes, dot, in_precision, tile_loop
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.splines import gather_field, spline_layout
from sgmpi.particles.kernels.sums import TileSum
from sgmpi.particles.kernels.tiles import Tile, tile_rows
from sgmpi.particles.kernels.tracing import traced

Vector = Sequence[Lanes]  # Its last components may be left out if they are zero.
Matrix = Sequence[Lanes]  # The nine entries of a 3 x 3 matrix, row by row.


@traced
def drift(
    spec: KernelSpec,
    cells: Sequence[Integer],
    values: Array,
    courant: Array,
    time: Lanes,
    keep_x: Lanes,
) -> None:
    """Set x to keep_x * x + v * time, for a tile's values (variable, TILE).

    `keep_x` is 1 for a plain drift. If it is 0, the displacement takes the place of x, so that
    the caller can project it onto the modes.
    """
    variables = tile_rows(values, spec.variables)
    positions = [coordinate(spec, a, variables[a], cells[a]) for a in range(spec.axes)]
    crossed = cells_crossed(spec, courant, time)
    for i in tile_loop():
        for a, x in enumerate(positions):
            x.move(i, crossed[a], variables[spec.axes + a][i], keep_x)


def cells_crossed(spec: KernelSpec, courant: Array, time: Lanes) -> list[Lanes]:
    """Return how many cells a unit velocity crosses in this time, along each axis."""
    return [time * courant.scalar(a) for a in range(spec.axes)]


def kick(
    tile: Tile, table: Array, matrices: Array, nodal: Lanes, crossed: Vector, work: TileSum
) -> None:
    """Apply the Boris kick, and in the nodal basis also the drift that follows it.

    Parameters
    ----------
    table
        The electric field at this node, from `ShapeTables.field_table`.
    matrices
        The three matrices of `boris.kick_matrices`, for this component and node.
    nodal
        1 in the nodal basis. If it is 0, x stays as it is and the change in v takes the place of
        v, so that the caller can project it onto the modes.
    crossed
        The cells that a unit velocity crosses in the drift, along each axis.
    work
        The sum to which the applied field's work on a unit of mass is added.
    """
    spec = tile.spec
    rotation, impulse, half_impulse = (
        [matrices.subarray(which).scalar(entry) for entry in range(9)] for which in range(3)
    )
    # A rotation that is rounded to single precision changes every particle's energy alike, at
    # every step. So what the rounding leaves out is applied too, before the sum grows and hides it.
    rotations = [rotation]
    if spec.single and spec.magnetised:
        rotations.insert(0, [_lost_to_single(entry) for entry in rotation])
    for i in tile.locate(spline_layout(spec, spec.field_components)):
        tile.prefetch_first_half(i)
        field = gather_field(tile, i, table)
        v = tile.velocity(i)
        own, applied = field[: spec.axes], field[spec.axes :]
        total = _vector_sum(own, applied)
        if spec.magnetised:
            # The field's terms are added last, since they are the last to be ready.
            change = _sum_of_products(spec, *((each, v) for each in rotations), (impulse, total))
        else:
            change = _product(spec, impulse, total)
        if spec.applied_components:
            half_kick = _product(spec, half_impulse, applied)
            old_plus_new_v = _vector_sum([2 * part for part in v], change)
            work.add(dot(half_kick, old_plus_new_v))
        for a, part in enumerate(tile.mirror(i, change)):
            new_v = (tile.v[a][i] if spec.single else nodal * tile.v[a][i]) + part
            tile.v[a][i] = new_v
            if a < spec.axes:
                tile.x[a].move(i, nodal * crossed[a], new_v)
            if spec.single:
                tile.runaway_check.add(new_v)


def _lost_to_single(value: Lanes) -> Lanes:
    """Return what a double loses when it is rounded to single precision, in single precision."""
    rounded = in_precision(in_precision(value, single=True), single=False)
    return in_precision(value - rounded, single=True)


def _product(spec: KernelSpec, matrix: Matrix, vector: Vector) -> list[Lanes]:
    """Return matrix @ vector. With no magnetic field the matrix is a multiple of the identity."""
    if spec.magnetised:
        return _sum_of_products(spec, (matrix, vector))
    return [matrix[0] * part for part in vector]


def _sum_of_products(spec: KernelSpec, *pairs: tuple[Matrix, Vector]) -> list[Lanes]:
    """Return the sum of matrix @ vector over the pairs, whose terms are added in this order."""
    parts = [part for _, vector in pairs for part in vector]
    components = []
    for row in range(spec.kicked_components):
        entries = [matrix[3 * row + c] for matrix, vector in pairs for c in range(len(vector))]
        components.append(dot(entries, parts))
    return components


def _vector_sum(first: Vector, second: Vector) -> list[Lanes]:
    """Return the sum of two vectors, of which one may have fewer components."""
    both = [a + b for a, b in zip(first, second, strict=False)]
    return [*both, *first[len(both) :], *second[len(both) :]]
