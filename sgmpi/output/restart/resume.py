"""Deciding where a resumed run goes on from. Only the root does this, and it writes nothing."""

import contextlib
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgmpi.case import Case, stored_case
from sgmpi.case.schedule import Schedule
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.names import DESIGN
from sgmpi.output.restart import checkpoint
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.paths import OutputPaths

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

# A resumed run may change the keys that begin like this.
_MAY_CHANGE = (
    "title",
    "checkpoint.",
    "parallel.",
    "time.end",
    "output.path",
    "output.history_every",
    "output.snapshot",
)

_AFRESH = "or leave out --resume to start afresh"


class Resumption(NamedTuple):
    """What a run can go on from. With no checkpoints, and unless finished, it starts afresh."""

    finished: bool = False  # whether the result is complete already
    # The newest comes first. A damaged one has None for its header.
    checkpoints: tuple[tuple[Path, checkpoint.Header | None], ...] = ()


def _settings_in(toml: str) -> "Settings":
    """Return the settings of a resolved case, with the schema that a comparison needs.

    A case's own settings lack that if it was sent from another rank.
    """
    # Every rank imports this module for `Resumption`, but only the root needs these.
    from sgmpi.case.reading.files import parse_toml
    from sgmpi.case.schema.validation import validate

    return validate(parse_toml(toml))


def _value_text(settings: "Settings", key: str, value: Any) -> str:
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


def _changes(old: "Settings", new: "Settings") -> list[str]:
    """Return a phrase for each difference between two cases that forbids resuming."""
    from sgmpi.case.schema.table import flattened

    before, now = dict(flattened(old)), dict(flattened(new))
    found = [
        f"{key} was {_value_text(old, key, before.get(key))} "
        f"and is now {_value_text(new, key, now.get(key))}"
        for key in {**before, **now}
        if before.get(key) != now.get(key) and not key.startswith(_MAY_CHANGE)
    ]
    if not found and list(old.uncertain) != list(new.uncertain):
        return ["the inputs in [uncertain] are in another order"]
    # A changed constant also shows in every formula that uses it.
    return [change for change in found if change.startswith("constants.")] or found


def on_stored_design(case: Case, result: Path) -> Case:
    """Return the case with the regression nodes that are stored in `result`, if it is its run.

    Other versions of the libraries might choose other nodes, and a run must keep those that it
    began with.
    """
    with (
        contextlib.suppress(InputError),  # `plan_resumption` will say what is wrong with the file.
        hdf5.reading(result, "result"),
        hdf5.open_alone(result) as file,
    ):
        if _changes(_settings_in(file.attrs["case"]), _settings_in(case.toml)):
            return case
        design = file[DESIGN][:]
        if not np.array_equal(design, case.chaos.standard):
            own: dict[str, Any] = {"source": case.source, "name": case.name, "notes": case.notes}
            return dataclasses.replace(stored_case(case.toml, design), **own)
    return case


def _result_attributes(path: Path) -> dict[str, Any] | None:
    """Return a result's attributes, or None if it is missing or damaged."""
    if path.exists():
        with (
            contextlib.suppress(hdf5.Damaged),
            hdf5.reading(path, "result"),
            hdf5.open_alone(path) as file,
        ):
            return dict(file.attrs)
    return None


def _output_steps(schedule: Schedule, done: int) -> dict[str, np.ndarray]:
    """Return the steps of the history up to `done`, and of all snapshots, by their [output] key."""
    history = schedule.history(slice(schedule.history_rows_until(done)))
    return {"history_every": history, "snapshots": schedule.snapshots}


def _own_header(path: Path, settings: "Settings", done: int) -> checkpoint.Header | None:
    """Return a checkpoint's header, or None if it is damaged or belongs to another run."""
    header = checkpoint.read_header(path)
    if header and (header.step > done or _changes(_settings_in(header.case), settings)):
        return None
    return header


def _check_past_output(case: Case, old: Schedule, reached: int) -> None:
    """Refuse a case that changes the times of the output up to the step `reached`.

    Output may be added for times to come. Only what marked the old end may be dropped.
    """
    wanted = _output_steps(case.schedule, reached)
    for key, before in _output_steps(old, reached).items():
        now = wanted[key]
        differ = np.setxor1d(before[before <= reached], now[now <= reached])
        differ = differ[(differ != old.steps) | np.isin(differ, now)]
        if len(differ):
            moment = case.settings.user_units.time(differ[0] * case.schedule.dt)
            raise InputError(
                f"{case.source}: output.{key}: changes what was written at t = {moment}, "
                f"before the checkpoint. Undo that, {_AFRESH}"
            )


def plan_resumption(paths: OutputPaths, case: Case) -> Resumption:
    """Return where the run of `case` can go on from, given the files at `paths`.

    It raises an `InputError` if to go on would lose or contradict what those files hold.
    """
    present = [path for path in paths.checkpoints if path.exists()]
    attributes = _result_attributes(paths.result)
    if attributes is None:
        if not present:
            return Resumption()
        raise InputError(
            f"{paths.result} is missing or damaged, and holds the run up to its checkpoint; "
            f"put it back, {_AFRESH}"
        )
    hdf5.check_format(paths.result, attributes, "result")

    settings = _settings_in(attributes["case"])
    changes = _changes(settings, _settings_in(case.toml))
    if changes:
        if not present and not attributes["complete"]:
            return Resumption()
        what = "; ".join(changes)
        raise InputError(
            f"{case.source}: cannot resume {paths.result}: {what}. Undo that, {_AFRESH}"
        )

    old, new = Schedule(settings.time, settings.output), case.schedule
    done = int(attributes["steps_done"])
    if done == old.steps == new.steps:
        before, now = _output_steps(old, done), _output_steps(new, done)
        if all(np.array_equal(before[key], now[key]) for key in before):
            return Resumption(finished=True)
    if present and new.steps <= done:
        moment = case.settings.user_units.time(done * new.dt)
        raise InputError(
            f"{case.source}: time.end: {paths.result} has reached t = {moment}; "
            f"give a later end, {_AFRESH}"
        )

    found = tuple((path, _own_header(path, settings, done)) for path in present)
    reached = max((header.step for _, header in found if header), default=-1)
    _check_past_output(case, old, reached)
    return Resumption(checkpoints=found)
