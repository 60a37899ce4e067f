"""The particles at t = 0. Each keeps the same uniform numbers at every node."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE, Form
from sgmpi.particles.kernels.random import GOLDEN, stream_keys
from sgmpi.particles.kernels.sample import sample, sample_given
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles
from sgmpi.text import with_progress

# 2^64 times a half, and the fractional parts of the golden ratio and the roots of 2, 3, 59 and 73.
# Among the roots of small primes, the last two resonate least with the others.
_STRIDES = np.array(
    [2**63, GOLDEN, 0x6A09E667F3BCC909, 0xBB67AE8584CAA73B, 0xAE5F9156E7B6D99B, 0x8B43D4570A51B936],
    np.uint64,
)
# How a seed's own continued fractions begin. It keeps the variables' strides apart.
_OPENINGS = ([1, 1, 1, 1], [2, 2, 2], [1, 2, 1, 2], [2, 1, 2, 1], [1, 2, 2, 2])
_KEPT_BYTES = 2**25  # of the tables that wait for another node with the same density


class _Tables(NamedTuple):
    """Of one density at one node."""

    cumulative: np.ndarray  # of the marginal in x
    guide: np.ndarray
    conditional: list[np.ndarray]  # the cumulative along each other axis, given those before it


def _streams(form: Form) -> list[int]:
    """Each variable's place among the keys and the strides, which are for x, v, w1, w2, y and z."""
    return [0, 4, 5][: form.axes] + [1, 2, 3][: form.components]


@functools.cache
def quiet_strides(seed: int, axes: int = 1) -> np.ndarray:
    """x's place in its stratum, and the steps of the other variables, in units of 2^-64.

    Under one stride all seeds would give the same lattice, shifted, and so much the same noise.
    Any number whose continued fraction has only ones and twos spreads particles about as evenly
    as the golden ratio, so each seed but 0 draws its own.
    """
    if seed == 0:
        return _STRIDES[: 3 + axes]
    draws = np.random.SeedSequence(seed, spawn_key=(0, 1)).generate_state(
        (3 + axes) * 64, np.uint64
    )
    for words in (draws := draws.reshape(64, -1)):
        words[1:] = [*map(_continued_fraction, _OPENINGS, map(int, words[1:]))]
    return max(draws, key=_detuning)


def _continued_fraction(opening: list[int], bits: int) -> int:
    top, bottom = 0, 1
    for term in reversed([*opening, *(1 + (bits >> place & 1) for place in range(64))]):
        top, bottom = bottom, term * bottom + top
    return (top << 64) // bottom


def _detuning(strides: np.ndarray) -> float:
    """Two variables are correlated if small multiples of their strides sum to a whole turn."""
    p, q = np.arange(1, 33)[:, None], np.r_[-32:0, 1:33]
    turns = [p * a + q * b for a, b in itertools.combinations(strides[1:] / 2.0**64, 2)]
    return float((abs(turns - np.rint(turns)) * abs(p * q)).min())


def _tables(density: np.ndarray, particles: int) -> _Tables:
    """The guide to x's table is no finer than the particles need."""
    sums = []
    while density.ndim:  # the last of each line's running sum is the marginal over that axis
        sums.append(np.zeros((*density.shape[:-1], density.shape[-1] + 1)))
        density = np.cumsum(density, axis=-1, out=sums[-1][..., 1:])[..., -1]
    cumulative, *conditional = reversed(sums)
    if not cumulative[-1]:  # the particles have no weight, and may stand anywhere
        cumulative = np.arange(len(cumulative), dtype=float)
    cumulative /= cumulative[-1]
    size = 2 ** min(particles.bit_length(), 15)
    guide = np.searchsorted(cumulative, np.arange(size) / size, side="right") - 1
    return _Tables(cumulative, guide, [t.reshape(len(t), -1, t.shape[-1]) for t in conditional])


def _tables_by_node(case: Case, key: str, particles: int) -> Callable[[int], _Tables]:
    formulas, points = case.plasma.formulas, case.plasma.sampling.points
    density, alike = formulas.on_grid(key, points), formulas.alike(key)
    along_x = np.ones(points["x"].shape)
    room = max(1, _KEPT_BYTES // (16 * max(math.prod(map(np.size, points.values())), 2**15)))
    tables = functools.lru_cache(room)(lambda node: _tables(density(node) * along_x, particles))
    return lambda node: tables(alike[node])


def _sample(
    particles: Particles,
    count: int,
    tables: _Tables,
    keys: np.ndarray,
    strides: np.ndarray,
    first: int,
    strata: int,
) -> np.ndarray:
    """(variable, particle): positions as shares of the box, and standard normal numbers."""
    form, tails = particles.form, particles.scratch.indices
    values = np.empty((form.variables, tiles_for(count), TILE))
    sample(values, form.axes, keys, strides, first, strata, tables.cumulative, tables.guide, tails)
    flat = values.reshape(form.variables, tiles_for(count) * TILE)
    for a, cumulative in enumerate(tables.conditional, 1):
        sample_given(flat[0], flat[a - 1], flat[a], cumulative, particles.scratch.rows)
    return flat


def compile_loading(particles: Particles) -> None:
    _sample(particles, 0, _tables(np.ones([1] * particles.form.axes), 1), _STRIDES, _STRIDES, 0, 0)


def load(case: Case, particles: Particles) -> None:
    for component in with_progress(
        np.unique(particles.arrays.blocks["component"]), "loading the components"
    ):
        _load_component(case, particles, component)


def _load_component(case: Case, particles: Particles, component: int) -> None:
    """One block at one node at a time."""
    mesh, formulas, arrays = case.mesh, case.plasma.formulas, particles.arrays
    seed, quiet = case.settings.particles.seed, case.settings.particles.loading == "quiet"
    counts, own = particles.partition.counts, case.plasma.components[component]
    count, earlier, streams = counts[component], sum(counts[:component]), _streams(particles.form)
    keys, strides = stream_keys(seed, 0)[streams], quiet_strides(seed, mesh.dimensions)[streams]
    if quiet:  # they go on from the last component's, so that no two are the same
        keys += np.uint64(earlier) * strides
    tables_at = _tables_by_node(case, own.density, count)
    blocks = list(arrays.blocks[arrays.blocks["component"] == component])
    for node in with_progress(range(case.chaos.nodes), f"loading plasma[{component}] at the nodes"):
        tables = tables_at(node)
        for block in blocks:
            first, strata = (block["first"] - earlier, count) if quiet else (block["first"], 0)
            values = _sample(particles, block["count"], tables, keys, strides, first, strata)
            points = {}
            for name, axis, x in zip(mesh.names, mesh.axes, values, strict=False):
                points[name] = axis.low + x * axis.length
                x *= axis.cells
            found = {key: formulas.at_points(key, node, points) for key in own.all[1:]}
            velocities = values[mesh.dimensions :]
            for v, key in zip(velocities, own.temperature, strict=True):
                v *= np.sqrt(found[key]) / particles.unit
            for v, key in zip(velocities, own.drift, strict=False):
                v += found[key] / particles.unit
            values[:, block["count"] :] = 0

            tiles, values = particles.tiles(block), values.reshape(len(values), -1, TILE)
            if arrays.nodal:
                tiles[:, node] = values.swapaxes(0, 1)
            else:
                for tile, one in zip(tiles, values.swapaxes(0, 1), strict=True):
                    tile += arrays.project[:, node, None, None] * one
