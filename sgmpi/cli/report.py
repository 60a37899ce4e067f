"""What is printed before and after a run."""

import textwrap
from collections.abc import Callable, Iterable

import numpy as np

from sgmpi.analysis.quality.advice import advice, inputs_without_spread, notes
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.scales import particles_of
from sgmpi.case import Case
from sgmpi.case.expansion import regression_instead
from sgmpi.cluster.timer import PHASES
from sgmpi.mesh import Mesh
from sgmpi.output.diagnostics import catalogue
from sgmpi.output.storage.layout import result_bytes, snapshot_bytes
from sgmpi.resources import rank_bytes, state_bytes
from sgmpi.text import listed, plural, printable, size_text

Rows = list[tuple[str, str]]


def show(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        print(f"{label:13}{textwrap.indent(printable(text), ' ' * 13).lstrip()}")


def _mesh(mesh: Mesh) -> str:
    kinds = [axis.boundaries.low.particles.value for axis in mesh.axes]
    if len(set(kinds)) > 1:
        return f"{_cells(mesh)}, {', '.join(map('{} in {}'.format, kinds, mesh.names))}"
    return f"{_cells(mesh)}, {kinds[0]}"


def _cells(mesh: Mesh) -> str:
    sides = " x ".join(f"{cells:,}" for cells in mesh.shape)
    return f"{sides} cell{'s' * (mesh.cells > 1)}"


def _span(values: np.ndarray, write: Callable[[float, str], str] = format, digits: int = 4) -> str:
    """Over the nodes."""
    ends = values.min(), values.max()
    return " to ".join(dict.fromkeys(write(end + 0, f".{digits}g") for end in ends))


def _plasma(case: Case) -> Rows:
    """What it has beyond Maxwellian electrons in a fixed box."""
    settings, box, applied, rows = case.settings, case.box, case.applied, []
    if settings.units:
        units = settings.units.si
        length, frequency = units.debye_length, units.plasma_frequency
        sides = " x ".join(f"{axis.length * length:.4g}" for axis in case.mesh.axes)
        duration = case.schedule.steps * case.schedule.dt / frequency
        lines = f"at {units.density:.4g} m^-3 and {units.temperature:.4g} eV, the Debye length is "
        lines += f"{length:.4g} m\nthe plasma frequency is {frequency:.4g} rad/s, or "
        lines += (
            f"{frequency / (2 * np.pi):.4g} Hz\nthe {'mean ' * bool(box.inputs)}box is {sides} m"
        )
        rows += [("units", f"{lines}, and the run lasts {duration:.4g} s")]
    if box.inputs:
        spans = [_span(lengths, settings.user_units.length) for lengths in box.length]
        lengths = ", ".join(map("{} along {}".format, spans, case.mesh.names))
        rows += [("box", f"{lengths}; profiles are at equal shares of it")]
    if settings.species:
        each = [
            f"{s.name}: charge {_span(s.charge)}, mass {_span(s.mass)}, "
            f"{plural(particles_of(case, s), 'particle')}"
            for s in case.plasma.species
        ]
        fixed = case.plasma.fixed_charge_on(case.plasma.surveyed)
        if abs(fixed).max() > 1e-9 * case.plasma.highest_density:
            each += [
                f"fixed background: charge density {_span(fixed, settings.user_units.charge_density)}"
            ]
        rows += [("species", "\n".join(each))]
    magnetic = [_span(part, settings.user_units.magnetic_field) for part in applied.magnetic.T]
    fields = [f"magnetic [{', '.join(magnetic)}]"] * applied.magnetised
    fields += ["electric"] * bool(applied.electric)
    fields += ["wall potentials that change with time"] * applied.walls_vary
    return rows + [("applied", "; ".join(fields))] * bool(fields)


def _collisions(case: Case) -> str:
    rates = case.collisions
    frequency = f"at frequency {_span(rates.frequency, case.settings.user_units.rate, digits=3)}"
    operator = case.settings.collisions.declared
    words = [f"{operator.title} {frequency}"]
    if operator.scheme:
        words.append(operator.scheme)
    if operator.binary:
        words.append(f"with exponent {_span(rates.exponent)}")
    return ", ".join(words)


def _wrapped(items: list[str]) -> str:
    return ",\n".join(", ".join(items[start : start + 3]) for start in range(0, len(items), 3))


def _nodes(case: Case) -> str:
    chaos = case.chaos
    if chaos.is_regression:
        return f"{chaos.nodes:,} for a regression on {chaos.modes:,} terms"
    grid = f"{plural(chaos.nodes, 'Gauss node')}, {plural(chaos.modes, 'mode')}"
    return grid + regression_instead(case.settings, chaos.nodes) * (chaos.nodes > 200)


def describe(case: Case, ranks: int) -> Rows:
    settings, chaos, schedule = case.settings, case.chaos, case.schedule
    domain, particles = settings.domain, settings.particles
    inputs = [
        f"{each.name} ({settings.uncertain[each.name].distribution}, order {each.order})"
        for each in chaos.inputs
    ]
    rows = [
        ("case", case.source + (f": {settings.title}" if settings.title else "")),
        ("inputs", _wrapped(inputs) or "none, so this is one deterministic run"),
        ("nodes", _nodes(case)),
        ("mesh", _mesh(case.mesh)),
        *_plasma(case),
    ]
    if settings.kinetic:
        kind = f"{particles.shape}, {particles.loading} loading" + ", delta-f" * settings.delta_f
        copies = f" in each of {settings.replicas} replicas" * (settings.replicas > 1)
        rows += [("particles", f"{particles.count:,}{copies}, {kind}")]
        rows += [("collisions", _collisions(case))] if case.collisions.operator else []
    else:
        gamma = 1 + 2 / domain.velocity_dimensions
        rows += [("fluid", f"Euler-Poisson by {settings.fluid.scheme}, gamma = {gamma:.3g}")]
    step = settings.user_units.time(schedule.dt)
    end = settings.user_units.time(schedule.steps * schedule.dt)
    return [
        *rows,
        (
            "steps",
            f"{schedule.steps:,} of {step}, to t = {end}",
        ),
        ("ranks", f"{ranks:,}"),
        ("memory", f"{size_text(rank_bytes(case, ranks))} a rank"),
        ("snapshots", f"{len(schedule.snapshots):,}, of {size_text(snapshot_bytes(case))} each"),
        (
            "output size",
            f"{size_text(result_bytes(case))}; a checkpoint takes {size_text(state_bytes(case))}",
        ),
    ]


def remarks(case: Case) -> Rows:
    return [("note", note) for note in notes(case)] + [("advice", each) for each in advice(case)]


def _order(verdict: Verdict) -> str:
    if verdict.distrust:
        return "not judged, since the run is unsound"
    lines = verdict.order or [f"enough throughout for the {listed(verdict.judged)}"]
    if (error := verdict.leave_one_out) is not None:
        lines += [f"over the run, the field's leave-one-out error is {error:.2%} of its variance"]
    return "\n".join(lines)


def summarise(verdict: Verdict) -> Rows:
    case, attributes = verdict.case, verdict.file.attrs
    errors = {name: f"{error:.1e}" for name, error in verdict.conservation.items()}
    formulas = case.plasma.formulas
    if not case.mesh.periodic:
        errors["momentum"] += " (walls push back)"
    elif case.applied.electric or case.applied.magnetised:
        errors["momentum"] += " (the applied field pushes)"
    elif formulas.axes(*formulas.entries("field.background")):
        errors["momentum"] += " (uneven ions push back)"
    elif case.settings.delta_f:
        errors["momentum"] += " (not exact with delta-f)"
    if verdict.work is not None:
        errors["energy"] += " (counting the work)"
    elif case.settings.biased:
        errors["energy"] += " (walls do work)"
    rows = [("WARNING", alarm) for alarm in verdict.alarms]
    rows += [("conservation", ", ".join(f"{name} {error}" for name, error in errors.items()))]
    if verdict.work is not None:
        doers = ["the applied field"] * bool(case.applied.electric)
        doers += ["the walls"] * case.settings.biased
        amount = _span(verdict.work)
        if case.settings.units:
            unit = catalogue.describe("work").in_si(case.settings)
            amount = f"{_span(verdict.work * unit.size)} {unit.symbol}"
        rows += [("work", f"{amount} in all, by {listed(doers)}")]
    if case.chaos.inputs:
        rows += [("order", _order(verdict))]
    rows += [("delta-f", verdict.fading)] if verdict.fading else []
    rows += [("noise", verdict.noise.text)] if verdict.noise else []
    rows += [("note", note) for note in verdict.notes + inputs_without_spread(case)]

    spent = {phase: attributes[f"seconds_{phase}"] for phase in PHASES}
    phases = ", ".join(f"{phase} {time:.2f}" for phase, time in spent.items() if time > 0)
    rows += [("time", f"{attributes['seconds_total']:.2f} s: {phases}")]
    if case.settings.kinetic and attributes["steps_timed"]:
        work = attributes["steps_timed"] * case.settings.particles.count / attributes["ranks"]
        each = 1e9 * attributes["seconds_stepping"] / (work * case.settings.replicas)
        rows += [("speed", f"{each:.1f} ns a particle and step on each rank, for all nodes")]
    return rows
