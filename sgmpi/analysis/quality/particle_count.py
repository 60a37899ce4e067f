"""Advice on the number of particles: for each cell, for a faint wave, and for each rank."""

import numpy as np

from sgmpi.analysis.quality.resolution import of_species, radians_per_step
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, seeded_field
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.partition import Partition
from sgmpi.text import plural

ENOUGH_PER_CELL = 100
# So many of a rank's particles in a cell take as long as the work on that cell does.
_BREAK_EVEN = 4
_BREAK_EVEN_WITH_COLLISIONS = 25


def few_particles(case: Case, species: Species) -> list[str]:
    """Return a line if a species has too few particles a cell, on average or where it is thin."""
    if case.settings.delta_f and case.plasma.fit_for_delta_f[species.indices].all():
        return []  # Its noise is in proportion to the wave itself.
    too_few = f"too few particles{of_species(species)} a cell"
    remedy = f"below {ENOUGH_PER_CELL} noise hides most effects; raise particles.count"
    average = particles_of(case, species) / case.mesh.cells
    if average < ENOUGH_PER_CELL:
        return [f"{too_few}, {average:.3g}: {remedy}"]

    expected = _expected_per_cell(case, species)
    node, cell = np.unravel_index(expected.argmin(), expected.shape)
    if expected[node, cell] >= 0.9 * ENOUGH_PER_CELL:  # A ripple is not a thin part.
        return []
    line = f"{too_few} where the plasma is thinnest, {expected[node, cell]:.3g}"
    line += f" at {case.plasma.surveyed.place(int(cell), case.settings.user_units)}"
    empty = round(np.maximum(1 - expected[node], 0).mean() * case.mesh.cells)
    if empty:
        line += f", so about {plural(empty, 'cell')} will start empty"
    return [f"{line}: {remedy}"]


def _expected_per_cell(case: Case, species: Species) -> np.ndarray:
    """Return a species' particles in each surveyed cell, indexed by (representative node, cell)."""
    formulas = case.plasma.formulas
    sampling = case.plasma.surveyed
    counts = Partition.of(case).counts
    nodes = case.chaos.representative_nodes()
    expected, filled = np.zeros((2, len(nodes), *sampling.mesh.shape))
    for index, component in zip(species.indices, species.components, strict=True):
        density_at = formulas.on_grid(component.density, sampling.points)
        equivalents = formulas.first_equivalent(component.density)[nodes]
        for node in np.unique(equivalents):
            density = density_at(node)
            same = equivalents == node
            per_density = counts[index] / case.mesh.cells / (density.mean() or 1)
            expected[same] += sampling.cell_average(density) * per_density
            filled[same] = np.maximum(filled[same], sampling.cell_average(density > 0))
    # A vacuum needs no particles, and nor does the part of a cell that lies in one.
    expected = np.where(filled > 0, expected / np.maximum(filled, 1e-300), np.inf)
    return expected.reshape(len(nodes), -1)


def faint_wave(case: Case) -> list[str]:
    """Return a line if the seeded wave is below the noise, and delta-f could be turned on."""
    if case.settings.delta_f or case.delta_f_obstacle:
        return []
    if not radians_per_step(case) or is_uniform(case):
        return []
    if not case.plasma.fit_for_delta_f.all(axis=1).any():
        return []
    share = seeded_field(case) / (field_noise(case) or np.inf)
    if not 1e-12 < share < 1:
        return []
    return [
        f"the seeded wave's field is {share:.2g} of the noise of independent particles: "
        "particles.delta_f = true would take most of that noise out"
    ]


def too_many_ranks(case: Case, ranks: int) -> list[str]:
    """Return a line if the work on the mesh, which every rank repeats, would outweigh the rest.

    The times behind this estimate are in docs/performance.md.
    """
    per_cell = (case.settings.particles.count or 0) / case.mesh.cells
    break_even = _BREAK_EVEN_WITH_COLLISIONS if case.collisions.operator else _BREAK_EVEN
    useful = per_cell / break_even
    if not case.settings.kinetic or ranks <= max(useful, 1):
        return []
    return [
        f"each rank has only {per_cell / ranks:.2g} particles a cell, so the work on the mesh, "
        f"which every rank repeats, would take about {ranks / (ranks + useful):.0%} of a step; "
        f"beyond {plural(max(int(useful), 1), 'rank')} there is little to gain"
    ]
