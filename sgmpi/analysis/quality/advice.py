"""What can be said of a case before it runs: it will, but perhaps not well."""

import numpy as np

from sgmpi.analysis.quality.cold_walls import cold_species_at_walls
from sgmpi.analysis.quality.collision_step import long_collision_step
from sgmpi.analysis.quality.relativity import speeds_near_light
from sgmpi.analysis.scales import field_noise, is_uniform, particles_of, seeded_field
from sgmpi.case import Case
from sgmpi.case.expansion import POINTS_A_TERM
from sgmpi.case.physics.species import Species
from sgmpi.case.reading.files import parse_toml
from sgmpi.case.reading.synonyms import SCALING
from sgmpi.case.schema.forgotten_units import forgotten_units
from sgmpi.particles.partition import Partition
from sgmpi.text import listed, plural

_ENOUGH = 100  # particles in a cell
_HUGE = 1e6  # a density that was probably given in SI or cgs units
_MOST_RADIANS = 0.5  # of any oscillation in a step
# A rank's particles in a cell that take as long as the cell does, without collisions and with.
_BREAK_EVEN = 4, 25


def notes(case: Case) -> list[str]:
    """Where the case is not taken to the letter, or may not mean what was intended."""
    found, settings, plasma = [*unit_slips(case), *case.notes], case.settings, case.plasma
    charged = settings.field.solver != "none" and case.mesh.periodic
    if charged and abs(plasma.net_charge) > 1e-6 * plasma.highest_density:
        units = settings.user_units
        write = units.charge_density if settings.species else units.density
        net = "the charge density" if settings.species else "density - background"
        found.append(
            f"the plasma is not neutral: on a periodic domain the mean of {net}, "
            f"up to {write(plasma.net_charge, '.3g')}, is removed"
        )
    for each in plasma.components:
        found += [each.seam] if each.seam else []
        if each.outline["boundless"].any():
            found.append(
                f"{each.name}.distribution: has infinite energy, so the run's energies and "
                "temperatures are those of its few fastest particles"
            )
        found += [
            f"{each.name} {reason} somewhere, so delta-f would be biased: it runs without"
            + " at some nodes" * (not nodes.all())
            for reason, nodes in each.unfit_for_delta_f.items()
            if settings.delta_f and nodes.any()
        ]
    found += [
        f"species.{name} is in no [[plasma]], and is left out"
        for name in settings.species or ()
        if name not in settings.species_names
    ]
    if case.applied.electric and "t" in (*settings.constants, *settings.uncertain):
        found.append("t is your own constant or input, so field.electric cannot use it for time")
    if settings.field.solver == "none" and not all(s.is_zero for s in settings.wall_formulas):
        found.append('field.potential does nothing with field.solver = "none"; see field.electric')
    if not settings.kinetic and (settings.particles.delta_f or settings.particles.replicas > 1):
        found.append("a fluid has no particle noise, so delta-f and replicas are left out")
    return found + inputs_without_spread(case)


def unit_slips(case: Case) -> list[str]:
    """Return a note on each value of a case with [units] that seems to lack its proper unit."""
    return forgotten_units(parse_toml(case.toml)) if case.settings.units else []


def inputs_without_spread(case: Case) -> list[str]:
    """Return a note on the inputs whose order is 0, if there are any."""
    chaos = case.chaos
    fixed = [each for each in chaos.inputs if each.order == 0]
    if not fixed:
        return []
    names = listed([each.name for each in fixed])
    own_orders = {each.name: case.settings.uncertain[each.name].order for each in fixed}
    keys = (
        "chaos.order" if own is None else f"uncertain.{k}.order" for k, own in own_orders.items()
    )
    if chaos.is_regression or any(each.nodes > 1 for each in fixed):
        cause = f"the expansion is constant in {names}, so like one node it shows no spread"
    else:
        cause = f"there is one node for {names}, and one node shows no spread"
    effect = "every standard deviation is 0 and every probability is 0 or 1"
    if chaos.nodes > 1:
        effect = "standard deviations and probabilities leave that uncertainty out"
    return [f"at order 0 {cause}: {effect}. Raise {listed(list(dict.fromkeys(keys)))}"]


def advice(case: Case) -> list[str]:
    found = _unused_inputs(case) + _few_points(case) + unresolved_scales(case)
    found += speeds_near_light(case)
    if not case.settings.kinetic:
        return found
    found += cold_species_at_walls(case)
    found += [line for species in case.plasma.species for line in _few_particles(case, species)]
    crowded = (case.settings.particles.count or 0) >= _ENOUGH * case.mesh.cells
    if crowded or case.collisions.binary:  # or else noise is the larger error
        found += long_collision_step(case)
    return found + _faint_wave(case)


def too_many_ranks(case: Case, ranks: int) -> list[str]:
    """Every rank repeats most of the work on the mesh. docs/performance.md has its times."""
    in_cell = (case.settings.particles.count or 0) / case.mesh.cells
    enough = in_cell / _BREAK_EVEN[bool(case.collisions.operator)]
    if not case.settings.kinetic or ranks <= max(enough, 1):
        return []
    return [
        f"each rank has only {in_cell / ranks:.2g} particles a cell, so the work on the mesh, "
        f"which every rank repeats, would take about {ranks / (ranks + enough):.0%} of a step; "
        f"beyond {plural(max(int(enough), 1), 'rank')} there is little to gain"
    ]


def radians_a_step(case: Case) -> float:
    """Of the fastest plasma oscillation."""
    return case.plasma.plasma_frequency * case.schedule.dt * (case.settings.field.solver != "none")


def _of(species: Species) -> str:
    return f" of {species.name}" if species.name else ""


def unresolved_scales(case: Case) -> list[str]:
    """The plasma's own times and lengths that the step or the mesh is too coarse for."""
    density, radians, found = case.plasma.highest_density, radians_a_step(case), []
    if case.settings.kinetic:
        found += _long_step(case) + _applied_fields(case) + (_wide_cells(case) if radians else [])
    if density > _HUGE and (found or radians > 2) and not case.settings.units:
        found.insert(0, f"a density of {density:.3g} may be in the wrong units: {SCALING}")
    return found


def _long_step(case: Case) -> list[str]:
    speed, dt, radians = case.plasma.speed, case.schedule.dt, radians_a_step(case)
    longest = max((axis.length for axis in case.mesh.axes if axis.cells > 1), default=np.inf)
    units = case.settings.user_units
    if radians > _MOST_RADIANS:
        frequency = units.frequency(radians / dt, ".3g")
        return [
            f"time.step is too long for the plasma frequency, {frequency}: "
            f"their product is {radians:.3g}, inaccurate above 0.5 and unstable above 2"
        ]
    if radians and speed * dt > 1.5 * longest:
        line = (
            f"time.step is too long for speeds of up to {units.speed(speed, '.3g')}: particles "
            "cross the whole domain in a step"
        )
        if not case.settings.units:
            line += ". Speeds are in thermal speeds of a plasma of temperature 1"
        return [line]
    return []


def _applied_fields(case: Case) -> list[str]:
    dt, strength, found = case.schedule.dt, case.applied.strength, []
    for species in case.plasma.species:
        frequency = (strength * abs(species.charge) / species.mass).max()
        if frequency * dt > _MOST_RADIANS:
            found.append(
                f"time.step is too long for the gyrofrequency{_of(species)}, "
                f"{case.settings.user_units.frequency(frequency, '.3g')}: "
                f"their product is {frequency * dt:.3g}. Above 0.5 the orbits come out too small, "
                "though energy and the E x B drift stay right"
            )
    for key, share in case.applied.missed_by_the_step.items():
        if share > _MOST_RADIANS**2 / 24:  # as for a sine
            found.append(
                f"time.step is too long for {key}: it changes so fast that its value in the "
                f"middle of each step is {share:.0%} off its mean over that step"
            )
    return found


def _wide_cells(case: Case) -> list[str]:
    mesh, found = case.mesh, []
    widths = case.box.spacing * (np.c_[list(mesh.shape)] > 1)
    for species in case.plasma.species:
        excess = np.where(widths > species.debye_length, widths / (species.debye_length + 1e-99), 0)
        if excess.any():
            axis, node = np.unravel_index(excess.argmax(), excess.shape)
            along = f" along {mesh.names[axis]}" * (mesh.dimensions > 1)
            width = case.settings.user_units.length(widths[axis, node], ".3g")
            debye_length = case.settings.user_units.length(species.debye_length[node], ".3g")
            found.append(
                f"cells are {width} wide{along}, more than the Debye length"
                f"{_of(species)}, {debye_length}, so the mesh may heat the "
                "plasma: see domain.cells"
            )
    return found


def _few_particles(case: Case, species: Species) -> list[str]:
    plasma, cells, counts = case.plasma, case.mesh.cells, Partition.of(case).counts
    if case.settings.delta_f and plasma.fit_for_delta_f[species.indices].all():
        return []  # its noise goes by the wave's own size
    few = f"too few particles{_of(species)} a cell"
    remedy = f"below {_ENOUGH} noise hides most effects; raise particles.count"
    if (average := particles_of(case, species) / cells) < _ENOUGH:
        return [f"{few}, {average:.3g}: {remedy}"]

    nodes, sampling = case.chaos.representative_nodes(), plasma.surveyed
    expected, filled = np.zeros((2, len(nodes), *sampling.mesh.shape))
    for j, component in zip(species.indices, species.components, strict=True):
        density = plasma.formulas.on_grid(component.density, sampling.points)
        alike = plasma.formulas.first_equivalent(component.density)[nodes]
        for node in np.unique(alike):
            n, same = density(node), alike == node
            expected[same] += sampling.cell_average(n) * (counts[j] / cells / (n.mean() or 1))
            filled[same] = np.maximum(filled[same], sampling.cell_average(n > 0))
    # A vacuum needs no particles, and nor does the part of a cell that lies in one.
    expected = np.where(filled > 0, expected / np.maximum(filled, 1e-300), np.inf)
    expected = expected.reshape(len(nodes), -1)
    node, cell = np.unravel_index(expected.argmin(), expected.shape)
    if expected[node, cell] >= 0.9 * _ENOUGH:  # a ripple on an even plasma is no thin part
        return []
    empty = round(np.maximum(1 - expected[node], 0).mean() * cells)
    bare = f", so about {plural(empty, 'cell')} will start empty" if empty else ""
    index = np.unravel_index(cell, sampling.mesh.shape)
    place = ", ".join(
        f"{sampling.mesh.names[a]} = "
        + case.settings.user_units.length(sampling.mesh.axes[a].centres()[index[a]], ".3g")
        for a in sampling.varying
    )
    return [
        f"{few} where the plasma is thinnest, {expected[node, cell]:.3g} at {place}{bare}: {remedy}"
    ]


def _faint_wave(case: Case) -> list[str]:
    settings = case.settings
    barred = case.delta_f_obstacle or not case.plasma.fit_for_delta_f.all(axis=1).any()
    if settings.delta_f or barred or not radians_a_step(case) or is_uniform(case):
        return []
    if not 1e-12 < (share := seeded_field(case) / (field_noise(case) or np.inf)) < 1:
        return []
    return [
        f"the seeded wave's field is {share:.2g} of the noise of independent particles: "
        "particles.delta_f = true would take most of that noise out"
    ]


def _unused_inputs(case: Case) -> list[str]:
    used = case.plasma.formulas.inputs(*case.plasma.formulas)
    return [
        f"uncertain.{name} is in no formula, and still "
        + ("adds to" if case.chaos.is_regression else "multiplies")
        + " the cost"
        for name in case.settings.uncertain
        if name not in used
    ]


def _few_points(case: Case) -> list[str]:
    nodes, terms = case.chaos.nodes, case.chaos.modes
    if not case.chaos.is_regression or nodes >= 1.5 * terms:
        return []
    return [
        f"chaos.points = {nodes} is few for {terms} terms: the fit will magnify noise, and its "
        f"leave-one-out error will be unreliable; the default is {POINTS_A_TERM * terms}"
    ]
