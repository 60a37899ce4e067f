"""The Landau step: each particle meets a partner from each component's moments in its cell.

Species meet in rounds, in which each has one mate: another, or itself. A pair's sums are put right
by themselves, or the noise of the electrons' own collisions would swamp what they give the ions.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sgmpi.particles.collisions.cell_moments import FEW, Moments, Triangle, cholesky
from sgmpi.particles.collisions.operator import Invariants, Operator, implements
from sgmpi.particles.deposits import CellSums
from sgmpi.particles.kernels.collide import take, with_cell_rows
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.simd import (
    Array,
    Lanes,
    dot,
    exp2,
    log2,
    maximum,
    minimum,
    sqrt,
)
from sgmpi.particles.kernels.sweep import COLLIDE, Deposits, Update
from sgmpi.particles.kernels.tiles import Tile, split
from sgmpi.particles.storage import Particles

PARTNER_COLUMNS = 14  # in a row that `deflect` reads
_MOST_FLUX = 3.0  # beyond it the tilt is mostly cut off at zero, and only adds to the rate
_THIN = 1e5  # roundings. Across a distribution as thin as this, the cubes have no digits left.


def _inverse(factor: Triangle, known: np.ndarray) -> Triangle:
    """It is zero where it is not `known`."""
    rows: Triangle = []
    for i, row in enumerate(factor):
        pivot = 1 / np.where(known, row[i], np.inf)
        rows.append([-pivot * sum(row[k] * rows[k][j] for k in range(j, i)) for j in range(i)])
        rows[i].append(pivot)
    return rows


def partner_columns(cells: Moments, count: np.ndarray) -> list[np.ndarray]:
    """For `deflect`, up to the strength, which here is the share of the species.

    A lone particle, or a cold beam, is a partner with no spread. A few have no heat flux.
    """
    factor = cholesky(cells.covariance(), cells.rounding)
    thinnest = functools.reduce(np.minimum, (row[-1] for row in factor))
    known = (count >= FEW) & (thinnest**2 > _THIN * cells.rounding)
    flux = cells.whitened_heat_flux(_inverse(factor, known))
    flux *= _MOST_FLUX / 10 / np.maximum(np.sqrt((flux**2).sum(axis=0)), _MOST_FLUX)
    spread = (each for u, row in zip(cells.velocity, factor, strict=True) for each in (u, *row))
    return [*spread, *flux, cells.mass]


def _cross(a: Sequence[Lanes], b: Sequence[Lanes]) -> list[Lanes]:
    return [a[j - 2] * b[j - 1] - a[j - 1] * b[j - 2] for j in range(3)]


def deflect(tile: Tile, table: Array, draws: Array, exponent: Lanes) -> None:
    """Landau: turn each particle's velocity relative to a partner, about a random axis.

    A row holds each component of the partners' mean, followed by its row of their covariance's
    Cholesky factor. Then come a tenth of their heat flux, the strength at a relative speed of 1,
    and twice the share of the change that falls to this particle.
    """
    _, *normals = split(draws, 7)
    for i, row in with_cell_rows(tile, table, PARTNER_COLUMNS):
        columns, xi = iter(row), [normal[i] for normal in normals[3:]]
        eta = tile.mirrored(i, [normal[i] for normal in normals[:3]])
        partner = tile.mirrored(i, [next(columns) + dot(take(columns, j), eta) for j in (1, 2, 3)])
        u = [v[i] - w for v, w in zip(tile.v, partner, strict=True)]
        tilt = maximum(1 + dot(take(columns, 3), eta) * (dot(eta, eta) - 5), 0)
        s = minimum(next(columns) * tilt * exp2(exponent / 2 * log2(dot(u, u) + 1e-60)), 1e30)

        square = s * (0.25 + 0.1875 * s)  # of the size of t, for each unit of xi
        size, across = sqrt(square), _cross(u, xi)
        share = next(columns) / (1 + square * dot(xi, xi))
        for v, turn, drag in zip(tile.v, across, _cross(across, xi), strict=True):
            v[i] += share * (size * turn + square * drag)


@implements("landau", kernel=deflect)
class Landau(Operator):
    def collide(self, particles: Particles, before: CellSums, step: int) -> None:
        case, groups, species = self._case, self._groups, self._case.plasma.species
        each = np.maximum(groups.components.weight.ravel(), 1e-300)
        columns = partner_columns(
            before.partners, before.partners.mass / case.mesh.broadcast_nodes(each)
        )
        exponent = np.tile(case.collisions.exponent, groups.count)
        most = len(species) * len(groups.of)
        keys = iter(stream_keys(self._seed, step + 1, 7 * most).reshape(most, 7))

        for turn in range(len(species)):
            mates = (turn - np.arange(len(species))) % len(species)
            cells = particles.deposit(Deposits(moments=True)).moments if turn else before.moments
            for place in range(max(len(each.indices) for each in species)):
                table = self._table(columns, mates, place)
                particles.change_velocities(Update(COLLIDE, table, exponent, next(keys)))
            self._conserve(particles, cells, functools.partial(self._of_pairs, mates))

    def _table(self, columns: list[np.ndarray], mates: np.ndarray, place: int) -> np.ndarray:
        """For each species to meet this one of its mate's components, if there are so many."""
        case, species, nodes = self._case, self._case.plasma.species, self._case.chaos.nodes
        table = np.zeros((len(species), nodes, case.mesh.cells + 1, PARTNER_COLUMNS))
        for rows, own, mate in zip(table, species, (species[m] for m in mates), strict=True):
            for j in mate.indices[place : place + 1]:
                unit, reduced = (
                    self._groups.units[own.indices[0]],
                    1 / (1 / own.mass + 1 / mate.mass),
                )
                strength = self._stiffness[:nodes] * (own.charge * mate.charge / reduced) ** 2
                strength *= unit**case.collisions.exponent * mate.number / case.box.cell_volume
                factors = [self._groups.units[j] / unit] * 9 + [1.0] * 3 + [strength[:, None]]
                for c, (column, factor) in enumerate(zip(columns, factors, strict=True)):
                    rows[:, :-1, c] = column.reshape(-1, nodes, case.mesh.cells)[j] * factor
                rows[:, :-1, -1] = (2 * reduced / own.mass)[:, None]
        return table.reshape(-1, *table.shape[2:])

    def _of_pairs(self, mates: np.ndarray, cells: Moments) -> Invariants:
        """Of each species together with its mate, in its own unit of velocity."""
        groups, nodes, everywhere = (
            self._groups,
            self._case.chaos.nodes,
            self._case.mesh.broadcast_nodes,
        )
        rows = (mates[:, None] * nodes + np.arange(nodes)).ravel()
        mass = cells.mass * everywhere(groups.number * groups.mass)
        ratio, both = everywhere(groups.unit[rows] / groups.unit), mass + mass[rows] + 1e-300
        own, other = mass / both, mass[rows] / both

        def mixed(values: np.ndarray, power: int) -> np.ndarray:
            return own * values + other * ratio**power * values[rows]

        apart = sum((u - ratio * u[rows]) ** 2 for u in cells.velocity)
        variance = mixed(cells.variance, 2) + own * other * apart
        rounding = mixed(cells.rounding, 2) + 1e-300
        return Invariants([mixed(u, 1) for u in cells.velocity], variance, rounding)
