"""From a case file to a frozen, validated `Case`."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.expansion import build_chaos, regression_instead
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.box import Box
from sgmpi.case.physics.collision_rates import CollisionRates
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.plasma import MOST_VALUES, InitialPlasma
from sgmpi.case.reading.files import locate_case, parse_toml, read_text
from sgmpi.case.reading.overrides import override
from sgmpi.case.schedule import Schedule
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.validation import resolved_toml, validate
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Case:
    """A case that is fit to run. `load_case` makes one; `name` and `toml` are public."""

    source: str  # for messages
    name: str  # the file's, less its ending
    toml: str = field(repr=False)  # with every default filled in
    notes: tuple[str, ...] = field(repr=False)  # where the file was not taken to the letter
    settings: Settings = field(repr=False)
    mesh: Mesh = field(repr=False)  # of the mean box
    box: Box = field(repr=False)
    chaos: Chaos = field(repr=False)
    plasma: InitialPlasma = field(repr=False)
    applied: AppliedFields = field(repr=False)
    collisions: CollisionRates = field(repr=False)
    schedule: Schedule = field(repr=False)

    @property
    def delta_f_obstacle(self) -> str | None:
        """Why delta-f cannot be used, if it cannot."""
        needs = "needs each particle to keep its phase-space density, which"
        nodes, modes = self.chaos.nodes, self.chaos.modes
        if self.collisions.operator:
            return f"{needs} collisions change; turn off one or the other"
        total = self.settings.chaos.basis == "total-degree"
        remedy = 'set chaos.basis = "tensor", and ' * total + "leave chaos.nodes at order + 1"
        projection = f"the projection of {nodes} nodes onto {modes} modes changes"
        return f"{needs} {projection}; {remedy}" if not self.chaos.nodal else None


def _build(
    source: str,
    name: str,
    document: Mapping[str, Any],
    notes: list[str],
    design: np.ndarray | None = None,
    *,
    stored: bool = False,
) -> Case:
    settings = validate(document)
    chaos, cells = build_chaos(settings, design), settings.domain.topology.cells
    if cells * chaos.nodes > MOST_VALUES:
        nodes = f", times the {chaos.nodes} nodes," * (chaos.nodes > 1)
        raise InputError(
            f"domain.cells: the {cells:,} cells{nodes} may be at most 1e8, since every rank "
            f"holds them all in memory; lower that{' or chaos.order' * (chaos.nodes > 1)}"
            + regression_instead(settings, chaos.nodes)
        )
    box = Box(settings.domain, chaos, settings.user_units)
    schedule = Schedule(settings.time, settings.output, settings.user_units)
    formulas = Formulas(settings, chaos, box)
    applied = AppliedFields(settings, formulas, schedule)
    if not stored:  # a run that a formula stopped must still have a result that opens
        applied.check_later_times()
    collisions = CollisionRates(settings, formulas)
    plasma = InitialPlasma(settings, formulas, applied)
    toml, notes = resolved_toml(settings, document), notes + plasma.narrow_features()
    told = (*notes, *applied.notes, *schedule.notes)
    parts = box.mesh, box, chaos, plasma, applied, collisions, schedule
    case = Case(source, name, toml, told, settings, *parts)
    if settings.delta_f and case.delta_f_obstacle:
        raise InputError(f"particles.delta_f: {case.delta_f_obstacle}")
    return case


def stored_case(toml: str, design: np.ndarray | None) -> Case:
    """As a result holds it, on the nodes that its run had."""
    with np.errstate(all="ignore"):
        return _build("case", "case", parse_toml(toml), [], design, stored=True)


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read a case from a file, the name of a shipped case, or a dict laid out like a file.

    `overrides` maps dotted keys to values, as in `{"particles.count": 1e7}`.
    Raises `InputError`, naming the key and the cause.
    """
    label = "case" if isinstance(source, Mapping) else os.fspath(source)
    notes: list[str] = []
    try:
        if isinstance(source, Mapping):
            document, name = copy.deepcopy(dict(source)), "case"
        else:
            path = locate_case(Path(source))
            text, notes = read_text(path)
            document, name = parse_toml(text), path.stem
        for key, value in (overrides or {}).items():
            override(document, key, copy.deepcopy(value))
        with np.errstate(all="ignore"):  # what is not finite is found and named
            return _build(label, name, document, notes)
    except InputError as error:
        # A guess at the encoding may be the real cause.
        raise type(error)("; ".join([f"{label}: {error}", *notes])) from None
