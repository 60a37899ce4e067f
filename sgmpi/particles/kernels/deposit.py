"""The sums over one tile at one node: charge, momentum, energy and each cell's moments.

Each loop also prefetches part of the next tile, so that memory is read while the processor adds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.particles.kernels import KernelSpec, round_up_to_even
from sgmpi.particles.kernels.simd import (
    Integer,
    Lanes,
    Number,
    broadcast,
    dot,
    exp2,
    floor,
    in_precision,
    maximum,
    minimum,
    sqrt,
    tile_loop,
    where_less,
)
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.splines import scatter_charge, spline_layout
from sgmpi.particles.kernels.sums import MAX_SPEED, TileSum, split_into_words
from sgmpi.particles.kernels.tiles import TableLayout, Tile

MAX_RATIO = 2.0**10  # The cap on f0 / g. Delta-f has faded long before a particle reaches it.

# A non-Maxwellian f0 is tabulated on so many intervals, which are evenly spaced in
# c / (KNEE + |c|). Here c is the velocity relative to the drift, in thermal speeds.
SHAPE_INTERVALS = 4096
KNEE = 3.0


class DeltaFWeights:
    """The weights 1 - beta f0(v) / g of a tile's particles. Without delta-f they are all 1.

    Parameters
    ----------
    equilibrium
        The row of `DeltaF.table` for this component and node. It holds beta, and then for each
        velocity component the drift U and -log2(e) / (2 T). If some f0 is not a Maxwellian, the
        factors and the table that `_log2_distribution` reads follow.
    weights, rows
        Scratch arrays of one tile's length.
    """

    def __init__(self, tile: Tile, equilibrium: Array, weights: Array, rows: Array) -> None:
        self._tile = tile
        self._equilibrium = equilibrium
        self._weights = weights
        self._rows = rows

    def compute(self, weight: Lanes, rewind: Sequence[Lanes] = ()) -> list[TileSum]:
        """Compute the weights, and return the sums of f0 / g and of its square, times `weight`.

        `rewind` is as in `Tile.locate`. A particle's position matters only between walls, where
        it decides the sign of its velocity.
        """
        tile, spec = self._tile, self._tile.spec
        ratios = TileSum(spec, weight)
        squares = TileSum(spec, weight)
        beta, *columns = (self._equilibrium.scalar(j) for j in range(1 + 2 * len(tile.v)))
        drifts, exponents = columns[::2], columns[1::2]
        vectors = tile.locate(TableLayout(width=0), rewind) if any(spec.mirrored) else tile_loop()
        for i in vectors:
            tile.prefetch_velocities(i, spec.velocity_dimensions)
            c = [v - u for v, u in zip(tile.velocity(i), drifts, strict=True)]
            power = dot([part * part for part in c], exponents)
            if spec.non_maxwellian:
                power = power + self._log2_distribution(i, c)
            power = maximum(power, -1000)  # This is the limit of `exp2`.
            ratio = minimum(tile.peak_over_g[i] * exp2(power), MAX_RATIO)
            self._weights[i] = 1 - beta * ratio
            ratios.add(ratio)
            squares.add(ratio * ratio)
        return [ratios, squares]

    def _log2_distribution(self, i: Integer, c: Sequence[Lanes]) -> Lanes:
        """Return log2 of the tabulated distribution at c = v - U, by linear interpolation.

        Its argument is c_x times the first factor, plus a speed that the other factors scale. One
        of the two is zero, according to whether the distribution is isotropic.
        """
        factors = self._equilibrium.starting_at(1 + 2 * len(c))
        along_x, *of_squares = (factors.scalar(j) for j in range(1 + len(c)))
        argument = along_x * c[0] + sqrt(dot([part * part for part in c], of_squares))
        place = (argument / (abs(argument) + KNEE) + 1) * (SHAPE_INTERVALS / 2)
        interval = maximum(minimum(floor(place), SHAPE_INTERVALS - 1), 0)
        self._rows.store_indices(i, interval)
        table = factors.starting_at(1 + len(c))
        below, above = table.gather(self._rows.load_indices(i), 2)
        return below + (place - interval) * (above - below)

    def times(self, i: Integer, weight: Number) -> Lanes:
        """Return a common weight times the delta-f weights of the eight particles from i on."""
        return self._weights[i] * weight if self._tile.spec.delta_f else broadcast(weight)


class Target(NamedTuple):
    """The part of an accumulator that one tile at one node adds to."""

    table: Array
    start: Number  # the flat index at which each lane's copy of the table starts
    weight: Number  # one particle's weight, in the table's units
    fine: Lanes  # the fine units in a coarse one


def deposit_charge(tile: Tile, weights: DeltaFWeights, into: Target) -> None:
    """Deposit the particles' charge where they stand, unless that is beyond a wall."""
    layout = spline_layout(tile.spec, quantities=1, start=into.start)
    for i in tile.locate(layout, signs=False):
        tile.prefetch_second_half(i)
        weight = weights.times(i, into.weight)
        if any(tile.spec.bounded):
            weight = where_less(tile.clearance(i), 0, 0, weight)
        scatter_charge(tile, i, into.table, weight)


def deposit_history(
    tile: Tile, weights: DeltaFWeights, into: Target, rewind: Sequence[Lanes], weight: Lanes
) -> list[TileSum]:
    """Deposit the particles' charge at x - rewind * v, and sum their velocities.

    Return the sum of each velocity component, and then that of each one's square, times `weight`.
    """
    spec = tile.spec
    sums = _velocity_sums(spec, weight)
    for i in tile.locate(spline_layout(spec, quantities=1, start=into.start), rewind):
        tile.prefetch_velocities(i, spec.velocity_dimensions)
        scatter_charge(tile, i, into.table, weights.times(i, into.weight))
        _add_velocities(sums, tile.velocity(i))
    return sums


def sum_velocities(tile: Tile, rewind: Sequence[Lanes], weight: Lanes) -> list[TileSum]:
    """Return the same sums as `deposit_history` does, and deposit nothing."""
    sums = _velocity_sums(tile.spec, weight)
    for i in tile_loop():
        tile.prefetch_unkicked(i)
        _add_velocities(sums, tile.earlier_velocity(i, rewind))
    return sums


def _velocity_sums(spec: KernelSpec, weight: Lanes) -> list[TileSum]:
    return [TileSum(spec, weight) for _ in range(2 * spec.velocity_dimensions)]


def _add_velocities(sums: Sequence[TileSum], v: Sequence[Lanes]) -> None:
    v = [sums[0].widened(part) for part in v]
    for total, term in zip(sums, [*v, *(part * part for part in v)], strict=True):
        total.add(term)


def moment_width(spec: KernelSpec, fluxes: bool) -> int:
    """Return the width of a cell's row of moments."""
    count = spec.moment_count(fluxes)
    return 2 * count if has_two_words(spec) else round_up_to_even(count)


def has_two_words(spec: KernelSpec) -> bool:
    """Return whether a cell's moment is summed in two integers, as double precision needs."""
    return not (spec.buffered or spec.single)


def moment_scales(spec: KernelSpec, fluxes: bool) -> list[float]:
    """Return the factor by which each moment is multiplied in its table.

    An integer has room for the cube of the greatest speed. A lower power has room to spare, which
    is put to use if the moment has only that one word.
    """
    count = spec.moment_count(fluxes)
    if spec.buffered or has_two_words(spec):
        return [1.0] * count
    powers = [0, *[1] * spec.velocity_dimensions, *[2] * (1 + len(spec.stress_indices))]
    return [MAX_SPEED ** (3 - power) for power in [*powers, *[3] * count][:count]]


def _moment_terms(spec: KernelSpec, v: Sequence[Lanes], fluxes: bool) -> list[Lanes]:
    """Return a particle's term in each moment, in the order of `KernelSpec.moment_count`."""
    square = dot(v, v)
    conserved = [broadcast(1), *v, square]
    if not fluxes:
        return conserved
    stresses = [v[i] * v[j] for i, j in spec.stress_indices]
    if spec.third_moments:
        third = [v[i] * v[j] * v[k] for i, j, k in spec.third_moment_indices]
    else:
        third = [part * square for part in v[: spec.flux_components]]
    return conserved + stresses + third


def deposit_moments(
    tile: Tile, weights: DeltaFWeights, into: Target, rewind: Sequence[Lanes], fluxes: bool
) -> None:
    """Add each particle's moments to the one cell that holds x - rewind * v.

    They are its mass, momentum and energy, and with `fluxes` also its stress and third moments.
    """
    spec = tile.spec
    scales = moment_scales(spec, fluxes)
    for i in tile.locate(TableLayout(moment_width(spec, fluxes), start=into.start), rewind):
        tile.prefetch_velocities(i, spec.velocity_dimensions)
        # A cold beam's variance is a small difference, so the products need all their digits.
        v = [in_precision(part, single=False) for part in tile.velocity(i)]
        terms = _moment_terms(spec, v, fluxes)
        if not spec.buffered:  # An integer sum would overflow without any sign of it.
            speed_squared = terms[1 + spec.velocity_dimensions]
            tile.runaway_check.add(where_less(speed_squared, MAX_SPEED**2, 0, math.inf))
        weight = weights.times(i, into.weight)
        if spec.delta_f:
            weight = in_precision(weight, single=False)
        terms = [term * (weight * scale) for term, scale in zip(terms, scales, strict=True)]
        if has_two_words(spec):
            terms = split_into_words(terms, into.fine)
        into.table.scatter_add(tile.rows(i), terms)
