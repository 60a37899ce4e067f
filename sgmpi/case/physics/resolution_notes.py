"""The note on an applied field that the mesh or the time step does not resolve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.case.formulas.abrupt_changes import GridAxis
from sgmpi.case.formulas.sampling_errors import Kind, Unresolved
from sgmpi.case.schedule import MOST_STEPS
from sgmpi.case.units import UserUnits
from sgmpi.text import listed

_CELLS_ACROSS = 10  # a feature; with these even a square pulse has its integral right to a tenth
_MOST_CELLS_ALONG, _MOST_CELLS = 10**6, 10**8  # along one axis, and in all
_NARROWEST = 1e-12  # cells; a narrower feature cannot be measured


class Finding(NamedTuple):
    """A feature, the axis that does not resolve it, and its place as a message gives it."""

    feature: Unresolved
    axis: GridAxis
    place: str


def resolution_note(key: str, findings: Sequence[Finding], units: UserUnits) -> str:
    """Return one note on a key: where it is not resolved, how wrong that is, and what would do."""
    for finding in findings:
        if finding.feature.kind is Kind.NOT_FINITE:
            return (
                f"{key}: is not finite near {finding.place}. The run takes it only at "
                f"{_samples(finding.axis)}, so the field that it applies there depends on where "
                "those fall. Make the formula finite"
            )
    first, *others = findings
    note = f"{key}: {_fault(first, units)}. "
    if others:
        note += f"It is also too fine in {listed([each.axis.name for each in others])}. "
    return note + _remedy(findings, units)


def _samples(axis: GridAxis) -> str:
    return "the middles of the steps" if axis.is_time else "the centres of the cells"


def _fault(finding: Finding, units: UserUnits) -> str:
    """Return what the feature is, and what the run makes of it."""
    feature, axis, place = finding
    spacing = axis.spacing[feature.node]
    write = units.time if axis.is_time else units.length
    if axis.is_time:
        grid = f"time.step is {write(spacing, '.3g')}"
    else:
        grid = f"cells are {write(spacing, '.3g')} wide along {axis.name}"

    if feature.kind is Kind.WAVE:
        return (
            f"repeats about every {write(feature.period * spacing, '.2g')} near {place}, but "
            f"{grid}, so {_samples(axis)} give it with an error of {feature.share:.0%}"
        )
    if feature.width < _NARROWEST:
        return f"has a spike of no width near {place}, which one of {_samples(axis)} falls on"
    width = write(feature.width * spacing, ".2g")
    pulse = f"a pulse about {width} long" if axis.is_time else f"a feature about {width} wide"
    if feature.share < 0.1:  # the share is measured only to a few percent
        effect = "miss it"
    elif feature.share < 2:
        effect = f"give it {feature.share:.0%} of its strength"
    else:
        effect = f"give it {feature.share:.3g} times its strength"
    return f"has {pulse} near {place}, but {grid}, so {_samples(axis)} {effect}"


def _remedy(findings: Sequence[Finding], units: UserUnits) -> str:
    """Return the cells and the step that resolve these features, if a case may have so many."""
    settings, all_cells, possible = [], 1, True
    for feature, axis, _ in findings:
        refinement = _CELLS_ACROSS / max(feature.width, _NARROWEST)
        if axis.is_time:
            step = units.time(axis.spacing[feature.node] / refinement, ".2g")
            shorter = " in a shorter run" if axis.cells * refinement > MOST_STEPS else ""
            settings.append(f"a time.step of about {step}{shorter}")
            possible &= refinement < MOST_STEPS
        else:
            cells = math.ceil(float(f"{axis.cells * refinement:.2g}"))
            settings.append(f"about {cells:,} domain.cells along {axis.name}")
            all_cells *= cells
            possible &= cells <= _MOST_CELLS_ALONG and all_cells <= _MOST_CELLS
    if not possible:
        return "No run can be fine enough for that, so widen the feature"
    return f"To resolve it, use {listed(settings)}"
