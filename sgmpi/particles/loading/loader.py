"""Loading the particles at t = 0. Each keeps the same uniform numbers at every node."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.distribution import VelocityDistribution
from sgmpi.mesh import Mesh
from sgmpi.particles.kernels import TILE, KernelSpec, units_in_cell
from sgmpi.particles.kernels.particle_arrays import Scratch
from sgmpi.particles.kernels.random import stream_keys
from sgmpi.particles.kernels.sample import sample, sample_given
from sgmpi.particles.loading.lattice import quiet_strides, streams
from sgmpi.particles.loading.positions import DensityTables, density_tables, tables_by_node
from sgmpi.particles.partition import tiles_for
from sgmpi.particles.storage import Particles
from sgmpi.text import with_progress

_BATCH = 2**16
_APART = 2**40  # In an open run, the components' indices begin so far apart.


class _Sequence(NamedTuple):
    """The uniform numbers of one component: a lattice if loading is quiet, or else random."""

    keys: np.ndarray  # for each variable, the lattice's first point or the random stream's key
    strides: np.ndarray  # for each variable, the lattice's step
    strata: int  # the number of equal parts of x, one for each particle; 0 for random loading
    origin: int  # the global index of the particle from which the sequence is counted


def compile_loading(spec: KernelSpec, scratch: Scratch) -> None:
    """Compile the kernels that `load` uses, by drawing no particles."""
    keys = stream_keys(0, 0)
    tables = density_tables(np.ones([1] * spec.axes), particles=1)
    _sample(spec, scratch, tables, _Sequence(keys, keys, strata=0, origin=0), first=0, count=0)


def load(case: Case, particles: Particles, seed: int) -> None:
    """Give this rank's particles their positions and velocities, at every node."""
    components = np.unique(particles.arrays.blocks["component"])
    for component in with_progress(components, "loading the components"):
        _load_component(case, particles, seed, component)


def _load_component(case: Case, particles: Particles, seed: int, index: int) -> None:
    """Load one component, one block at one node at a time, so that little memory is needed."""
    component = case.plasma.components[index]
    spec, counts = particles.spec, particles.partition.counts
    sequence = _sequence(case, spec, seed, sum(counts[:index]), counts[index])
    unit = particles.species_constants.units[index]
    tables_at = tables_by_node(case, component.density, counts[index])
    distribution_at = functools.lru_cache(8)(component.distribution_at)
    first_equivalent = case.plasma.formulas.first_equivalent(*component.distribution)
    blocks = particles.arrays.blocks[particles.arrays.blocks["component"] == index]
    nodes = particles.species_constants.nodes
    for node in with_progress(nodes, f"loading plasma[{index}] at the nodes"):
        tables = tables_at(node)
        distribution = distribution_at(first_equivalent[node])
        for block in blocks:
            values = _sample(
                spec, particles.scratch, tables, sequence, block["first"], block["count"]
            )
            delta_f = particles.delta_f
            labels = (
                functools.partial(delta_f.labels, index, nodes.index(node)) if delta_f else None
            )
            _make_physical(values, case, index, node, distribution, unit, labels)
            _store(
                values[: particles.spec.variables], case.mesh, particles, block, nodes.index(node)
            )


def drawn(
    case: Case,
    spec: KernelSpec,
    scratch: Scratch,
    seed: int,
    index: int,
    node: int,
    count: int,
    own: range,
    unit: float,
) -> Iterator[tuple[range, np.ndarray]]:
    """Yield some of a component's `count` particles at one node of an open run, in batches.

    A batch is a part of the range `own`, with its values as (variable, particle).
    """
    if not own:
        return
    component, earlier = case.plasma.components[index], index * _APART
    sequence = _sequence(case, spec, seed, earlier, count)
    tables = tables_by_node(case, component.density, count)(node)
    distribution = component.distribution_at(node)
    for start in range(0, len(own), _BATCH):
        part = own[start : start + _BATCH]
        values = _sample(spec, scratch, tables, sequence, earlier + part.start, len(part))
        _make_physical(values, case, index, node, distribution, unit, labels=None)
        yield part, values[:-1, : len(part)]


def _sequence(case: Case, spec: KernelSpec, seed: int, earlier: int, count: int) -> _Sequence:
    """Return the sequence of so many particles, the first of which has the index `earlier`."""
    keys = stream_keys(seed, 0)[streams(spec)]
    if case.settings.particles.loading != "quiet":
        return _Sequence(keys, keys, strata=0, origin=0)
    strides = np.ascontiguousarray(quiet_strides(seed, spec, count))
    # The lattice goes on from where the last component's ended, so that no two are the same.
    keys = keys + np.uint64(earlier) * strides
    return _Sequence(keys, strides, strata=count, origin=earlier)


def _sample(
    spec: KernelSpec,
    scratch: Scratch,
    tables: DensityTables,
    sequence: _Sequence,
    first: int,
    count: int,
) -> np.ndarray:
    """Draw `count` particles from the global index `first` on, as (variable, particle).

    The variables are the position as shares of the box, a standard normal number for each velocity
    component, and last the density at that position over its mean. Whole tiles are filled.
    """
    variables = spec.axes + spec.velocity_dimensions
    tiles = tiles_for(count)
    values = np.empty((variables + 1, tiles * TILE))
    density = values[-1]
    sample(
        values[:-1].reshape(variables, tiles, TILE),
        density,
        spec.axes,
        sequence.keys,
        sequence.strides,
        first - sequence.origin,
        sequence.strata,
        tables.cumulative,
        tables.guide,
        scratch.indices,
    )
    for a, cumulative in enumerate(tables.conditional, start=1):
        sample_given(values[0], values[a - 1], values[a], density, cumulative, scratch.uniform)
    return values


def _make_physical(
    values: np.ndarray,
    case: Case,
    index: int,
    node: int,
    distribution: VelocityDistribution | None,
    unit: float,
    labels: Callable[..., np.ndarray] | None,
) -> None:
    """Turn what `_sample` drew for a component into its particles' variables, in place.

    Those are the position in cells, the velocity in this `unit`, and any of delta-f's `labels`.
    """
    mesh, plasma = case.mesh, case.plasma
    component = plasma.components[index]
    points = {}
    for name, axis, position in zip(mesh.names, mesh.axes, values[: mesh.dimensions], strict=True):
        points[name] = axis.low + position * axis.length
        position *= axis.cells
    keys = dict.fromkeys([*component.drift, *component.temperature])
    local = {key: plasma.formulas.at_points(key, node, points) for key in keys}
    temperatures = [local[key] for key in component.temperature]

    velocities = values[mesh.dimensions : -1]
    if distribution:
        distribution.draw(velocities)
    if labels:
        values[-1] = labels(values[-1], velocities, temperatures)
    for velocity, temperature in zip(velocities, temperatures, strict=True):
        velocity *= np.sqrt(temperature / plasma.masses[index, node]) / unit
    for velocity, key in zip(velocities, component.drift, strict=False):
        velocity += local[key] / unit


def _store(values: np.ndarray, mesh: Mesh, particles: Particles, block: np.void, node: int) -> None:
    """Write a block's values at one node, or add that node's part of their chaos coefficients."""
    values[:, block["count"] :] = 0  # These only pad the last tile.
    by_tile = values.reshape(len(values), -1, TILE).swapaxes(0, 1)
    tiles = particles.tiles(block)
    if particles.spec.single:
        axes = particles.spec.axes
        tiles[:, node, axes:] = by_tile[:, axes:]
        for a, axis in enumerate(mesh.axes):
            units = units_in_cell(axis.particle_period)
            # Rounding must not carry a particle through a wall.
            position = np.minimum(np.rint(by_tile[:, a] * units), axis.cells * units - 1)
            tiles.view(np.int32)[:, node, a] = position
    elif particles.arrays.nodal:
        tiles[:, node] = by_tile
    else:
        for tile, at_node in zip(tiles, by_tile, strict=True):
            tile += particles.arrays.project[:, node, None, None] * at_node
