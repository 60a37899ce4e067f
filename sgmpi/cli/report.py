"""The header that is printed before a run, and the summary that is printed after it."""

import math
import textwrap
from collections.abc import Callable, Iterable

import numpy as np

from sgmpi.analysis.caveats import unseen_by_errors
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.analysis.quality.case_notes import inputs_without_spread
from sgmpi.analysis.quality.savings import faster_settings
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.quality.window import window_text
from sgmpi.analysis.scales import particles_of
from sgmpi.case import Case
from sgmpi.case.expansion import regression_instead
from sgmpi.case.physics.species import Species
from sgmpi.case.units import Units
from sgmpi.cli import gas_report, open_report
from sgmpi.cluster.timer import PHASES
from sgmpi.footprint import checkpoint_bytes
from sgmpi.mesh import Mesh
from sgmpi.output.diagnostics import catalogue
from sgmpi.output.diagnostics.names import SEEDS
from sgmpi.output.storage.layout import result_bytes, snapshot_bytes
from sgmpi.particles.grouping import groups_for
from sgmpi.resources import rank_bytes, shared_bytes
from sgmpi.text import listed, percentage, plural, printable, size_text

Rows = list[tuple[str, str]]  # each a label, and a text that may have several lines

_LABEL_WIDTH = 13
_INPUTS_PER_LINE = 3
_MANY_NODES = 200  # Beyond so many Gauss nodes, the header offers a regression.


def show(rows: Iterable[tuple[str, str]]) -> None:
    """Print rows in two columns, the labels and their texts."""
    for label, text in rows:
        indented = textwrap.indent(printable(text), " " * _LABEL_WIDTH)
        print(f"{label:{_LABEL_WIDTH}}{indented.lstrip()}")


def describe(case: Case, ranks: int) -> Rows:
    """Return the header: what a case is, and what it needs when it runs on so many ranks."""
    settings, schedule = case.settings, case.schedule
    step = settings.user_units.time(schedule.dt)
    end = settings.user_units.time(schedule.steps * schedule.dt)
    checkpoint = size_text(checkpoint_bytes(case))
    return [
        ("case", f"{case.source}: {settings.title}" if settings.title else case.source),
        ("inputs", _inputs(case)),
        *_data_rows(case),
        ("nodes", _nodes(case)),
        ("mesh", _mesh(case.mesh)),
        *_plasma_rows(case),
        *open_report.header_rows(case),
        *gas_report.header_rows(case, _span),
        *_model_rows(case),
        ("steps", f"{schedule.steps:,} of {step}, to t = {end}"),
        *([("averages", window_text(case))] if case.averaging else []),
        ("ranks", _ranks(case, ranks)),
        ("memory", _memory(case, ranks)),
        ("snapshots", f"{len(schedule.snapshots):,}, of {size_text(snapshot_bytes(case))} each"),
        ("output size", f"{size_text(result_bytes(case))}; a checkpoint takes {checkpoint}"),
    ]


def remarks(case: Case, ranks: int) -> Rows:
    """Return the notes and the advice that follow the header, and any keys that would save time."""
    lines = {"note": notes(case), "advice": advice(case), "faster": faster_settings(case, ranks)}
    return [(label, line) for label in lines for line in lines[label]]


def summarise(verdict: Verdict) -> Rows:
    """Return the summary of a run: its warnings, its errors and the time that it took."""
    return findings(verdict) + _timing_rows(verdict)


def findings(verdict: Verdict) -> Rows:
    """Return a result's warnings and its errors."""
    case = verdict.case
    rows = [("WARNING", alarm) for alarm in verdict.alarms]
    if case.settings.open:
        errors = ", ".join(f"{name} {error:.1e}" for name, error in verdict.conservation.items())
        rows.append(("balance", f"the relative errors are: {errors}"))
        rows += open_report.summary_rows(verdict, _span) + gas_report.summary_rows(verdict, _span)
    else:
        rows.append(("conservation", _conservation(verdict)))
    if verdict.work is not None and not case.settings.open:
        rows.append(("work", _work(case, verdict.work)))
    if case.chaos.inputs:
        rows.append(("order", _order(verdict)))
    if verdict.fading:
        rows.append(("delta-f", verdict.fading))
    if verdict.settling:
        rows.append(("averages", verdict.settling))
    if verdict.noise:
        rows.append(("noise", verdict.noise))
    if verdict.accuracies:
        rows.append(("errors", _errors(verdict)))
    rows += [
        ("note", note) for note in verdict.thinning + verdict.notes + inputs_without_spread(case)
    ]
    warnings = verdict.energy_drift + verdict.poor_statistics + verdict.unsettled
    warnings += [] if verdict.distrust or verdict.energy_drift else verdict.became
    return rows + [("warning", line) for line in warnings]


def _span(values: np.ndarray, write: Callable[[float, str], str] = format, digits: int = 4) -> str:
    """Return the range of some values as "1 to 2", or as "1" if its ends look the same.

    `write` turns a number and a format into text, as the methods of `UserUnits` do.
    """
    # Adding 0 turns -0.0 into 0.0.
    ends = (write(end + 0, f".{digits}g") for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _counts(counts: Iterable[int], noun: str) -> str:
    """Return the range of some counts with their noun, as in "42 or 43 ranks"."""
    least, *_, most = sorted(2 * list(counts))
    if least == most:
        return plural(most, noun)
    return f"{least:,} {'or' if most == least + 1 else 'to'} {plural(most, noun)}"


def _ranks(case: Case, ranks: int) -> str:
    groups, wanted = groups_for(case, ranks), case.settings.parallel.groups
    text = f"{ranks:,}"
    if len(groups) > 1:
        held = _counts((len(each.nodes) for each in groups), "node")
        if case.settings.replicas > 1:
            held += f" of {_counts((len(each.replicas) for each in groups), 'replica')}"
        sizes = _counts((len(each.ranks) for each in groups), "rank")
        text += f", in {len(groups):,} groups; each has {sizes} and {held}"
    elif ranks > 1 and case.settings.kinetic:
        text += ", in one group"
    if wanted != "auto" and wanted > ranks:
        text += f"; parallel.groups asks for {wanted:,}, but each group needs a rank"
    return text


def _memory(case: Case, ranks: int) -> str:
    text = f"{size_text(rank_bytes(case, ranks))} a rank"
    if ranks == 1:
        return text
    return f"{text}, of which ranks on one machine share {size_text(shared_bytes(case, ranks))}"


def _inputs(case: Case) -> str:
    settings = case.settings
    orders = {settings.input_entries[each.name]: each.order for each in case.chaos.inputs}
    inputs = [
        f"{name} ({settings.uncertain[name].distribution}, order {order})"
        for name, order in orders.items()
    ]
    if not inputs:
        return "none, so this is one deterministic run"
    starts = range(0, len(inputs), _INPUTS_PER_LINE)
    return ",\n".join(", ".join(inputs[start : start + _INPUTS_PER_LINE]) for start in starts)


def _data_rows(case: Case) -> Rows:
    """Return a row on each Gaussian process, each law from data, and each table."""
    settings, rows = case.settings, []
    for name, entry in settings.uncertain.items():
        source = case.data_files.get(f"uncertain.{name}")
        if entry.terms:
            share = entry.process(name, settings.domain).share
            terms = (
                f"{name}_1 keeps" if entry.terms == 1 else f"{name}_1 to {name}_{entry.terms} keep"
            )
            rows.append(
                ("process", f"{name}: {terms} {math.floor(1000 * share) / 10:g}% of its variance")
            )
        elif entry.distribution == "samples" and entry.values:
            values = entry.values.values
            text = f"{name}: {len(values):,}{f' from {source}' if source else ''}, with mean "
            rows.append(
                ("samples", f"{text}{values.mean():.4g} and standard deviation {values.std():.3g}")
            )
    for name, table in (settings.tables or {}).items():
        source = case.data_files.get(f"tables.{name}")
        text = f"{name}: {len(table.x):,} rows{f' from {source}' if source else ''}"
        rows.append(("table", f"{text}, x = {_span(table.x.values)}, y = {_span(table.y.values)}"))
    return rows


def _nodes(case: Case) -> str:
    chaos = case.chaos
    if chaos.is_regression:
        return f"{chaos.nodes:,} for a regression on {chaos.modes:,} terms"
    text = f"{plural(chaos.nodes, 'Gauss node')}, {plural(chaos.modes, 'mode')}"
    if chaos.nodes > _MANY_NODES:
        text += regression_instead(case.settings, chaos.nodes)
    return text


def _mesh(mesh: Mesh) -> str:
    counts = " x ".join(f"{cells:,}" for cells in mesh.shape)
    cells = f"{counts} cells" if mesh.cells > 1 else f"{counts} cell"
    sides = ({side.particles.value for side in axis.boundaries} for axis in mesh.axes)
    kinds = [
        each.pop() if len(each) == 1 and "by species" not in each else "walls" for each in sides
    ]
    if len(set(kinds)) == 1:
        return f"{cells}, {kinds[0]}"
    each = (f"{kind} in {name}" for kind, name in zip(kinds, mesh.names, strict=True))
    return f"{cells}, {', '.join(each)}"


def _plasma_rows(case: Case) -> Rows:
    """Return a row on each thing that a case has beyond electrons in a fixed box."""
    rows = []
    if case.settings.units:
        rows.append(("units", _units(case, case.settings.units.si)))
    if case.box.inputs:
        lengths = ", ".join(
            f"{_span(at_nodes, case.settings.user_units.length)} along {name}"
            for at_nodes, name in zip(case.box.length, case.mesh.names, strict=True)
        )
        rows.append(("box", f"{lengths}; profiles are at equal shares of it"))
    if case.settings.species:
        rows.append(("species", _species(case)))
    if fields := _applied_fields(case):
        rows.append(("applied", "; ".join(fields)))
    return rows


def _units(case: Case, units: Units) -> str:
    length, frequency = units.debye_length, units.plasma_frequency
    box = "mean box" if case.box.inputs else "box"
    sides = " x ".join(f"{axis.length * length:.4g}" for axis in case.mesh.axes)
    duration = case.schedule.steps * case.schedule.dt / frequency
    return (
        f"at {units.density:.4g} m^-3 and {units.temperature:.4g} eV, "
        f"the Debye length is {length:.4g} m\n"
        f"the plasma frequency is {frequency:.4g} rad/s, or {frequency / (2 * np.pi):.4g} Hz\n"
        f"the {box} is {sides} m, and the run lasts {duration:.4g} s"
    )


def _particles(case: Case, species: Species) -> str:
    if not case.populations:
        return plural(particles_of(case, species), "particle")
    text = (
        f"about {float(f'{particles_of(case, species):.2g}'):,.0f} particles"
        if species.number.any()
        else "none at first"
    )
    subcycle = case.populations.subcycles[case.plasma.species.index(species)]
    return f"{text}, which move once in {subcycle} steps" if subcycle > 1 else text


def _species(case: Case) -> str:
    lines = [
        f"{species.name}: charge {_span(species.charge)}, mass {_span(species.mass)}, "
        f"{_particles(case, species)}"
        for species in case.plasma.species
    ]
    fixed = case.plasma.fixed_charge_on(case.plasma.surveyed)
    if abs(fixed).max() > 1e-9 * case.plasma.highest_density:
        amount = _span(fixed, case.settings.user_units.charge_density)
        lines.append(f"fixed background: charge density {amount}")
    return "\n".join(lines)


def _applied_fields(case: Case) -> list[str]:
    applied = case.applied
    fields = []
    if applied.magnetised:
        write = case.settings.user_units.magnetic_field
        fields.append(f"magnetic [{', '.join(_span(part, write) for part in applied.magnetic.T)}]")
    if applied.electric:
        fields.append("electric")
    if applied.walls_vary:
        fields.append("wall potentials that change with time")
    return fields


def _model_rows(case: Case) -> Rows:
    """Return the rows on the particles and their collisions, or the row on the fluid."""
    settings = case.settings
    if not settings.kinetic:
        gamma = 1 + 2 / settings.domain.velocity_dimensions
        return [("fluid", f"Euler-Poisson by {settings.fluid.scheme}, gamma = {gamma:.3g}")]
    text = f"{settings.particles.count:,}"
    if settings.open:
        text = f"about {text} at each node, and at most twice that"
    if settings.replicas > 1:
        text += f" in each of {settings.replicas} replicas"
    text += f", {settings.particles.shape}, {settings.particles.loading} loading"
    if settings.delta_f:
        text += ", delta-f"
    if settings.single_precision:
        text += ", single precision"
    rows = [("particles", text)]
    if case.collisions.operator:
        rows.append(("collisions", _collisions(case)))
    return rows


def _collisions(case: Case) -> str:
    operator = case.settings.collisions.declared
    frequency = _span(case.collisions.frequency, case.settings.user_units.rate, digits=3)
    words = [f"{operator.title} at frequency {frequency}"]
    if operator.scheme:
        words.append(operator.scheme)
    if operator.binary:
        words.append(f"with exponent {_span(case.collisions.exponent)}")
    return ", ".join(words)


def _conservation(verdict: Verdict) -> str:
    """Return the conservation errors, each with the reason why it need not be small, if any."""
    case = verdict.case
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
    return ", ".join(f"{name} {error}" for name, error in errors.items())


def _work(case: Case, work: np.ndarray) -> str:
    amount = _span(work)
    if case.settings.units:
        unit = catalogue.describe("work").in_si(case.settings)
        amount = f"{_span(work * unit.size)} {unit.symbol}"
    sources = []
    if case.applied.electric:
        sources.append("the applied field")
    if case.settings.biased:
        sources.append("the walls")
    return f"{amount} in all, by {listed(sources)}"


def _order(verdict: Verdict) -> str:
    if verdict.distrust:
        return "not judged, since the run is unsound"
    lines = verdict.order or [f"enough throughout for the {listed(verdict.judged)}"]
    error = verdict.leave_one_out
    if error is not None:
        lines += [f"over the run, the field's leave-one-out error is {error:.2%} of its variance"]
    return "\n".join(lines)


def _errors(verdict: Verdict) -> str:
    """Return a table of the main quantities' relative errors, and how best to lower them."""
    case = verdict.case
    span = "relative, over the box" if verdict.by_averages else "relative, over the run"
    table = [(span, "mean", "spread" if case.chaos.inputs else "", "")]
    for each in verdict.accuracies:
        spread = percentage(each.spread_error) if each.spread and case.chaos.inputs else ""
        remark = "mostly noise" if each.mostly_noise else ""
        table.append((each.name, percentage(float(each.mean.total)), spread, remark))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        f"{name:{widths[0]}}   {mean:>{widths[1]}}   {spread:>{widths[2]}}   {remark}".rstrip()
        for name, mean, spread, remark in table
    ]
    noisy = case.settings.kinetic and case.settings.replicas == 1
    lines.append(f"they leave out {listed(unseen_by_errors(case.chaos, noisy=noisy))}")
    if verdict.best_change:
        by_seeds = SEEDS in verdict.file.attrs and "replicas" in verdict.best_change
        lines.append(verdict.best_change + ("; more seeds give those too" if by_seeds else ""))
    return "\n".join(lines)


def _timing_rows(verdict: Verdict) -> Rows:
    settings, attributes = verdict.case.settings, verdict.file.attrs
    spent = {phase: attributes[f"seconds_{phase}"] for phase in PHASES}
    phases = ", ".join(f"{phase} {time:.2f}" for phase, time in spent.items() if time > 0)
    rows = [("time", f"{attributes['seconds_total']:.2f} s: {phases}")]
    if settings.kinetic and attributes["steps_timed"]:
        pushes = attributes["steps_timed"] * settings.particles.count / attributes["ranks"]
        each = 1e9 * attributes["seconds_stepping"] / (pushes * settings.replicas)
        rows.append(("speed", f"{each:.1f} ns a particle and step on each rank, for all nodes"))
    return rows
