"""The particles at t = 0. Each keeps the same uniform numbers at every node."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.random import GOLDEN, stream_keys
from sgmpi.particles.kernels.sample import sample
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles
from sgmpi.text import with_progress

Tables = tuple[np.ndarray, np.ndarray]

# 2^64 times a half, and the fractional parts of the golden ratio, sqrt(2) and sqrt(3).
_STRIDES = np.array([2**63, GOLDEN, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B], np.uint64)
# How the continued fractions of those three begin. It keeps the components' strides apart.
_OPENINGS = ([1, 1, 1, 1], [2, 2, 2], [1, 2, 1, 2])
_KEPT_BYTES = 2**25  # of the tables that wait for another node with the same density


@functools.cache
def quiet_strides(seed: int) -> np.ndarray:
    """x's place in its stratum, and the steps of v, w1 and w2, in units of 2^-64.

    Under one stride all seeds would give the same lattice, shifted, and so much the same noise.
    Any number whose continued fraction has only ones and twos spreads particles about as evenly
    as the golden ratio, so each seed but 0 draws its own.
    """
    if seed == 0:
        return _STRIDES
    draws = np.random.SeedSequence(seed, spawn_key=(0, 1)).generate_state(4 * 64, np.uint64)
    for words in (draws := draws.reshape(-1, 4)):
        words[1:] = [*map(_continued_fraction, _OPENINGS, map(int, words[1:]))]
    return max(draws, key=_detuning)


def _continued_fraction(opening: list[int], bits: int) -> int:
    top, bottom = 0, 1
    for term in reversed([*opening, *(1 + (bits >> place & 1) for place in range(64))]):
        top, bottom = bottom, term * bottom + top
    return (top << 64) // bottom


def _detuning(strides: np.ndarray) -> float:
    """Two components are correlated if small multiples of their strides sum to a whole turn."""
    p, q = np.arange(1, 33)[:, None], np.r_[-32:0, 1:33]
    turns = [p * a + q * b for a, b in itertools.combinations(strides[1:] / 2.0**64, 2)]
    return float((abs(turns - np.rint(turns)) * abs(p * q)).min())


def _inverse_table(density: np.ndarray, particles: int) -> Tables:
    """The cumulative density, and a guide to it that is no finer than the particles need."""
    cumulative = np.zeros(len(density) + 1)
    np.cumsum(density, out=cumulative[1:])
    if not cumulative[-1]:  # the particles have no weight, and may stand anywhere
        cumulative = np.arange(len(cumulative), dtype=float)
    cumulative /= cumulative[-1]
    size = 2 ** min(particles.bit_length(), 15)
    return cumulative, np.searchsorted(cumulative, np.arange(size) / size, side="right") - 1


def _tables_by_node(case: Case, key: str, particles: int) -> Callable[[int], Tables]:
    density, alike = case.plasma.on_grid(key), case.chaos.alike(case.plasma.formulas[key].variables)
    room = max(1, _KEPT_BYTES // (2 * case.plasma.x.nbytes))
    tables = functools.lru_cache(room)(lambda node: _inverse_table(density(node), particles))
    return lambda node: tables(alike[node])


def compile_loading(particles: Particles) -> None:
    nothing, tables = np.zeros((2, 0, TILE)), _inverse_table(np.ones(1), 1)
    sample(nothing, stream_keys(0, 0), _STRIDES, 0, 0, *tables, particles.scratch.rows)


def load(case: Case, particles: Particles) -> None:
    for component in with_progress(
        np.unique(particles.arrays.blocks["component"]), "loading the components"
    ):
        _load_component(case, particles, component)


def _load_component(case: Case, particles: Particles, component: int) -> None:
    """One block at one node at a time."""
    axis, plasma, arrays, name = case.mesh.x, case.plasma, particles.arrays, f"plasma[{component}]"
    seed, quiet = case.settings.particles.seed, case.settings.particles.loading == "quiet"
    count, earlier = (
        particles.partition.counts[component],
        sum(particles.partition.counts[:component]),
    )
    keys, strides = stream_keys(seed, 0), quiet_strides(seed)
    if quiet:  # velocities go on from the last component's, so that no two are the same
        keys += np.uint64(earlier) * strides
    tables_at = _tables_by_node(case, f"{name}.density", count)
    blocks = list(arrays.blocks[arrays.blocks["component"] == component])
    for node in with_progress(range(case.chaos.nodes), f"loading {name} at the nodes"):
        tables = tables_at(node)
        for block in blocks:
            values = np.empty((arrays.state.shape[2], tiles_for(block["count"]), TILE))
            first, strata = (block["first"] - earlier, count) if quiet else (block["first"], 0)
            sample(values, keys, strides, first, strata, *tables, particles.scratch.rows)

            flat = values.reshape(len(values), -1)
            x = axis.low + flat[0] * axis.length
            flat[0] *= axis.cells
            flat[1:] *= np.sqrt(plasma.at_points(f"{name}.temperature", node, x)) / particles.unit
            flat[1] += plasma.at_points(f"{name}.drift", node, x) / particles.unit
            flat[:, block["count"] :] = 0

            tiles, values = particles.tiles(block), values.transpose(1, 0, 2)
            if arrays.nodal:
                tiles[:, node] = values
            else:
                for tile, own in zip(tiles, values, strict=True):
                    tile += arrays.project[:, node, None, None] * own
