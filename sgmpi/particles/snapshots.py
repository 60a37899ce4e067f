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
from sgmpi.particles.kernels import BLOCK, TILE
from sgmpi.particles.kernels.histogram import Binning, count_block, count_energies
from sgmpi.particles.partition import SNAPSHOT_BYTES
from sgmpi.particles.species_constants import SpeciesConstants
from sgmpi.particles.storage import Particles, SnapshotParticles


def profiles(
    case: Case, moments: Moments, species_constants: SpeciesConstants, fixed_charge: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each species' density, temperature and velocity by name, in the case's units.

    Each is indexed by (node, *cells). A case that names its species also gets the charge density.
    The moments are overwritten, since a large mesh has no room for a copy.
    """
    mesh, species, own = case.mesh, case.plasma.species, species_constants.own
    unit = species_constants.row_units
    cell_volume = np.tile(case.box.cell_volume[own], species_constants.count)
    values_and_factors = {
        "density": (moments.mass, species_constants.number / cell_volume),
        "temperature": (moments.temperature, species_constants.mass * unit**2),
    }
    for name, velocity in zip(component_names("velocity"), moments.velocity, strict=False):
        values_and_factors[name] = velocity, unit
    found: dict[str, np.ndarray] = {}
    for name, (values, factor) in values_and_factors.items():
        values *= mesh.broadcast_nodes(factor)
        for each, profile in zip(species, np.split(values, len(species)), strict=True):
            found[each.prefix + name] = profile
    if case.settings.species:
        charges = (
            mesh.broadcast_nodes(s.charge[own]) * found[f"{s.prefix}density"] for s in species
        )
        found["charge_density"] = sum(charges, fixed_charge)
    return found


def compile_histograms(case: Case, particles: Particles) -> None:
    """Compile the kernels of `phase_space` and `energy_histograms`, by calling them on nothing."""
    empty = particles.arrays._replace(state=particles.arrays.state[:0], blocks=np.zeros(1, BLOCK))
    binning = Binning(low=0.0, width=1.0)
    counts = np.zeros((0, 1, 2))
    count_block(particles.spec, empty, binning, 0.0, 0, counts, particles.scratch)
    if case.averaging:
        count_energies(particles.spec, empty, np.zeros((1, 1, 2)), counts, particles.scratch)


def energy_histograms(case: Case, comm: Communicator, particles: Particles) -> np.ndarray:
    """Return what `Model.energy_histograms` does. This is collective."""
    assert case.averaging
    constants, bins = particles.species_constants, case.settings.output.energy_cells
    low, high = np.transpose(case.averaging.energy_ranges)[:, constants.species_of, None]
    per_square = case.plasma.masses[:, constants.own] * constants.units[:, None] ** 2 / 2
    binning = np.stack([low / per_square, (high - low) / bins / per_square], axis=-1)
    counts = np.zeros((*per_square.shape, bins + 1))
    with particles.timer("kernels"):
        count_energies(particles.spec, particles.arrays, binning, counts, particles.scratch)
    numbers = comm.sum(counts) * constants.components.weight[..., None]
    by_species = constants.sum_by_species(np.moveaxis(numbers, 2, 0)) * constants.number
    return by_species.T.reshape(constants.count, -1, bins + 1)


def phase_space(
    case: Case, comm: Communicator, snapshot: SnapshotParticles, species: Species
) -> Iterator[PhaseSpace]:
    """Yield a species' distribution over x and v_x, at each node in turn. This is collective.

    The histogram's counts are integers, so their sums over the ranks are exact.
    """
    particles, x = snapshot.particles, case.mesh.x
    blocks = particles.arrays.blocks
    unit = particles.species_constants.units[species.indices[0]]
    bins = case.settings.output.velocity_cells
    low, high = case.plasma.velocity_window(species)
    binning = Binning(low=low / unit, width=(high - low) / bins / unit)
    particle_counts = np.array(particles.partition.counts)
    # One particle adds this much to f in its bin. It is indexed by (component, node).
    bin_area = case.box.spacing[0] * (high - low) / bins
    height = case.plasma.number / particle_counts[:, None] / bin_area
    to_average = case.box.spacing[0] / case.box.volume

    own_cells = comm.share(x.cells)
    free_bytes = SNAPSHOT_BYTES // case.settings.replicas
    nodes_at_once = max(1, free_bytes // (8 * x.cells * (bins + 1)))
    own_nodes = particles.species_constants.nodes
    for first in range(0, len(own_nodes), nodes_at_once):
        nodes = own_nodes[first : first + nodes_at_once]
        f = np.zeros((len(nodes), len(own_cells), bins))
        f_v = np.zeros((len(nodes), bins))
        outside = np.zeros(len(nodes))
        for component in species.indices:
            counts = np.zeros((len(nodes), x.cells, bins + 1))
            for arrays in snapshot.by_block(blocks[blocks["component"] == component]):
                count_block(
                    particles.spec,
                    arrays,
                    binning,
                    particles.stagger,
                    first,
                    counts,
                    particles.scratch,
                )
            outside += counts[..., -1].sum(axis=1)
            counts_over_v = comm.sum(counts[..., :-1].sum(axis=1))
            f_v += (height[component] * to_average)[nodes, None] * counts_over_v
            for i, node in enumerate(nodes):
                f[i] += height[component, node] * comm.sum_shares(counts[i])[:, :-1]
        share_outside = comm.sum(outside) / particle_counts[species.indices].sum()
        yield from map(PhaseSpace, f, f_v, share_outside)


def kept_coefficients(case: Case, snapshot: SnapshotParticles) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the orthonormal coefficients of this rank's kept particles, one block at a time.

    Each item has the place of its first particle among those kept, and an array indexed by
    (variable, particle, mode) in the case's units. If n of N particles are kept, the j-th of them
    is particle j N // n. Particles that have only some of the nodes give their values at those.
    """
    kept = case.settings.kept_particles
    if not kept:
        return
    particles, box, axes = snapshot.particles, case.box, case.mesh.dimensions
    total, own = sum(particles.partition.counts), particles.species_constants.own
    for block in particles.arrays.blocks:
        first, count = int(block["first"]), int(block["count"])
        start, stop = (-(-index * kept // total) for index in (first, first + count))
        if start == stop:
            continue
        # The product j N is split, so that no 64-bit integer overflows.
        base, remainder = divmod(start * total, kept)
        index = base - first + (remainder + np.arange(stop - start) * total) // kept
        (arrays,) = snapshot.by_block(np.array([block]))
        values = arrays.state[index // TILE, :, :, index % TILE].transpose(2, 0, 1)
        values = values[: axes + particles.spec.velocity_dimensions]
        if not arrays.nodal:
            values = _apply_matrix(arrays.evaluate, values)
        positions, velocities = values[:axes], values[axes:]
        velocities *= particles.species_constants.units[block["component"]]
        positions *= box.spacing[:, None, own]
        positions += box.low[:, None, own] - particles.stagger * velocities[:axes]
        if values.shape[2] < case.chaos.nodes:
            yield start, values
        elif arrays.nodal:
            yield start, np.moveaxis(case.chaos.expand(np.moveaxis(values, 2, 0)), 0, 2)
        else:
            yield start, _apply_matrix(arrays.project, values)


def _apply_matrix(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return values @ matrix.T without BLAS, whose rounding depends on the number of particles."""
    terms = (values[..., j, None] * column for j, column in enumerate(matrix.T))
    return functools.reduce(np.add, terms)
