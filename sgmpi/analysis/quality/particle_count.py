"""Advice on the number of particles: for each cell, and for a faint wave."""

import functools

import numpy as np

from sgmpi.analysis.quality.resolution import of_species, radians_per_step
from sgmpi.analysis.quality.survey import Survey
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, seeded_field
from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.particles.partition import Partition
from sgmpi.text import plural

ENOUGH_PER_CELL = 100
_VACUUM = 1e-12  # of the average density


def few_particles(case: Case, species: Species) -> list[str]:
    """Return a line if a species has too few particles a cell, on average or where it is thin."""
    if case.settings.delta_f and case.plasma.fit_for_delta_f[species.indices].all():
        return []  # Its noise is in proportion to the wave itself.
    too_few = f"too few particles{of_species(species)} a cell"
    remedy = f"below {ENOUGH_PER_CELL} noise hides most effects; raise particles.count"
    expected = _expected_per_cell(case, species)
    filled = _filled_share(np.isfinite(expected))
    average = particles_of(case, species) / (filled * case.mesh.cells)
    if average < ENOUGH_PER_CELL:
        where = " where there is plasma" if filled < 1 else ""
        return [f"{too_few}{where}, {average:.3g}: {remedy}"]

    node, cell = np.unravel_index(expected.argmin(), expected.shape)
    if expected[node, cell] >= 0.9 * ENOUGH_PER_CELL:  # A ripple is not a thin part.
        return []
    if expected[node, cell] < _VACUUM * average:  # The plasma is meant to end, as a bunch does.
        return []
    line = f"{too_few} where the plasma is thinnest, {expected[node, cell]:.3g}"
    line += f" at {case.plasma.surveyed.place(int(cell), case.settings.user_units)}"
    empty = round(np.maximum(1 - expected[node], 0).mean() * case.mesh.cells)
    if empty:
        line += f", so about {plural(empty, 'cell')} will start empty"
    return [f"{line}: {remedy}"]


def enough_for_the_cells(case: Case) -> bool:
    """Return whether all the species together have enough particles for the cells with plasma."""
    filled_at_most = (case.settings.particles.count or 0) / (ENOUGH_PER_CELL * case.mesh.cells)
    if filled_at_most >= 1:
        return True
    each = (np.isfinite(_expected_per_cell(case, species)) for species in case.plasma.species)
    return _filled_share(functools.reduce(np.logical_or, each)) <= filled_at_most


def _filled_share(has_plasma: np.ndarray) -> float:
    """Return the largest share of cells that have plasma, from a mask indexed by (node, cell)."""
    return float(has_plasma.mean(axis=1).max()) or 1.0


def _expected_per_cell(case: Case, species: Species) -> np.ndarray:
    """Return a species' particles in each surveyed cell, indexed by (representative node, cell).

    The value is infinite for a cell in a vacuum.
    """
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
    if not 1e-12 < share < 1 or _seed_is_unknown(case):
        return []
    return [
        f"the seeded wave's field is {share:.2g} of the noise of independent particles: "
        "particles.delta_f = true would take most of that noise out"
    ]


def _seed_is_unknown(case: Case) -> bool:
    """Return whether the seeded field may seem faint only because its samples miss the seed."""
    applied = case.applied
    if applied.notes or case.plasma.narrow_features():
        return True
    if not applied.driver_varies:
        return False
    # The impulse is that of the first steps, which may hold only the tail of a later pulse.
    survey, node = Survey(case), case.chaos.central_node
    fields = (survey.applied_field(axis, node) for axis in range(len(applied.electric)))
    return max(abs(field).max() for field in fields) * case.schedule.dt > 10 * applied.impulse
