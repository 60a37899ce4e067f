"""The work for each cell: from a deposit to the charge density, and from a potential to a table.

These kernels see every mesh as having three axes. One with fewer is given axes of one cell before
its last, which is then still the one that runs fastest in memory. In 2D and 3D the first axis is x,
and a rank may work on only some of its planes.
"""

from typing import Any, NamedTuple

import numpy as np

from sgmpi.particles.kernels.jit import kernel
from sgmpi.particles.kernels.sums import COARSE, FINE
from sgmpi.particles.kernels.tracing import called, inline


class PaddedAxis(NamedTuple):
    """An axis of a table, which has guard cells beyond each end."""

    guards: int
    image: np.ndarray  # for each cell of the table, the index of the real one that it stands for
    sign: np.ndarray  # -1 where that cell is seen in a mirror, and otherwise 1
    parity: tuple[float, float] = (1.0, 1.0)  # of the potential at each end: -1 at a conductor


Padding = tuple[PaddedAxis, ...]  # for all three axes


class MeshTables(NamedTuple):
    """The arrays that these kernels keep from step to step. Those for 1D are otherwise empty."""

    padding: Padding
    planes: tuple[int, int]  # the start and the stop of those that this rank tabulates
    axis_of: np.ndarray  # the axis of each field component, or -1 if it is along none
    images: np.ndarray  # scratch for two lines of cells
    values: np.ndarray  # (node, cell, component): the field at the cell centres, with guard cells
    pieces: np.ndarray  # in 1D, (point, power): the shape's polynomials
    polynomials: np.ndarray  # in 1D, (node, cell, power and component): the field in each cell
    charge: np.ndarray  # in 1D, (node, cell): scratch for the charge, with guard cells
    open_walls: bool  # whether the field keeps its strength up to a conductor


@kernel
def density_of_integers(
    deposit: np.ndarray, padding: Padding, unit: np.ndarray, density: np.ndarray
) -> None:
    """Turn a deposit in 2D or 3D into a `density` (node, *cells), and set the deposit to zero.

    `unit` is each node's density for a deposit of 1.
    """
    _fold_guards(deposit, padding, unit, density)


@kernel
def density_of_words(
    words: np.ndarray, tables: MeshTables, unit: np.ndarray, density: np.ndarray
) -> None:
    """Do the same for the words of a deposit in 1D, but leave those as they are."""
    _sum_pieces(words, tables.pieces, tables.charge)
    _fold_guards(tables.charge, tables.padding, unit, density)


@kernel
def tabulate_field(
    potential: np.ndarray,
    first: int,
    walls: tuple[np.ndarray, ...],
    spacing: np.ndarray,
    tables: MeshTables,
) -> None:
    """Fill the tables of the field. Any applied field must be in their real cells already.

    `_fill_gradient` describes the arguments.
    """
    nodes = len(potential)
    _fill_gradient(potential, first, walls, spacing, tables)
    _fill_guards(tables.values[:nodes], tables.padding, tables.planes, tables.axis_of)
    if tables.open_walls:
        _continue_to_walls(potential, first, walls, spacing, tables)
    _fill_polynomials(tables.values, tables.pieces, tables.polynomials[:nodes])


@inline
def _start(padding: Padding, i: int, j: int) -> int:
    """Return the index in a table of the line of cells at these places along the first two axes."""
    return (i * len(padding[1].image) + j) * len(padding[2].image)


@inline
def _sum_pieces(words: np.ndarray, pieces: np.ndarray, table: np.ndarray) -> None:
    """Add a 1D deposit to a table of the charge at each cell centre.

    `words` is (node, coarse or fine, cell and power), and has the sums of the offsets' powers.
    """
    points, width = pieces.shape
    for node in range(len(words)):
        coarse, fine = words[node, 0], words[node, 1]
        for point in range(points):
            for cell in range(table.shape[1] - point):
                share = 0.0
                for power in range(points):
                    entry = cell * width + power
                    share += (coarse[entry] + fine[entry] / FINE) / COARSE * pieces[point, power]
                table[node, cell + point] += share


@inline
def _fold_guards(
    table: np.ndarray, padding: Padding, unit: np.ndarray, density: np.ndarray
) -> None:
    """Turn a table of charge (node, entry) into a density (node, *cells), and set it to zero.

    Each guard cell's charge goes to the cell that it stands for. `unit` is each node's density for
    an entry of 1.
    """
    x, y, z = padding
    length = len(z.image)
    for node in range(len(density)):
        entries = table[node]
        for i in range(len(x.image)):
            for j in range(len(y.image)):
                start, real = _start(padding, i, j), _start(padding, x.image[i], y.image[j])
                if start != real:
                    for k in range(length):
                        entries[real + k] += entries[start + k]
                        entries[start + k] = 0
        for i in range(density.shape[1]):
            for j in range(density.shape[2]):
                line = entries[_start(padding, i + x.guards, j + y.guards) :]
                for guard in range(2 * z.guards):
                    k = _guard_cell(z, guard)
                    line[z.image[k]] += line[k]
                out, inner = density[node, i, j], line[z.guards :]
                for k in range(len(out)):
                    out[k] = inner[k] * unit[node]
                for k in range(length):
                    line[k] = 0
        for k in range(_start(padding, len(x.image), 0), len(entries)):  # the spare rows
            entries[k] = 0


@inline
def _guard_cell(axis: PaddedAxis, guard: int) -> int:
    """Return the place of a guard cell. Those of the low end are counted first."""
    return guard if guard < axis.guards else len(axis.image) - 2 * axis.guards + guard


@inline
def _beyond_wall(image: float, walls: np.ndarray, i: int, j: int, k: int) -> float:
    """Return the potential one cell beyond a wall. `walls` has length 1 where it is constant."""
    nx, ny, nz = walls.shape
    return 2 * walls[min(i, nx - 1), min(j, ny - 1), min(k, nz - 1)] + image


@called
def _fill_beyond_wall(
    line: np.ndarray, parity: float, walls: np.ndarray, i: int, j: int, out: np.ndarray
) -> None:
    for k in range(len(line)):
        out[k] = _beyond_wall(parity * line[k], walls, i, j, k)


@inline
def _difference(before: Any, after: Any, factor: float, out: np.ndarray, column: int) -> None:
    for k in range(len(before)):
        out[k, column] = (before[k] - after[k]) * factor


@inline
def _fill_gradient(
    potential: np.ndarray,
    first: int,
    walls: tuple[np.ndarray, ...],
    spacing: np.ndarray,
    tables: MeshTables,
) -> None:
    """Write the electric field into the real cells of this rank's planes of `tables.values`.

    It is the same as `field.operators.ElectricField` gives.

    Parameters
    ----------
    potential, first
        The potential, and the plane at which it starts. It covers one more plane on each side of
        this rank's, and may wrap round.
    walls
        For each axis, the potentials on its walls as (node, *cells), with a length of 2 along that
        axis. The array is empty if the axis is periodic.
    spacing
        The cells' widths as (axis, node), for the mesh's own axes alone.
    """
    padding, images, table = tables.padding, tables.images, tables.values
    nx = len(padding[0].image) - 2 * padding[0].guards
    ny, nz = potential.shape[2:]
    axes = len(spacing)
    for node in range(len(potential)):
        phi = potential[node]
        for i in range(tables.planes[0], tables.planes[1]):
            for j in range(ny):
                line = phi[i - first, j]
                start = _start(padding, i + padding[0].guards, j + padding[1].guards)
                out = table[node, start + padding[2].guards :]
                for a in range(axes - 1):  # the axes across the line
                    place, count, held = (i, nx, i - first) if a == 0 else (j, ny, j)
                    parity = padding[a].parity
                    behind, ahead = (held + count - 1) % count, (held + 1) % count
                    before = phi[behind, j] if a == 0 else phi[i - first, behind]
                    after = phi[ahead, j] if a == 0 else phi[i - first, ahead]
                    if len(walls[a]) and place == 0:
                        before = images[0]
                        _fill_beyond_wall(line, parity[0], walls[a][node], i, j, before)
                    if len(walls[a]) and place == count - 1:
                        after = images[1]
                        # The index is moved on by one, in case the axis has only one cell.
                        _fill_beyond_wall(line, parity[1], walls[a][node], i + 1 - a, j + a, after)
                    _difference(before, after, 0.5 / spacing[a, node], out, a)

                low, high = line[nz - 1], line[0]
                if len(walls[2]):
                    low = _beyond_wall(padding[2].parity[0] * line[0], walls[2][node], i, j, 0)
                    high = _beyond_wall(
                        padding[2].parity[1] * line[nz - 1], walls[2][node], i, j, 1
                    )
                factor = 0.5 / spacing[axes - 1, node]
                _difference(line[: max(nz - 2, 0)], line[2:], factor, out[1:], axes - 1)
                out[0, axes - 1] = (low - (line[1] if nz > 1 else high)) * factor
                out[nz - 1, axes - 1] = ((line[nz - 2] if nz > 1 else low) - high) * factor


@inline
def _fill_guards(
    table: np.ndarray, padding: Padding, planes: tuple[int, int], axis_of: np.ndarray
) -> None:
    """Copy the field in a table (node, cell, component) from some planes to their guard cells.

    A component changes sign in a mirror across it. `axis_of` has each one's axis, or -1 for none.
    """
    x, y, z = padding
    for rows in table:
        for i in range(len(x.image)):
            if not planes[0] <= x.image[i] - x.guards < planes[1]:
                continue
            for j in range(len(y.image)):
                start, real = _start(padding, i, j), _start(padding, x.image[i], y.image[j])
                for place in range(2 * z.guards if start == real else len(z.image)):
                    k = _guard_cell(z, place) if start == real else place
                    signs = x.sign[i], y.sign[j], z.sign[k], 1.0
                    for column, axis in enumerate(axis_of):
                        rows[start + k, column] = signs[axis] * rows[real + z.image[k], column]


@inline
def _continue_to_walls(
    potential: np.ndarray,
    first: int,
    walls: tuple[np.ndarray, ...],
    spacing: np.ndarray,
    tables: MeshTables,
) -> None:
    """Mend the guard cells beyond each conductor, so that the field across it does not fade.

    A mirror image makes it zero at the wall. Here it passes through the field of the wall's own
    surface charge instead, and an applied field keeps the value that it has inside.
    """
    x, y, z = padding = tables.padding
    axes = len(spacing)
    for node in range(len(potential)):
        for column in range(axes):
            place = tables.axis_of[column]
            axis, wall = padding[place], walls[place]
            last = len(axis.image) - 2 * axis.guards - 1
            for guard in range(2 * axis.guards):
                side, own = guard // axis.guards, _guard_cell(axis, guard)
                if axis.parity[side] > 0 or axis.sign[own] > 0:
                    continue
                for i in range(own if place == 0 else 0, own + 1 if place == 0 else len(x.image)):
                    if not tables.planes[0] <= x.image[i] - x.guards < tables.planes[1]:
                        continue
                    for j in range(
                        own if place == 1 else 0, own + 1 if place == 1 else len(y.image)
                    ):
                        for k in range(
                            own if place == 2 else 0, own + 1 if place == 2 else len(z.image)
                        ):
                            a = side * last if place == 0 else x.image[i] - x.guards
                            b = side * last if place == 1 else y.image[j] - y.guards
                            c = side * last if place == 2 else z.image[k] - z.guards
                            inside = potential[node, a - first, b, c]
                            on = (
                                side if place == 0 else a,
                                side if place == 1 else b,
                                side if place == 2 else c,
                            )
                            drop = _beyond_wall(-inside, wall[node], *on) - inside
                            row = tables.values[node, _start(padding, i, j) + k]
                            row[column] += 2 * (1 - 2 * side) * drop / spacing[column, node]
                            if axes + column < len(row):
                                row[axes + column] *= -1


@inline
def _fill_polynomials(values: np.ndarray, pieces: np.ndarray, table: np.ndarray) -> None:
    """Turn the field at a line's cell centres into a polynomial in the offset, for each cell."""
    points, components = len(pieces), values.shape[2]
    for node in range(len(table)):
        for power in range(points):
            for c in range(components):
                for cell in range(table.shape[1]):
                    total = 0.0
                    for point in range(points):
                        total += values[node, cell + point, c] * pieces[point, power]
                    table[node, cell, power * components + c] = total
