"""What can be said of a case before it runs: it will, but perhaps not well."""

import numpy as np

from sgmpi.analysis.scales import field_noise, is_uniform, seeded_field
from sgmpi.case import Case
from sgmpi.case.vocabulary import SCALING
from sgmpi.particles.partition import Partition
from sgmpi.text import plural

_ENOUGH = 100  # particles in a cell
_HUGE = 1e6  # a density that was probably given in SI or cgs units


def notes(case: Case) -> list[str]:
    """Where the case is not taken to the letter."""
    found, plasma, particles = list(case.notes), case.plasma, case.settings.particles
    charged = case.settings.field.solver != "none" and not case.mesh.walls
    if charged and abs(plasma.net_charge) > 1e-6 * plasma.highest_density:
        found.append(
            "the plasma is not neutral: on a periodic domain the mean of density - background, "
            f"up to {plasma.net_charge:.3g}, is removed"
        )
    for reason, where in plasma.unfit_for_delta_f.items() if case.settings.delta_f else ():
        found += [
            f"plasma[{j}] {reason} somewhere, so delta-f would be biased: it runs without"
            + " at some nodes" * (not nodes.all())
            for j, nodes in enumerate(where)
            if nodes.any()
        ]
    if not case.settings.kinetic and (particles.delta_f or particles.replicas > 1):
        found.append("a fluid has no particle noise, so delta-f and replicas are left out")
    return found


def advice(case: Case) -> list[str]:
    found = _unused_inputs(case) + unresolved_scales(case)
    if not case.settings.kinetic:
        return found
    found += _few_particles(case) + _faint_wave(case)
    stiffness = case.plasma.frequency.max() * case.schedule.dt
    crowded = (case.settings.particles.count or 0) >= _ENOUGH * case.mesh.cells
    if case.settings.collisions.scheme == "classic" and stiffness >= 1 and crowded:
        found.append(
            f"the collision frequency times the step reaches {stiffness:.3g}, where the classic "
            'scheme is first order: collisions.scheme = "second-order" is more accurate'
        )
    return found


def radians_a_step(case: Case) -> float:
    """Of the fastest plasma oscillation."""
    return (
        case.plasma.highest_density**0.5 * case.schedule.dt * (case.settings.field.solver != "none")
    )


def unresolved_scales(case: Case) -> list[str]:
    """The plasma's own times and lengths that the step or the mesh is too coarse for."""
    plasma, dt, radians = case.plasma, case.schedule.dt, radians_a_step(case)
    axes = {
        n: axis for n, axis in zip(case.mesh.names, case.mesh.axes, strict=True) if axis.cells > 1
    }
    longest = max((axis.length for axis in axes.values()), default=np.inf)
    found = []
    if case.settings.kinetic and radians > 0.5:
        found.append(
            f"time.step is too long for the plasma frequency, {radians / dt:.3g}: their product is "
            f"{radians:.3g}, inaccurate above 0.5 and unstable above 2"
        )
    elif case.settings.kinetic and radians and plasma.speed * dt > 1.5 * longest:
        found.append(
            f"time.step is too long for speeds of up to {plasma.speed:.3g}: particles cross the "
            "whole domain in a step. Speeds are in thermal speeds of a plasma of temperature 1"
        )
    coarse = {
        name: axis.spacing for name, axis in axes.items() if axis.spacing > plasma.debye_length
    }
    if case.settings.kinetic and radians and coarse:
        along = f" along {max(coarse, key=lambda name: coarse[name])}" * (case.mesh.dimensions > 1)
        found.append(
            f"cells are {max(coarse.values()):.3g} wide{along}, more than the Debye length, "
            f"{plasma.debye_length:.3g}, so the mesh may heat the plasma: see domain.cells"
        )
    if plasma.highest_density > _HUGE and (found or radians > 2):
        found.insert(
            0, f"a density of {plasma.highest_density:.3g} may be in the wrong units: {SCALING}"
        )
    return found


def _few_particles(case: Case) -> list[str]:
    plasma, cells, counts = case.plasma, case.mesh.cells, Partition.of(case).counts
    if case.settings.delta_f and plasma.fit_for_delta_f.all():
        return []  # its noise goes by the wave's own size
    too_few = f"below {_ENOUGH} noise hides most effects; raise particles.count"
    if (average := sum(counts) / cells) < _ENOUGH:
        return [f"too few particles a cell, {average:.3g}: {too_few}"]

    nodes, sampling = case.chaos.landmarks(), plasma.surveyed
    expected, filled = np.zeros((2, len(nodes), *sampling.mesh.shape))
    for keys, count in zip(plasma.components, counts, strict=True):
        density = plasma.formulas.on_grid(keys.density, sampling.points)
        alike = plasma.formulas.alike(keys.density)[nodes]
        for node in np.unique(alike):
            n, same = density(node), alike == node
            expected[same] += sampling.cell_average(n) * (count / cells / (n.mean() or 1))
            filled[same] = np.maximum(filled[same], sampling.cell_average(n > 0))
    # A vacuum needs no particles, and nor does the part of a cell that lies in one.
    expected = np.where(filled > 0, expected / np.maximum(filled, 1e-300), np.inf)
    expected = expected.reshape(len(nodes), -1)
    node, cell = np.unravel_index(expected.argmin(), expected.shape)
    if expected[node, cell] >= 0.9 * _ENOUGH:  # a ripple on an even plasma is no thin part
        return []
    empty = round(np.maximum(1 - expected[node], 0).mean() * cells)
    bare = f", so about {plural(empty, 'cell')} will start empty" if empty else ""
    return [
        f"too few particles a cell where the plasma is thinnest, {expected[node, cell]:.3g} at "
        f"{sampling.place(int(cell))}{bare}: {too_few}"
    ]


def _faint_wave(case: Case) -> list[str]:
    settings, plasma = case.settings, case.plasma
    unfit = not plasma.fit_for_delta_f.all(axis=1).any()
    barred = unfit or plasma.frequency.any() or case.chaos.nodes > case.chaos.modes
    if settings.delta_f or barred or settings.field.solver == "none" or is_uniform(case):
        return []
    if not 1e-12 < (share := seeded_field(case) / field_noise(case)) < 1:
        return []
    return [
        f"the seeded wave's field is {share:.2g} of the noise of independent particles: "
        "particles.delta_f = true would take most of that noise out"
    ]


def _unused_inputs(case: Case) -> list[str]:
    used = set().union(*(formula.variables for formula in case.plasma.formulas.values()))
    return [
        f"uncertain.{name} is in no formula, and still multiplies the cost"
        for name in case.settings.uncertain
        if name not in used
    ]
