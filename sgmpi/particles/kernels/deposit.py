"""Sums over one tile at one node. Each meanwhile fetches the next tile's velocities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.particles.kernels import KernelSpec, even
from sgmpi.particles.kernels.simd import (
    ROUNDER,
    Array,
    Lanes,
    Number,
    Whole,
    dot,
    exp2,
    floor,
    maximum,
    minimum,
    spread,
    sqrt,
    vectors,
    where_less,
)
from sgmpi.particles.kernels.splines import shape_rows, spread_charge
from sgmpi.particles.kernels.sums import FASTEST, Total, two_words
from sgmpi.particles.kernels.tiles import Rows, Tile

MOST_RATIO = 2.0**10  # of f0 to g. Long before a particle reaches it, delta-f has faded.


# A distribution's table has so many intervals, evenly spaced in c / (KNEE + |c|).
SHAPE_INTERVALS, KNEE = 4096, 3.0


class Weights:
    """Delta-f's: 1 - beta f0(v) / g. Without it they are 1."""

    def __init__(self, tile: Tile, equilibrium: Array, kept: Array, rows: Array) -> None:
        """`equilibrium` holds beta, and for each velocity component U and -log2(e) / 2T.

        If f0 is shaped there follow the factors of `_shape`, and its table. `rows` is scratch.
        """
        self._tile, self._equilibrium, self._kept, self._rows = tile, equilibrium, kept, rows

    def find(self, weight: Lanes, back: Sequence[Lanes] = ()) -> list[Total]:
        """Returns the sums of f0 / g and of its square. The place matters only between walls."""
        tile, sums = self._tile, [Total(weight, self._tile.spec.sorted) for _ in range(2)]
        beta, *columns = (self._equilibrium.one(j) for j in range(1 + 2 * len(tile.v)))
        for i in tile.located(Rows(0), back) if any(tile.spec.mirrored) else vectors():
            tile.fetch_velocities(i, tile.spec.components)
            c = [v - u for v, u in zip(tile.velocity(i), columns[::2], strict=True)]
            power = dot([each * each for each in c], columns[1::2])
            power = maximum(power + self._shape(i, c) if tile.spec.shaped else power, -1000)
            ratio = minimum(tile.label[i] * exp2(power), MOST_RATIO)
            self._kept[i] = 1 - beta * ratio
            sums[0].add(ratio)
            sums[1].add(ratio * ratio)
        return sums

    def _shape(self, i: Whole, c: Sequence[Lanes]) -> Lanes:
        """Log2 of the distribution. One factor gives its v, and the others its speed."""
        start = self._equilibrium.after(1 + 2 * len(c))
        along, *each = (start.one(j) for j in range(1 + len(c)))
        argument = along * c[0] + sqrt(dot([part * part for part in c], each))
        place = (argument / (abs(argument) + KNEE) + 1) * (SHAPE_INTERVALS / 2)
        interval = maximum(minimum(floor(place), SHAPE_INTERVALS - 1), 0)
        self._rows[i] = interval + ROUNDER
        below, above = start.after(1 + len(c)).gather(self._rows.indices(i), 2)
        return below + (place - interval) * (above - below)

    def times(self, i: Whole, weight: Number) -> Lanes:
        return self._kept[i] * weight if self._tile.spec.delta_f else spread(weight)


class Target(NamedTuple):
    """An accumulator, as one tile at one node sees it."""

    table: Array
    start: Number  # of each lane's copy
    weight: Number  # of a particle, in the table's units
    fine: Lanes


def deposit_charge(tile: Tile, weights: Weights, into: Target) -> None:
    rows = shape_rows(tile.spec, 1)._replace(start=into.start)
    for i in tile.located(rows, signs=False):
        tile.fetch_half(i, 1)
        spread_charge(tile, i, into.table, weights.times(i, into.weight))


def deposit_history(
    tile: Tile, weights: Weights, into: Target, back: Sequence[Lanes], weight: Lanes
) -> list[Total]:
    """The charge. Returns the sums of each velocity component, and then of each one's square."""
    sums = [Total(weight, tile.spec.sorted) for _ in range(2 * tile.spec.components)]
    for i in tile.located(shape_rows(tile.spec, 1)._replace(start=into.start), back):
        tile.fetch_velocities(i, tile.spec.components)
        spread_charge(tile, i, into.table, weights.times(i, into.weight))
        v = tile.velocity(i)
        for total, term in zip(sums, [*v, *(c * c for c in v)], strict=True):
            total.add(term)
    return sums


def moment_width(spec: KernelSpec, fluxes: bool) -> int:
    return even(spec.moments(fluxes)) if spec.line else 2 * spec.moments(fluxes)


def _moments(spec: KernelSpec, v: Sequence[Lanes], fluxes: bool) -> list[Lanes]:
    square = dot(v, v)
    stresses = [v[i] * v[j] for i, j in spec.stresses]
    third = [v[i] * v[j] * v[k] for i, j, k in spec.cubes]
    third = third or [c * square for c in v[: spec.resolved]]
    return [spread(1), *v, square, *(stresses + third) * fluxes]


def deposit_moments(
    tile: Tile, weights: Weights, into: Target, back: Sequence[Lanes], fluxes: bool
) -> None:
    spec = tile.spec
    for i in tile.located(Rows(moment_width(spec, fluxes), start=into.start), back):
        tile.fetch_velocities(i, spec.components)
        terms = _moments(spec, tile.velocity(i), fluxes)
        if not spec.line:
            tile.watch.add(where_less(terms[1 + spec.components], FASTEST**2, 0, math.inf))
        weight = weights.times(i, into.weight)
        terms = [term * weight for term in terms]
        terms = terms if spec.line else two_words(terms, into.fine)
        into.table.scatter(tile.rows(i), terms)
