"""Deciding where a resumed run goes on from. Only the root does this, and it writes nothing."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case import Case, stored_case
from sgmpi.case.schedule import Schedule
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.names import DESIGN
from sgmpi.output.restart import checkpoint
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.paths import OutputPaths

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
# It may change these too, if the window of the averages does not begin before the checkpoint.
_OF_AVERAGES = "output.average", "output.phases", "output.energy"

_AFRESH = "or leave out --resume to start afresh"


class Resumption(NamedTuple):
    """What a run can go on from. With no checkpoints, and unless finished, it starts afresh."""

    finished: bool = False  # whether the result is complete already
    # The newest comes first. A damaged one has None for its header.
    checkpoints: tuple[tuple[Path, checkpoint.Header | None], ...] = ()
    starts_again: bool = False  # whether there is a result, but no checkpoint to go on from


def _changes(old: str, new: str, data_files: Mapping[str, str] | None = None) -> list[str]:
    """Return a phrase for each difference between two cases' TOML that forbids resuming.

    `data_files` names the files that the new case has read.
    """
    # Every rank imports this module for `Resumption`, but only the root needs the schema.
    from sgmpi.case.differences import differences, settings_in

    found = differences(settings_in(old), settings_in(new), (*_MAY_CHANGE, *_OF_AVERAGES))
    phrases = []
    for key, before, now in found:
        entry, _, own = key.rpartition(".")
        file = (data_files or {}).get(entry) if own in ("x", "y", "values") else None
        if ".tabulated" in key:
            entry = key.rpartition(".tabulated")[0]
            file = (data_files or {}).get(entry)
        changed = f"the numbers of {entry} have changed in {file}"
        phrases.append(changed if file else f"{key} was {before} and is now {now}")
    return list(dict.fromkeys(phrases))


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
        if _changes(file.attrs["case"], case.toml):
            return case
        design = file[DESIGN][:]
        if not np.array_equal(design, case.chaos.standard):
            own: dict[str, Any] = {"source": case.source, "name": case.name, "notes": case.notes}
            own["data_files"] = case.data_files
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


def _own_header(path: Path, toml: str, done: int) -> checkpoint.Header | None:
    """Return a checkpoint's header, or None if it is damaged or belongs to another run."""
    header = checkpoint.read_header(path)
    if header and (header.step > done or _changes(header.case, toml)):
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

    changes = _changes(attributes["case"], case.toml, case.data_files)
    if changes:
        if not present and not attributes["complete"]:
            return Resumption()
        what = "; ".join(changes)
        raise InputError(
            f"{case.source}: cannot resume {paths.result}: {what}. Undo that, {_AFRESH}"
        )

    from sgmpi.case.differences import differences, settings_in

    settings = settings_in(attributes["case"])
    old, new = Schedule(settings.time, settings.output), case.schedule
    done = int(attributes["steps_done"])
    window_changes = differences(settings, case.settings, _MAY_CHANGE)
    if window_changes and new.window and new.window[0] < done and (present or done == old.steps):
        key, before, now = window_changes[0]
        moment = case.settings.user_units.time_setting(done * new.dt)
        raise InputError(
            f"{case.source}: cannot resume {paths.result}: {key} was {before} and is now {now}. "
            f"Undo that, or let output.average begin at {moment} or later, {_AFRESH}"
        )
    if done == old.steps == new.steps:
        written, wanted = _output_steps(old, done), _output_steps(new, done)
        if all(np.array_equal(written[key], wanted[key]) for key in written):
            return Resumption(finished=True)
    if present and new.steps <= done:
        moment = case.settings.user_units.time(done * new.dt)
        raise InputError(
            f"{case.source}: time.end: {paths.result} has reached t = {moment}; "
            f"give a later end, {_AFRESH}"
        )

    found = tuple((path, _own_header(path, attributes["case"], done)) for path in present)
    reached = max((header.step for _, header in found if header), default=-1)
    _check_past_output(case, old, reached)
    return Resumption(checkpoints=found, starts_again=not found)
