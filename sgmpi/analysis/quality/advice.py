"""All that is said of a case before it runs. Each subject has a module beside this one."""

from sgmpi.analysis.quality import case_notes, particle_count
from sgmpi.analysis.quality.aliasing import sparse_history
from sgmpi.analysis.quality.cold_walls import cold_species_at_walls
from sgmpi.analysis.quality.collision_step import long_collision_step
from sgmpi.analysis.quality.gas_advice import (
    absent_species,
    frequent_collisions,
    missing_collisions,
)
from sgmpi.analysis.quality.interpolation import lowered_by_interpolation
from sgmpi.analysis.quality.open_advice import open_advice
from sgmpi.analysis.quality.precision import beyond_single_precision
from sgmpi.analysis.quality.relativity import speeds_near_light
from sgmpi.analysis.quality.resolution import unresolved_scales
from sgmpi.case import Case
from sgmpi.case.expansion import POINTS_A_TERM


def notes(case: Case) -> list[str]:
    """Return a line on each place where the case may not mean what its author intended."""
    found = case_notes.unit_slips(case)
    found += case.notes
    found += case_notes.removed_charge(case)
    for component in case.plasma.components:
        found += case_notes.component_notes(case, component)
    found += case_notes.settings_without_effect(case)
    found += case_notes.inputs_without_spread(case)
    return found


def advice(case: Case) -> list[str]:
    """Return a line on each reason why the case, though it will run, may not run well."""
    found = _unused_inputs(case) + _few_points(case) + unresolved_scales(case)
    if case.settings.open:
        found += open_advice(case) + frequent_collisions(case) + absent_species(case)
        found += missing_collisions(case)
        found += speeds_near_light(case) + long_collision_step(case)
        return found + (beyond_single_precision(case) if case.settings.single_precision else [])
    found += sparse_history(case) + speeds_near_light(case)
    if not case.settings.kinetic:
        return found
    found += cold_species_at_walls(case)
    if case.settings.single_precision:
        found += beyond_single_precision(case)
    if case.settings.interpolated_history:
        found += lowered_by_interpolation(case)
    for species in case.plasma.species:
        found += particle_count.few_particles(case, species)
    # With few particles, noise is a larger error than that of most collision operators' step.
    if case.collisions.binary or particle_count.enough_for_the_cells(case):
        found += long_collision_step(case)
    found += particle_count.faint_wave(case)
    return found


def _unused_inputs(case: Case) -> list[str]:
    formulas = case.plasma.formulas
    used = {case.settings.input_entries[each] for each in formulas.inputs(*formulas)}
    effect = "adds to" if case.chaos.is_regression else "multiplies"
    return [
        f"uncertain.{name} is in no formula, and still {effect} the cost"
        for name in case.settings.uncertain
        if name not in used
    ]


def _few_points(case: Case) -> list[str]:
    """Return a line if a regression has few nodes for its terms."""
    nodes, terms = case.chaos.nodes, case.chaos.modes
    if not case.chaos.is_regression or nodes >= 1.5 * terms:
        return []
    return [
        f"chaos.points = {nodes} is few for {terms} terms: the fit will magnify noise, and its "
        f"leave-one-out error will be unreliable; the default is {POINTS_A_TERM * terms}"
    ]
