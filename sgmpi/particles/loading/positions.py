"""The tables from which positions are drawn: running sums of a density along each axis."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case

_CACHE_BYTES = 2**25  # for the tables that wait for another node with the same density


class DensityTables(NamedTuple):
    """The cumulative distributions of position, for one density at one node."""

    cumulative: np.ndarray  # along x, of the density summed over the other axes; it ends at 1
    guide: np.ndarray  # Entry j is the interval of `cumulative` that holds j / len(guide).
    conditional: list[np.ndarray]  # along y and z, each at given places on the axes before it


def density_tables(density: np.ndarray, particles: int) -> DensityTables:
    """Return the tables of an evenly sampled density. Few `particles` get a shorter guide."""
    running_sums = []
    while density.ndim:
        running = np.zeros((*density.shape[:-1], density.shape[-1] + 1))
        np.cumsum(density, axis=-1, out=running[..., 1:])
        running_sums.append(running)
        density = running[..., -1]  # The end of each line is its sum over that axis.
    cumulative, *conditional = reversed(running_sums)
    if not cumulative[-1]:  # The particles have no weight, and may stand anywhere.
        cumulative = np.arange(len(cumulative), dtype=float)
    cumulative /= cumulative[-1]
    size = 2 ** min(particles.bit_length(), 15)
    guide = np.searchsorted(cumulative, np.arange(size) / size, side="right") - 1
    conditional = [table.reshape(len(table), -1, table.shape[-1]) for table in conditional]
    return DensityTables(cumulative, guide, conditional)


def tables_by_node(case: Case, key: str, particles: int) -> Callable[[int], DensityTables]:
    """Return a function that gives the tables of the density `key` at a node.

    Nodes with the same density share their tables, as far as there is room to keep them.
    """
    formulas, points = case.plasma.formulas, case.plasma.sampling.points
    density_at = formulas.on_grid(key, points)
    first_equivalent = formulas.first_equivalent(key)
    along_x = np.ones(points["x"].shape)
    table_bytes = 16 * max(math.prod(map(np.size, points.values())), 2**15)

    @functools.lru_cache(max(1, _CACHE_BYTES // table_bytes))
    def tables_at(node: int) -> DensityTables:
        return density_tables(density_at(node) * along_x, particles)

    return lambda node: tables_at(first_equivalent[node])
