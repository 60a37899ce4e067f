"""What a snapshot takes from the particles: profiles, the phase space and their coefficients."""

from collections.abc import Iterator

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.mesh import component_names
from sgmpi.model import PhaseSpace
from sgmpi.particles.collisions.moments import Moments
from sgmpi.particles.kernels import BLOCK, TILE
from sgmpi.particles.kernels.histogram import Window, count_block
from sgmpi.particles.partition import SNAPSHOT_BYTES
from sgmpi.particles.storage import Particles, Preview


def profiles(case: Case, moments: Moments, unit: float) -> dict[str, np.ndarray]:
    """It spoils the moments, since a large mesh has no room for a copy."""
    mass = case.mesh.everywhere(case.plasma.mass.sum(axis=0))
    found = {"density": moments.mass, "temperature": moments.temperature}
    found |= dict(zip(component_names("velocity"), moments.velocity, strict=False))
    factors = {"density": mass / case.mesh.cell_volume, "temperature": unit**2}
    for name, values in found.items():
        values *= factors.get(name, unit)
    return found


def compile_histogram(particles: Particles) -> None:
    nothing = particles.arrays._replace(state=particles.arrays.state[:0], blocks=np.zeros(1, BLOCK))
    window, counts = Window(0.0, 1.0, 0.0, False), np.zeros((0, 1, 2))
    count_block(nothing, window, 0, counts, particles.scratch)


def phase_space(case: Case, comm: Communicator, preview: Preview) -> Iterator[PhaseSpace]:
    """Over x and its velocity. Counts are whole numbers, so their sums over the ranks are exact."""
    particles, x, chaos = preview.particles, case.mesh.x, case.chaos
    blocks, unit = particles.arrays.blocks, particles.unit
    bins, (low, high) = case.settings.output.velocity_cells, case.plasma.velocity_window
    window = Window(
        low / unit,
        (high - low) / bins / unit,
        particles.cells_crossed(particles.stagger)[0],
        x.walls,
    )
    height = case.plasma.mass / np.array(particles.partition.counts)[:, None]
    height /= x.spacing * (high - low) / bins

    rows, room = comm.share(x.cells), SNAPSHOT_BYTES // case.settings.replicas
    group = max(1, room // (8 * x.cells * (bins + 1)))
    for first in range(0, chaos.nodes, group):
        nodes = range(first, min(first + group, chaos.nodes))
        f, outside = np.zeros((len(nodes), len(rows), bins)), np.zeros(len(nodes))
        for component in range(len(height)):
            counts = np.zeros((len(nodes), x.cells, bins + 1))
            for piece in preview.pieces(blocks[blocks["component"] == component]):
                count_block(piece, window, first, counts, particles.scratch)
            outside += counts[..., -1].sum(axis=1)
            for i, node in enumerate(nodes):
                f[i] += height[component, node] * comm.sum_shares(counts[i])[:, :-1]
        yield from map(PhaseSpace, f, comm.sum(outside) / sum(particles.partition.counts))


def kept_coefficients(case: Case, preview: Preview) -> Iterator[tuple[int, np.ndarray]]:
    """Orthonormal coefficients in the case's units. The j-th kept of n is particle j N // n."""
    particles, axes = preview.particles, case.mesh.axes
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
        values = values[: len(axes) + particles.form.components]
        if piece.nodal:
            values = np.moveaxis(case.chaos.expand(np.moveaxis(values, 2, 0)), 0, 2)
        positions, velocities = values[: len(axes)], values[len(axes) :]
        behind = particles.cells_crossed(particles.stagger)
        for x, v, cells, axis in zip(positions, velocities, behind, axes, strict=False):
            x[:] = (x - cells * v) * axis.spacing
            x[:, 0] += axis.low
        velocities *= particles.unit
        yield start, values
