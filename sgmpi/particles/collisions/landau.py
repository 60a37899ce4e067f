"""The Landau step: each particle scatters off a partner from each component in its cell.

The partner is drawn from that component's moments, as docs/collisions.md describes. Species meet in
rounds. In each round a species is paired with one other, or with itself. The momentum and energy of
each pair are restored separately. Otherwise the noise of the electrons' own collisions would swamp
the little that they give the ions.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sgmpi.particles.collisions.cell_moments import MIN_PARTICLES, Moments, Triangle, cholesky
from sgmpi.particles.collisions.operator import Colliding, Invariants, Operator, implements
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import take, with_cell_rows
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import Lanes, dot, exp2, log2, maximum, minimum, sqrt
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.sweep import COLLIDE, Deposits, Update
from sgmpi.particles.kernels.tiles import Tile, tile_rows

PARTNER_COLUMNS = 14  # The width of a row in the table that `deflect` reads.
_RANDOM_ROWS = 7  # One uniform number, which is not used, and six normal ones.
# Beyond this heat flux many partners' weights are cut off at zero, which only adds to the rate.
_MAX_HEAT_FLUX = 3.0
# If the variance in some direction is under so many rounding errors, third moments have no digits.
_MIN_VARIANCE_IN_ROUNDINGS = 1e5


def _inverse(factor: Triangle, reliable: np.ndarray) -> Triangle:
    """Return the inverse of a triangular matrix, or zero in the cells that are not `reliable`."""
    rows: Triangle = []
    for i, row in enumerate(factor):
        pivot = 1 / np.where(reliable, row[i], np.inf)
        rows.append([-pivot * sum(row[k] * rows[k][j] for k in range(j, i)) for j in range(i)])
        rows[i].append(pivot)
    return rows


def partner_columns(cells: Moments, count: np.ndarray) -> list[np.ndarray]:
    """Return the columns of `deflect`'s table that depend only on the partners' own moments.

    They are its first 13 columns, with the cell's mass in place of the strength. `count` is the
    number of particles in each cell. A lone particle or a cold beam gives partners with no spread,
    and a few particles give partners with no heat flux.
    """
    factor = cholesky(cells.covariance(), floor=cells.rounding)
    thinnest = functools.reduce(np.minimum, (row[-1] for row in factor))
    has_digits = thinnest**2 > _MIN_VARIANCE_IN_ROUNDINGS * cells.rounding
    flux = cells.whitened_heat_flux(_inverse(factor, (count >= MIN_PARTICLES) & has_digits))
    flux *= _MAX_HEAT_FLUX / 10 / np.maximum(np.sqrt((flux**2).sum(axis=0)), _MAX_HEAT_FLUX)
    columns = []
    for mean, row in zip(cells.velocity, factor, strict=True):
        columns += [mean, *row]
    return [*columns, *flux, cells.mass]


def _cross(a: Sequence[Lanes], b: Sequence[Lanes]) -> list[Lanes]:
    return [a[j - 2] * b[j - 1] - a[j - 1] * b[j - 2] for j in range(3)]


def deflect(tile: Tile, table: Array, draws: Array, exponent: Lanes) -> None:
    """Rotate each particle's velocity relative to a random partner, about a random axis.

    The strength of a collision goes as the relative speed to the power `exponent`. A row of the
    table holds:

    - for each velocity component, the partners' mean and that row of their Cholesky factor (9);
    - a tenth of their whitened heat flux (3);
    - the strength at a relative speed of 1;
    - twice the share of the change in relative velocity that falls to this particle.
    """
    _, *normals = tile_rows(draws, _RANDOM_ROWS)
    # These bounds keep the powers of the speed, and the square of the strength, within range.
    least, most = (1e-20, 1e12) if tile.spec.single else (1e-60, 1e30)
    for i, row in with_cell_rows(tile, table, PARTNER_COLUMNS):
        columns = iter(row)
        xi = [normal[i] for normal in normals[3:]]  # These choose the axis.
        eta = tile.mirror(i, [normal[i] for normal in normals[:3]])  # These choose the partner.
        partner = tile.mirror(i, [next(columns) + dot(take(columns, j), eta) for j in (1, 2, 3)])
        u = [v[i] - w for v, w in zip(tile.v, partner, strict=True)]
        weight = maximum(1 + dot(take(columns, 3), eta) * (dot(eta, eta) - 5), 0)
        strength = next(columns) * weight * exp2(exponent / 2 * log2(dot(u, u) + least))
        strength = minimum(strength, most)

        # As in the Boris kick, u is rotated about the vector t = size * xi.
        size_squared = strength * (0.25 + 0.1875 * strength)
        size = sqrt(size_squared)
        across = _cross(u, xi)
        share = next(columns) / (1 + size_squared * dot(xi, xi))
        for v, turn, drag in zip(tile.v, across, _cross(across, xi), strict=True):
            v[i] += share * (size * turn + size_squared * drag)


@implements("landau", kernel=deflect)
class Landau(Operator):
    """The Landau operator, in which every species collides with every component."""

    def collide(self, particles: Colliding, before: CellSums, step: int) -> None:
        case, constants = self._case, self._species_constants
        species = case.plasma.species
        partners = before.component_moments
        weight = np.maximum(constants.components.weight.ravel(), 1e-300)
        columns = partner_columns(partners, count=partners.mass / case.mesh.broadcast_nodes(weight))
        exponent = np.tile(case.collisions.exponent[constants.own], constants.count)
        max_passes = len(species) * len(constants.species_of)
        all_keys = stream_keys(self._seed, step + 1, _RANDOM_ROWS * max_passes)
        keys = iter(all_keys.reshape(max_passes, _RANDOM_ROWS))

        cells = before.moments
        for round_number in range(len(species)):
            paired_with = (round_number - np.arange(len(species))) % len(species)
            if round_number > 0:
                cells = particles.deposit(Deposits(moments=True)).moments
            for place in range(max(map(len, constants.members))):
                table = self._partner_table(columns, paired_with, place)
                particles.change_velocities(Update(COLLIDE, table, exponent, next(keys)))
            self._conserve(particles, cells, functools.partial(self._pair_invariants, paired_with))

    def _partner_table(
        self, columns: list[np.ndarray], paired_with: np.ndarray, place: int
    ) -> np.ndarray:
        """Return the table of `deflect` in which each species meets one component of its pair.

        That is the component at this `place` in the other species. If it has no such component,
        the rows are zero and nothing happens.
        """
        case, units = self._case, self._species_constants.units
        species, cells = case.plasma.species, self._share.cells
        held, nodes = self._species_constants.own, len(self._species_constants.nodes)
        table = np.zeros((len(species), nodes, cells + 1, PARTNER_COLUMNS))
        members, numbers = self._species_constants.members, self._species_constants.number
        for rows, own, mine, index in zip(table, species, members, paired_with, strict=True):
            other = species[index]
            if place >= len(members[index]):
                continue
            component = members[index][place]
            unit = units[mine[0]]
            reduced_mass = 1 / (1 / own.mass + 1 / other.mass)
            strength = self._nu_dt[:nodes] * ((own.charge * other.charge / reduced_mass) ** 2)[held]
            number = numbers[index * nodes :][:nodes]
            strength *= unit ** case.collisions.exponent[held] * number / case.box.cell_volume[held]
            # The nine velocities change to this species' unit. The heat flux has no unit.
            factors = [units[component] / unit] * 9 + [1.0] * 3 + [strength[:, None]]
            for c, (column, factor) in enumerate(zip(columns, factors, strict=True)):
                rows[:, :-1, c] = column.reshape(len(units), nodes, cells)[component] * factor
            rows[:, :-1, -1] = (2 * reduced_mass / own.mass)[held, None]
        return table.reshape(-1, *table.shape[2:])

    def _pair_invariants(self, paired_with: np.ndarray, cells: Moments) -> Invariants:
        """Return the invariants of each species together with its pair, in its own unit."""
        constants, nodes = self._species_constants, len(self._species_constants.nodes)
        over_cells = self._case.mesh.broadcast_nodes
        others = (paired_with[:, None] * nodes + np.arange(nodes)).ravel()  # the pairs' rows
        unit_ratio = over_cells(constants.row_units[others] / constants.row_units)
        mass = cells.mass * over_cells(constants.number * constants.mass)
        total_mass = mass + mass[others] + 1e-300
        own_share = mass / total_mass
        other_share = mass[others] / total_mass

        def pair_mean(values: np.ndarray, power: int) -> np.ndarray:
            """Return the mean by mass of a quantity that goes as velocity to this power."""
            return own_share * values + other_share * unit_ratio**power * values[others]

        relative_drift_squared = sum((u - unit_ratio * u[others]) ** 2 for u in cells.velocity)
        between = own_share * other_share * relative_drift_squared
        return Invariants(
            velocity=[pair_mean(u, power=1) for u in cells.velocity],
            variance=pair_mean(cells.variance, power=2) + between,
            rounding=pair_mean(cells.rounding, power=2) + 1e-300,
        )
