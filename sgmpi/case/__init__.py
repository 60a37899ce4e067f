"""From a case file to a frozen, validated `Case`.

Every rank imports this module, but only the root reads a case. So the functions here import the
schema and the readers when they are called.
"""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sgmpi.case.averaging import Averaging
from sgmpi.case.physics.applied_fields import AppliedFields
from sgmpi.case.physics.box import Box
from sgmpi.case.physics.collision_rates import CollisionRates
from sgmpi.case.physics.evaluation import Formulas
from sgmpi.case.physics.gases import Gases
from sgmpi.case.physics.plasma import MOST_VALUES, InitialPlasma
from sgmpi.case.physics.populations import Populations
from sgmpi.case.physics.probes import Probes, locate_probes
from sgmpi.case.schedule import Schedule
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.mesh import Mesh
from sgmpi.text import plural

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings


@dataclass(frozen=True, eq=False)
class Case:
    """A simulation's inputs, checked and ready to run. `load_case` makes one.

    A case cannot be changed. To vary it, call `load_case` again with `overrides`.

    Attributes
    ----------
    name : str
        The name of the case file without its ending, or "case" if it came from a dict. The
        result is written to `NAME.h5` unless another path is given.
    toml : str
        The text of a case file that gives the same case, with every default filled in.

    Notes
    -----
    The other attributes are for the solver's own use, and may change between releases.

    Examples
    --------
    >>> import sgmpi
    >>> case = sgmpi.load_case("landau_linear", {"time.end": 10})
    >>> case.name
    'landau_linear'
    >>> "[domain]" in case.toml
    True
    """

    source: str  # the path or the name that the user gave, for messages
    name: str
    toml: str = field(repr=False)
    data_files: dict[str, str] = field(repr=False)  # the files that were read, by their keys
    notes: tuple[str, ...] = field(repr=False)  # where the run will differ from what was written
    settings: "Settings" = field(repr=False)  # or a plain copy: see broadcast.py
    mesh: Mesh = field(repr=False)  # of the mean box
    box: Box = field(repr=False)
    chaos: Chaos = field(repr=False)
    plasma: InitialPlasma = field(repr=False)
    populations: Populations | None = field(repr=False)  # of an open run
    gases: Gases | None = field(repr=False)
    applied: AppliedFields = field(repr=False)
    collisions: CollisionRates = field(repr=False)
    schedule: Schedule = field(repr=False)
    probes: Probes = field(repr=False)
    averaging: Averaging | None = field(repr=False)

    def seed_of(self, replica: int) -> int:
        """Return the seed of a replica. Each of several has its own, and so its own noise."""
        seed = self.settings.particles.seed
        if self.settings.replicas == 1:
            return seed
        sequence = np.random.SeedSequence(seed, spawn_key=(0, 2, replica))
        return int(sequence.generate_state(1, np.uint64)[0])

    @property
    def delta_f_obstacle(self) -> str | None:
        """The reason that delta-f cannot be used, or None if it can."""
        needs = "needs each particle to keep its phase-space density, which"
        if self.settings.open:
            return f"{needs} is not kept in an open run"
        if self.collisions.operator:
            return f"{needs} collisions change; turn off one or the other"
        return None if self.chaos.nodal else self._projection_obstacle(needs, "changes")

    @property
    def single_precision_obstacle(self) -> str | None:
        """The reason that single precision cannot be used, or None if it can."""
        wraps = "wraps each position into the box, which leaves no polynomial for"
        if not self.chaos.nodal:
            return self._projection_obstacle(wraps, "to work on")
        if self.settings.kept_particles:
            return f"{wraps} output.particles to keep; set that to 0"
        return None

    @property
    def most_groups(self) -> int:
        """The most groups of ranks that can share out the work."""
        if not self.settings.kinetic:
            return 1
        return self.settings.replicas * (self.chaos.nodes if self.chaos.nodal else 1)

    @property
    def groups_obstacle(self) -> str:
        """The reason that there can be no more groups than `most_groups`."""
        if not self.settings.kinetic:
            return "each rank of a fluid already takes nodes of its own"
        replicas = plural(self.settings.replicas, "replica")
        if self.chaos.nodal:
            return (
                f"the run has only {plural(self.chaos.nodes, 'node')} and {replicas} to share out"
            )
        return self._projection_obstacle(f"the run has {replicas}, and", "keeps its nodes together")

    def _projection_obstacle(self, before: str, after: str) -> str:
        return _projection_obstacle(self.settings, self.chaos, before, after)


def _projection_obstacle(settings: "Settings", chaos: Chaos, before: str, after: str) -> str:
    """Return a reason that has the projection between two phrases, and then its remedy."""
    remedy = "leave chaos.nodes at order + 1"
    if settings.chaos.basis == "total-degree":
        remedy = f'set chaos.basis = "tensor", and {remedy}'
    projection = f"the projection of {chaos.nodes} nodes onto {chaos.modes} modes"
    return f"{before} {projection} {after}; {remedy}"


def _check_size(settings: "Settings", chaos: Chaos) -> None:
    """Raise `InputError` if some rank would hold too large an array, however many there are."""
    from sgmpi.case.expansion import regression_instead

    mesh, nodes = settings.domain.topology, chaos.nodes
    cells = f"the {mesh.cells:,} cells"
    if mesh.cells > MOST_VALUES:
        raise InputError(
            f"domain.cells: {cells} may be at most 1e8, since a rank's particles may be in any of "
            "them; lower that"
        )
    if mesh.is_large and chaos.nodal:
        held = max(max(mesh.shape), mesh.cells // mesh.x.cells)
        cells = f"the {held:,} cells of one line or one plane across x"
        cause = "a rank holds those at every node"
    else:
        held, cause = mesh.cells, "a rank holds them all in memory"
        if mesh.is_large:
            cause += ' (chaos.basis = "tensor" with order + 1 nodes would share them out)'
    if held * nodes > MOST_VALUES:
        raise InputError(
            f"domain.cells: {cells}, times the {nodes} nodes, may be at most 1e8, since {cause}; "
            f"lower that or chaos.order{regression_instead(settings, nodes)}"
        )


def _build(
    source: str,
    name: str,
    document: Mapping[str, Any],
    notes: list[str],
    design: np.ndarray | None = None,
    *,
    stored: bool = False,
    data_files: Mapping[str, str] | None = None,
) -> Case:
    """Return the case that a parsed file describes. `notes` are those from reading the file.

    `design` holds the nodes of an earlier regression, and `stored` marks a case from a result.
    `data_files` names the files whose numbers have been put into the document.
    """
    from sgmpi.case.expansion import build_chaos
    from sgmpi.case.physics.table_ends import tables_passed
    from sgmpi.case.schema.validation import resolved_toml, validate

    settings = validate(document)
    chaos = build_chaos(settings, design)
    _check_size(settings, chaos)
    box = Box(settings, chaos, settings.user_units)
    schedule = Schedule(settings.time, settings.output, settings.user_units)
    formulas = Formulas(settings, chaos, box)
    applied = AppliedFields(settings, formulas, schedule)
    if not stored:  # a run that a formula stopped must still have a result that opens
        applied.check_later_times()
    collisions = CollisionRates(settings, formulas)
    if settings.open and not chaos.nodal:
        why = (
            f"{settings.why_open} gives each node a population of its own, which leaves nothing for"
        )
        raise InputError(f"chaos: {_projection_obstacle(settings, chaos, why, 'to work on')}")
    plasma = InitialPlasma(settings, formulas, applied)
    gases = Gases(settings, plasma, applied) if settings.gas else None
    populations = Populations(settings, plasma, applied, schedule, gases) if settings.open else None
    case = Case(
        source=source,
        name=name,
        toml=resolved_toml(settings, document),
        notes=(
            *notes,
            *tables_passed(formulas, schedule.steps * schedule.dt),
            *plasma.narrow_features(),
            *applied.notes,
            *schedule.notes,
        ),
        data_files=dict(data_files or {}),
        settings=settings,
        mesh=box.mesh,
        box=box,
        chaos=chaos,
        plasma=plasma,
        populations=populations,
        gases=gases,
        applied=applied,
        collisions=collisions,
        schedule=schedule,
        probes=locate_probes(settings, formulas),
        averaging=schedule.window
        and Averaging(settings, schedule, formulas, plasma, applied, gases),
    )
    if settings.delta_f and case.delta_f_obstacle:
        raise InputError(f"particles.delta_f: {case.delta_f_obstacle}")
    if settings.single_precision and case.single_precision_obstacle:
        raise InputError(f'particles.precision: "single" {case.single_precision_obstacle}')
    if settings.parallel.groups != "auto" and settings.parallel.groups > case.most_groups:
        limit = f"may be at most {case.most_groups:,}"
        raise InputError(f"parallel.groups: {limit}, since {case.groups_obstacle}")
    return case


def stored_case(toml: str, design: np.ndarray | None) -> Case:
    """Return the case that a result holds.

    `toml` is the result's resolved case. `design` holds the standard nodes that its run used, so
    that a regression does not choose others.
    """
    from sgmpi.case.reading.files import parse_toml

    with np.errstate(all="ignore"):
        return _build("case", "case", parse_toml(toml), [], design, stored=True)


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read a case and check it, without running it.

    Parameters
    ----------
    source : str, path or dict
        The path of a case file, the name of a shipped case (`sgmpi cases` lists them), or a dict
        that is laid out like a case file. The dict is copied, and not changed. Data files are
        looked for beside the case file, or else in the working folder.
    overrides : dict, optional
        Values that replace the file's, under dotted keys such as "particles.count". They work
        as `--set` does on the command line.

    Returns
    -------
    Case
        The case, which `sgmpi.run` and `sgmpi.Simulation` take.

    Raises
    ------
    InputError
        If the case cannot be read or cannot be run. The message names the key and the cause.

    Examples
    --------
    Load a shipped case, with fewer particles and an earlier end:

    >>> import sgmpi
    >>> case = sgmpi.load_case("landau_linear", {"particles.count": 1e5, "time.end": 10})

    Or describe a plasma in Python. Here the size of its ripple is uncertain:

    >>> case = sgmpi.load_case(
    ...     {
    ...         "uncertain": {"a": {"distribution": "uniform", "low": 0.05, "high": 0.15}},
    ...         "domain": {"x": [0, "4*pi"], "cells": 64},
    ...         "plasma": [{"density": "1 + a*cos(x/2)", "temperature": 1}],
    ...         "particles": {"count": 1e5},
    ...         "time": {"step": 0.1, "end": 10},
    ...     }
    ... )
    """
    from sgmpi.case.formulas.inline_data import inline_data
    from sgmpi.case.reading.files import locate_case, parse_toml, read_text
    from sgmpi.case.reading.overrides import override
    from sgmpi.case.schema.forgotten_units import forgotten_units

    label = "case" if isinstance(source, Mapping) else os.fspath(source)
    notes: list[str] = []
    complete: Mapping[str, Any] = {}
    folder = Path()
    try:
        if isinstance(source, Mapping):
            document = copy.deepcopy(dict(source))
            name = "case"
        else:
            path = locate_case(Path(source))
            text, notes = read_text(path)
            document = parse_toml(text)
            name = path.stem
            folder = path.parent if path == Path(source) else folder  # A shipped case has no files.
        for key, value in (overrides or {}).items():
            override(document, key, copy.deepcopy(value))
        inlined = inline_data(document, folder)
        notes += inlined.notes
        complete = document
        with np.errstate(all="ignore"):  # the checks name any value that is not finite
            return _build(label, name, document, notes + inlined.remarks, data_files=inlined.files)
    except InputError as error:
        # A wrong guess at the encoding, or a forgotten unit, may be the real cause.
        causes = [*notes, *forgotten_units(complete)]
        raise type(error)("; ".join([f"{label}: {error}", *causes])) from None
