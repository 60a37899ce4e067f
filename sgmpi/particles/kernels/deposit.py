"""Sums over one tile at one node. Each meanwhile fetches the next tile's velocities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.particles.kernels import Form, even
from sgmpi.particles.kernels.simd import Array, Lanes, Number, Sum, dot, spread, where_less
from sgmpi.particles.kernels.splines import shape_rows, spread_charge
from sgmpi.particles.kernels.sums import FASTEST, two_words
from sgmpi.particles.kernels.tiles import Rows, Tile


class Target(NamedTuple):
    """An accumulator, as one tile at one node sees it."""

    table: Array
    start: Number  # of each lane's copy
    weight: Number  # of a particle, in the table's units
    fine: Lanes


def deposit_charge(tile: Tile, into: Target) -> None:
    for i in tile.located(shape_rows(tile.form, 1)._replace(start=into.start)):
        tile.fetch_velocities(i, tile.form.axes)
        spread_charge(tile, i, into.table, into.weight)


def deposit_history(tile: Tile, into: Target, back: Sequence[Lanes]) -> list[Lanes]:
    """The charge. Returns the sums of each velocity component, and then of each one's square."""
    sums = [Sum() for _ in range(2 * tile.form.components)]
    for i in tile.located(shape_rows(tile.form, 1)._replace(start=into.start), back):
        tile.fetch_velocities(i, tile.form.components)
        spread_charge(tile, i, into.table, into.weight)
        v = tile.velocity(i)
        for total, term in zip(sums, [*v, *(c * c for c in v)], strict=True):
            total.add(term)
    return [total.value for total in sums]


def moment_width(form: Form, fluxes: bool) -> int:
    return even(form.moments(fluxes)) if form.line else 2 * form.moments(fluxes)


def _moments(form: Form, v: Sequence[Lanes], fluxes: bool) -> list[Lanes]:
    square = dot(v, v)
    stresses, heat = (
        [v[i] * v[j] for i, j in form.stresses],
        [c * square for c in v[: form.resolved]],
    )
    return [spread(1), *v, square, *(stresses + heat) * fluxes]


def deposit_moments(tile: Tile, into: Target, back: Sequence[Lanes], fluxes: bool) -> None:
    form = tile.form
    for i in tile.located(Rows(moment_width(form, fluxes), start=into.start), back):
        tile.fetch_velocities(i, form.components)
        terms = _moments(form, tile.velocity(i), fluxes)
        if not form.line:
            tile.watch.add(where_less(terms[1 + form.components], FASTEST**2, 0, math.inf))
            terms = two_words([term * into.weight for term in terms], into.fine)
        into.table.scatter(tile.rows(i), terms)
