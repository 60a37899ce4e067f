"""What is printed before and after a run."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

from sgmpi.analysis import verdicts
from sgmpi.case import Case
from sgmpi.case.advice import advice
from sgmpi.cluster.timer import PHASES
from sgmpi.output import hdf5
from sgmpi.output.layout import result_bytes
from sgmpi.resources import PROCESS_BYTES, array_bytes, state_bytes
from sgmpi.text import plural, size_text

Rows = list[tuple[str, str]]


def show(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        print(f"{label:13}{textwrap.indent(text, ' ' * 13).lstrip()}")


def describe(case: Case, ranks: int) -> Rows:
    settings, chaos, schedule = case.settings, case.chaos, case.schedule
    domain, particles = settings.domain, settings.particles
    inputs = [
        f"{each.name} ({settings.uncertain[each.name].distribution}, order {each.order})"
        for each in chaos.inputs
    ]
    rows = [
        ("case", case.source + (f": {settings.title}" if settings.title else "")),
        ("inputs", ", ".join(inputs) or "none, so this is one deterministic run"),
        ("nodes", f"{plural(chaos.nodes, 'Gauss node')}, {plural(chaos.modes, 'mode')}"),
        ("mesh", f"{plural(domain.cells, 'cell')}, {domain.boundary}"),
    ]
    if settings.kinetic:
        rows += [
            ("particles", f"{particles.count:,}, {particles.shape}, {particles.loading} loading")
        ]
        low, high = case.plasma.frequency.min(), case.plasma.frequency.max()
        if high > 0:
            rate = f"{low:.3g}" + f" to {high:.3g}" * bool(high > low)
            rows += [("collisions", f"BGK at frequency {rate}, {settings.collisions.scheme}")]
    else:
        gamma = 1 + 2 / domain.velocity_dimensions
        rows += [("fluid", f"Euler-Poisson by {settings.fluid.scheme}, gamma = {gamma:.3g}")]
    return [
        *rows,
        (
            "steps",
            f"{schedule.steps:,} of {schedule.dt:g}, to t = {schedule.steps * schedule.dt:g}",
        ),
        ("ranks", f"{ranks:,}"),
        ("memory", f"{size_text(array_bytes(case, ranks) + PROCESS_BYTES)} a rank"),
        (
            "output size",
            f"{size_text(result_bytes(case))}; a checkpoint takes {size_text(state_bytes(case))}",
        ),
    ]


def remarks(case: Case) -> Rows:
    notes, plasma, settings = list(case.notes), case.plasma, case.settings
    charged = settings.field.solver != "none" and not case.mesh.walls
    if charged and abs(plasma.net_charge) > 1e-6 * plasma.highest_density:
        notes.append(
            "the plasma is not neutral: on a periodic domain the mean of density - background, "
            f"up to {plasma.net_charge:.3g}, is removed"
        )
    return [("note", note) for note in notes] + [("advice", each) for each in advice(case)]


def _order(case: Case, limits: dict[str, float]) -> str:
    lines = []
    for each in case.chaos.inputs:
        if each.name in limits:
            lines.append(
                f"{each.order} stops being enough for {each.name} at t = {limits[each.name]:.3g}: "
                f"its highest degree then holds over {verdicts.MOST_SHARE:.0%} of the field's "
                "variance.\nRaise its order, or particles.count if the signal has sunk into noise."
            )
        elif each.order < 2:
            lines.append(f"{each.order} is too low to be judged for {each.name}")
    return "\n".join(lines) or "enough throughout"


def summarise(case: Case, path: Path) -> Rows:
    with hdf5.open_alone(path) as file:
        attributes = dict(file.attrs)
        reached = (attributes["steps_done"] + 0.5) * case.schedule.dt
        count = int((file["history/time"][:] < reached).sum())
        history = {
            name: data[..., :count] if name.endswith("_share") else data[:count]
            for name, data in file["history"].items()
            if "_sobol_" not in name
        }
        outside = file["phase_space/outside"][:] if case.settings.kinetic else []

    errors = {name: f"{e.max():.1e}" for name, e in verdicts.conservation_errors(history).items()}
    plasma = case.plasma
    if case.mesh.walls:
        errors["momentum"] += " (walls push back)"
        errors["energy"] += " (walls do work)" * bool(
            (plasma.potential[:, 0] != plasma.potential[:, 1]).any()
        )
    elif "x" in case.settings.field.background.variables:
        errors["momentum"] += " (uneven ions push back)"
    rows = [("conservation", ", ".join(f"{name} {error}" for name, error in errors.items()))]
    if case.chaos.inputs:
        rows += [("order", _order(case, verdicts.order_limits(history, case.chaos)))]
    if lost := [share for share in outside if share > 0]:
        low, high = plasma.velocity_window
        window = f"the phase-space window, {low:g} to {high:g}; output.velocity widens it"
        rows += [("note", f"up to {100 * max(lost):.2g}% of the particles fall outside {window}")]

    spent = {phase: attributes[f"seconds_{phase}"] for phase in PHASES}
    phases = ", ".join(f"{phase} {time:.2f}" for phase, time in spent.items() if time > 0)
    rows += [("time", f"{attributes['seconds_total']:.2f} s: {phases}")]
    if case.settings.kinetic and attributes["steps_timed"]:
        work = attributes["steps_timed"] * case.settings.particles.count / attributes["ranks"]
        each = 1e9 * attributes["seconds_stepping"] / work
        rows += [("speed", f"{each:.1f} ns a particle and step on each rank, for all nodes")]
    return rows
