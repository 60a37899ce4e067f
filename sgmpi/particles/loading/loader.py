"""The particles at t = 0. Each keeps the same uniform numbers at every node."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.particles.kernels import TILE
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.sample import sample, sample_given
from sgmpi.particles.loading.lattice import quiet_strides, streams
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles
from sgmpi.text import with_progress

_KEPT_BYTES = 2**25  # of the tables that wait for another node with the same density


class _Tables(NamedTuple):
    """Of one density at one node."""

    cumulative: np.ndarray  # of the marginal in x
    guide: np.ndarray
    conditional: list[np.ndarray]  # the cumulative along each other axis, given those before it


def seed_of(case: Case, replica: int) -> int:
    """Each of several replicas has one of its own, which shifts every coordinate at random."""
    seed = case.settings.particles.seed
    if case.settings.replicas == 1:
        return seed
    return int(
        np.random.SeedSequence(seed, spawn_key=(0, 2, replica)).generate_state(1, np.uint64)[0]
    )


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
    density, alike = formulas.on_grid(key, points), formulas.first_equivalent(key)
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
    """(variable, particle): positions as shares of the box, standard normal numbers, and last the
    density from which that position was drawn.
    """
    spec, scratch, tiles = particles.spec, particles.scratch, tiles_for(count)
    values = np.empty((spec.axes + spec.components + 1, tiles * TILE))
    drawn, density = values[:-1].reshape(len(values) - 1, tiles, TILE), values[-1]
    sample(drawn, density, spec.axes, keys, strides, first, strata, *tables[:2], scratch.indices)
    for a, cumulative in enumerate(tables.conditional, 1):
        sample_given(values[0], values[a - 1], values[a], density, cumulative, scratch.rows)
    return values


def compile_loading(particles: Particles) -> None:
    keys = stream_keys(0, 0)
    _sample(particles, 0, _tables(np.ones([1] * particles.spec.axes), 1), keys, keys, 0, 0)


def load(case: Case, particles: Particles, seed: int) -> None:
    for component in with_progress(
        np.unique(particles.arrays.blocks["component"]), "loading the components"
    ):
        _load_component(case, particles, seed, component)


def _load_component(case: Case, particles: Particles, seed: int, component: int) -> None:
    """One block at one node at a time."""
    mesh, formulas, arrays = case.mesh, case.plasma.formulas, particles.arrays
    quiet = case.settings.particles.loading == "quiet"
    counts, own = particles.partition.counts, case.plasma.components[component]
    count, earlier = counts[component], sum(counts[:component])
    keys = strides = stream_keys(seed, 0)[streams(particles.spec)]
    if quiet:  # they go on from the last component's, so that no two are the same
        strides = quiet_strides(seed, particles.spec, count)
        keys = keys + np.uint64(earlier) * strides
    tables_at = _tables_by_node(case, own.density, count)
    blocks = list(arrays.blocks[arrays.blocks["component"] == component])
    law_at, alike = (
        functools.lru_cache(8)(own.distribution_at),
        formulas.first_equivalent(*own.distribution),
    )
    unit = particles.groups.units[component]
    for node in with_progress(range(case.chaos.nodes), f"loading plasma[{component}] at the nodes"):
        tables, law = tables_at(node), law_at(alike[node])
        mass = case.plasma.masses[component, node]
        for block in blocks:
            first, strata = (block["first"] - earlier, count) if quiet else (block["first"], 0)
            values = _sample(particles, block["count"], tables, keys, strides, first, strata)
            points = {}
            for name, axis, x in zip(mesh.names, mesh.axes, values, strict=False):
                points[name] = axis.low + x * axis.length
                x *= axis.cells
            found = {key: formulas.at_points(key, node, points) for key in own.profiles[1:]}
            velocities = values[mesh.dimensions : -1]
            if law:
                law.draw(velocities)
            if particles.delta_f:
                temperatures = [found[key] for key in own.temperature]
                particles.delta_f.label(component, node, values[-1], velocities, temperatures)
            values = values[: particles.spec.variables]
            for v, key in zip(velocities, own.temperature, strict=True):
                v *= np.sqrt(found[key] / mass) / unit
            for v, key in zip(velocities, own.drift, strict=False):
                v += found[key] / unit
            values[:, block["count"] :] = 0

            tiles, values = particles.tiles(block), values.reshape(len(values), -1, TILE)
            if arrays.nodal:
                tiles[:, node] = values.swapaxes(0, 1)
            else:
                for tile, one in zip(tiles, values.swapaxes(0, 1), strict=True):
                    tile += arrays.project[:, node, None, None] * one
