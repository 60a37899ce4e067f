"""What a snapshot takes from the particles: profiles, the phase space and their coefficients."""

import functools
from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.cluster.communicator import Communicator
from sgmpi.mesh import component_names
from sgmpi.model import PhaseSpace
from sgmpi.particles.collisions.cell_moments import Moments
from sgmpi.particles.groups import Groups
from sgmpi.particles.kernels import BLOCK, TILE
from sgmpi.particles.kernels.histogram import Window, count_block
from sgmpi.particles.partition import SNAPSHOT_BYTES
from sgmpi.particles.storage import Particles, Preview


def profiles(case: Case, moments: Moments, groups: Groups) -> dict[str, np.ndarray]:
    """It spoils the moments, since a large mesh has no room for a copy."""
    mesh, species = case.mesh, case.plasma.species
    each = {"density": moments.mass, "temperature": moments.temperature}
    each |= dict(zip(component_names("velocity"), moments.velocity, strict=False))
    factors = {"temperature": groups.mass * groups.unit**2}
    factors["density"] = groups.number / np.tile(case.box.cell_volume, groups.count)
    found: dict[str, np.ndarray] = {}
    for name, values in each.items():
        values *= mesh.broadcast_nodes(factors.get(name, groups.unit))
        found |= zip(
            (s.prefix + name for s in species), np.split(values, len(species)), strict=True
        )
    if case.settings.species:
        charges = (mesh.broadcast_nodes(s.charge) * found[f"{s.prefix}density"] for s in species)
        found["charge_density"] = sum(charges, case.plasma.fixed_charge)
    return found


def compile_histogram(particles: Particles) -> None:
    nothing = particles.arrays._replace(state=particles.arrays.state[:0], blocks=np.zeros(1, BLOCK))
    count_block(nothing, Window(0.0, 1.0, False), 0.0, 0, np.zeros((0, 1, 2)), particles.scratch)


def phase_space(
    case: Case, comm: Communicator, preview: Preview, species: Species
) -> Iterator[PhaseSpace]:
    """Over x and its velocity. Counts are whole numbers, so their sums over the ranks are exact."""
    particles, x, chaos = preview.particles, case.mesh.x, case.chaos
    blocks, unit = particles.arrays.blocks, particles.groups.units[species.indices[0]]
    bins, (low, high) = case.settings.output.velocity_cells, case.plasma.velocity_window(species)
    window = Window(low / unit, (high - low) / bins / unit, x.mirrored)
    each = np.array(particles.partition.counts)
    height = case.plasma.number / each[:, None] / (case.box.spacing[0] * (high - low) / bins)
    to_average = case.box.spacing[0] / case.box.volume

    rows, room = comm.share(x.cells), SNAPSHOT_BYTES // case.settings.replicas
    group = max(1, room // (8 * x.cells * (bins + 1)))
    for first in range(0, chaos.nodes, group):
        nodes = range(first, min(first + group, chaos.nodes))
        f, outside = np.zeros((len(nodes), len(rows), bins)), np.zeros(len(nodes))
        f_v = np.zeros((len(nodes), bins))
        for component in species.indices:
            counts = np.zeros((len(nodes), x.cells, bins + 1))
            for piece in preview.pieces(blocks[blocks["component"] == component]):
                count_block(piece, window, particles.stagger, first, counts, particles.scratch)
            outside += counts[..., -1].sum(axis=1)
            f_v += (height[component] * to_average)[nodes, None] * comm.sum(
                counts[..., :-1].sum(axis=1)
            )
            for i, node in enumerate(nodes):
                f[i] += height[component, node] * comm.sum_shares(counts[i])[:, :-1]
        yield from map(PhaseSpace, f, f_v, comm.sum(outside) / each[species.indices].sum())


def kept_coefficients(case: Case, preview: Preview) -> Iterator[tuple[int, np.ndarray]]:
    """Orthonormal coefficients in the case's units. The j-th kept of n is particle j N // n."""
    particles, box, axes = preview.particles, case.box, case.mesh.dimensions
    kept, total = case.settings.kept_particles, sum(particles.partition.counts)
    for block in particles.arrays.blocks if kept else ():
        first, count = int(block["first"]), int(block["count"])
        start, stop = (-(-index * kept // total) for index in (first, first + count))
        if start == stop:
            continue
        # Split so that no product passes 2^63.
        base, remainder = divmod(start * total, kept)
        index = base - first + (remainder + np.arange(stop - start) * total) // kept
        (piece,) = preview.pieces(np.array([block]))
        values = piece.state[index // TILE, :, :, index % TILE].transpose(2, 0, 1)
        values = values[: axes + particles.spec.components]
        values = values if piece.nodal else _each_mode(piece.evaluate, values)
        positions, velocities = values[:axes], values[axes:]
        velocities *= particles.groups.units[block["component"]]
        positions *= box.spacing[:, None]
        positions += box.low[:, None] - particles.stagger * velocities[:axes]
        if piece.nodal:
            yield start, np.moveaxis(case.chaos.expand(np.moveaxis(values, 2, 0)), 0, 2)
        else:
            yield start, _each_mode(piece.project, values)


def _each_mode(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the last axis. Not by BLAS, whose rounding depends on how many go together."""
    terms = (values[..., j, None] * column for j, column in enumerate(matrix.T))
    return functools.reduce(np.add, terms)
