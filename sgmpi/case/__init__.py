"""From a case file to a frozen, validated `Case`."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case.documents import resolved_toml, validate
from sgmpi.case.files import locate_case, parse_toml, read_text
from sgmpi.case.overrides import override
from sgmpi.case.plasma import InitialPlasma
from sgmpi.case.schedule import Schedule
from sgmpi.case.schema import Settings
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
    mesh: Mesh = field(repr=False)
    chaos: Chaos = field(repr=False)
    plasma: InitialPlasma = field(repr=False)
    schedule: Schedule = field(repr=False)


def _check_delta_f(settings: Settings, chaos: Chaos, plasma: InitialPlasma) -> None:
    needs = "particles.delta_f: needs each particle to keep its phase-space density, which"
    if settings.delta_f and plasma.frequency.any():
        raise InputError(f"{needs} collisions change; turn off one or the other")
    if settings.delta_f and chaos.nodes > chaos.modes:
        total = settings.chaos.basis == "total-degree"
        remedy = 'set chaos.basis = "tensor", and ' * total + "leave chaos.nodes at order + 1"
        projection = f"the projection of {chaos.nodes} nodes onto {chaos.modes} modes changes"
        raise InputError(f"{needs} {projection}; {remedy}")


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
            override(document, key, value)
        settings = validate(document)
        with np.errstate(all="ignore"):  # what is not finite is found and named
            chaos = settings.build_chaos()
            plasma = InitialPlasma(settings, chaos)
            narrow = plasma.narrow_features()
        _check_delta_f(settings, chaos, plasma)
        schedule = Schedule(settings.time, settings.output)
    except InputError as error:
        # A guess at the encoding may be the real cause.
        raise type(error)("; ".join([f"{label}: {error}", *notes])) from None
    toml = resolved_toml(settings, document)
    notes += narrow + schedule.notes
    return Case(
        label, name, toml, tuple(notes), settings, settings.domain.mesh, chaos, plasma, schedule
    )
