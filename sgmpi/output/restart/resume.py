"""Deciding where a resumed run goes on from. It is for the root, and writes nothing."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Case, stored_case
from sgmpi.case.reading.files import parse_toml
from sgmpi.case.schedule import Schedule
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import flattened
from sgmpi.case.schema.validation import validate
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.names import DESIGN
from sgmpi.output.restart import checkpoint
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.paths import OutputPaths

_FREE = ("title", "checkpoint.", "time.end", "output.path", "output.history_", "output.snapshot")


class Resumption(NamedTuple):
    finished: bool = False
    # Newest first, with None for the header of one that is damaged.
    checkpoints: tuple[tuple[Path, checkpoint.Header | None], ...] = ()


def _value_text(settings: Settings, key: str, value: Any) -> str:
    """Return a key's value for a message.

    Formulas are stored as they were typed. Times, lengths and speeds that depend on no input are
    stored as numbers, so in a case with [units] they are turned back into SI.
    """
    units = settings.user_units
    writers = {"time.step": units.time, "output.velocity": units.speed}
    writers |= {f"domain.{axis}": units.length for axis in AXES}
    if units.si is None or key not in writers or value is None:
        return repr(value)
    parts = value if isinstance(value, tuple) else (value,)
    return " to ".join(
        writers[key](part, ".10g") if isinstance(part, float) else repr(part) for part in parts
    )


def _changes(old: Settings, new: Settings) -> list[str]:
    before, now = dict(flattened(old)), dict(flattened(new))
    found = [
        f"{key} was {_value_text(old, key, before.get(key))} "
        f"and is now {_value_text(new, key, now.get(key))}"
        for key in {**before, **now}
        if before.get(key) != now.get(key) and not key.startswith(_FREE)
    ]
    if not found and list(old.uncertain) != list(new.uncertain):
        return ["the inputs in [uncertain] are in another order"]
    # A changed constant also shows in every formula that uses it.
    return [change for change in found if change.startswith("constants.")] or found


def on_stored_design(case: Case, result: Path) -> Case:
    """The case on the nodes that its run began with, though other libraries would choose others."""
    with (
        contextlib.suppress(InputError),  # `plan_resumption` says what is wrong with the file
        hdf5.reading(result, "result"),
        hdf5.open_alone(result) as file,
    ):
        same = not _changes(validate(parse_toml(file.attrs["case"])), case.settings)
        if same and not np.array_equal(design := file[DESIGN][:], case.chaos.standard):
            own: dict[str, Any] = {"source": case.source, "name": case.name, "notes": case.notes}
            return dataclasses.replace(stored_case(case.toml, design), **own)
    return case


def plan_resumption(paths: OutputPaths, case: Case) -> Resumption:
    present = [path for path in paths.checkpoints if path.exists()]
    afresh = "or leave out --resume to start afresh"
    attributes = None
    if paths.result.exists():
        with (
            contextlib.suppress(hdf5.Damaged),
            hdf5.reading(paths.result, "result"),
            hdf5.open_alone(paths.result) as file,
        ):
            attributes = dict(file.attrs)
    if attributes is None:
        if not present:
            return Resumption()
        raise InputError(
            f"{paths.result} is missing or damaged, and holds the run up to its checkpoint; "
            f"put it back, {afresh}"
        )
    hdf5.check_format(paths.result, attributes, "result")

    settings = validate(parse_toml(attributes["case"]))
    if changes := _changes(settings, case.settings):
        if not present and not attributes["complete"]:
            return Resumption()
        what = "; ".join(changes)
        raise InputError(
            f"{case.source}: cannot resume {paths.result}: {what}. Undo that, {afresh}"
        )
    old, new = Schedule(settings.time, settings.output), case.schedule
    done, found = int(attributes["steps_done"]), []
    history = [each.history(slice(each.history_rows_until(done))) for each in (old, new)]
    pairs = {"history_every": history, "snapshots": [old.snapshots, new.snapshots]}
    if done == old.steps == new.steps and all(np.array_equal(a, b) for a, b in pairs.values()):
        return Resumption(finished=True)

    units = case.settings.user_units
    if present and new.steps <= done:
        raise InputError(
            f"{case.source}: time.end: {paths.result} has reached t = {units.time(done * new.dt)}; "
            f"give a later end, {afresh}"
        )
    for path in present:
        header = checkpoint.read_header(path)
        if header and (header.step > done or _changes(validate(parse_toml(header.case)), settings)):
            header = None  # it belongs to another run
        found.append((path, header))
    reached = max((header.step for _, header in found if header), default=-1)
    for key, (before, now) in pairs.items():
        # Output may be added for times to come. Only what marked the old end may be dropped.
        differ = np.setxor1d(before[before <= reached], now[now <= reached])
        if len(differ := differ[(differ != old.steps) | np.isin(differ, now)]):
            raise InputError(
                f"{case.source}: output.{key}: changes what was written at t = "
                f"{units.time(differ[0] * new.dt)}, before the checkpoint. Undo that, {afresh}"
            )
    return Resumption(checkpoints=tuple(found))
