"""Filling a result file as a run goes on."""

import functools
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.field.mesh_share import planes_of
from sgmpi.model import Diagnostics, Snapshot
from sgmpi.output.diagnostics import stored_statistics
from sgmpi.output.diagnostics.history import History
from sgmpi.output.diagnostics.names import AVERAGE, F_V, LAST_STEP, PHASES, REPLICAS
from sgmpi.output.storage import hdf5, layout
from sgmpi.output.storage.parallel_writing import ParallelWriting
from sgmpi.output.storage.paths import (
    OutputPaths,
    put_in_place,
    require_space,
    reserve,
    sync,
    writing,
)
from sgmpi.version import __version__

_WARNING_BYTES = 8000  # The size is fixed, so writing them cannot change the file's structure.
_WAITING_BYTES = 2**21  # The history is measured and written in batches of about this size.
_OVERHEAD_BYTES = 2000  # about what Python adds to the arrays of one row of the history


def warnings_attribute(warnings: Sequence[str]) -> np.ndarray:
    """Return the warnings as one string of fixed length, cut between whole characters."""
    text = "\n".join(warnings).encode(errors="replace")[:_WARNING_BYTES].decode(errors="ignore")
    return np.array(text.encode(), hdf5.h5py().string_dtype(length=_WARNING_BYTES))


def replace_warnings(path: Path, warnings: Sequence[str]) -> None:
    """Replace the warnings that a result holds."""
    with writing(path), hdf5.open_alone(path, "r+") as file:
        file.attrs.modify("warnings", warnings_attribute(warnings))


class ResultWriter:
    """Creates a result file, and writes its history and snapshots.

    Every rank must call `write_snapshot`, `write_average` and `add_history`, with what `Gathering`
    has given it. The other methods are for the root.
    """

    def __init__(
        self, paths: OutputPaths, parallel_writing: ParallelWriting, case: Case, comm: Communicator
    ) -> None:
        self._paths = paths
        self._parallel_writing = parallel_writing
        self._case = case
        self._comm = comm
        self._shares_history = case.mesh.is_large and comm.size > 1
        self._waiting: list[Sequence[Diagnostics]] = []  # steps that are yet to be measured
        self._measured: list[dict[str, np.ndarray]] = []  # each holds several rows of the history
        self._row = 0  # the first row of the history that is not yet written

    def create(
        self, attributes: Mapping[str, Any], warnings: Sequence[str], keep_until: int | None
    ) -> None:
        """Lay out the file, with these attributes and warnings.

        For a resumed run, `keep_until` is the step up to which the earlier result is copied over.
        It is None for a fresh run.
        """
        result = self._paths.result
        partial = self._paths.partial
        attributes = {
            "content": "result",
            "format_version": hdf5.FORMAT_VERSION,
            "case": self._case.toml,
            "complete": 0,
            "steps_done": -1 if keep_until is None else keep_until,
            "warnings": warnings_attribute(warnings),
            "sgmpi_version": __version__,
            "python_version": platform.python_version(),
            "numpy_version": np.__version__,
            **attributes,
        }
        with writing(result):
            try:
                require_space(result, layout.result_bytes(self._case) + 2**20)
                with hdf5.open_alone(partial, "w") as file:
                    file.attrs.update(attributes)
                    layout.lay_out(file, self._case)
                reserve(partial)
                if keep_until is not None:
                    with hdf5.open_alone(result) as old, hdf5.open_alone(partial, "r+") as file:
                        self._copy(old, file, keep_until)
                    self._row = self._case.schedule.history_rows_until(keep_until)
                put_in_place(partial, result)
            finally:
                partial.unlink(missing_ok=True)

    def _copy(self, old: Any, new: Any, step: int) -> None:
        """Copy what an earlier result holds up to a step into a new one."""
        schedule = self._case.schedule
        for group in "history", "profiles", "phase_space", "particles":
            if group not in new:
                continue
            if group == "history":
                count = schedule.history_rows_until(step)
            else:
                count = (schedule.snapshots <= step).sum()
            # The old file may have one row more, which marked the end of its run.
            sources = np.searchsorted(
                old[group]["time"][: count + 1], new[group]["time"][:count] - schedule.dt / 2
            )
            if group == "particles":
                self._copy_particles(old[group], new[group], sources)
            else:
                self._copy_rows(group, old[group], new[group], sources)

    def _copy_particles(self, old: Any, new: Any, sources: np.ndarray) -> None:
        """Copy the kept particles. `sources` holds the old row for each new one."""
        for name in layout.measured_datasets(self._case, "particles"):
            for target, source in enumerate(sources):
                for piece in hdf5.pieces(new[name].shape[1], 8 * self._case.chaos.modes):
                    new[name][target, piece] = old[name][source, piece]

    def _copy_rows(self, group: str, old: Any, new: Any, sources: np.ndarray) -> None:
        """Copy a group's measurements. `sources` holds the old row for each new one.

        Their statistics are taken afresh, which mends those of an earlier format.
        """
        names = layout.measured_datasets(self._case, group)
        row_bytes = sum(new[name].nbytes for name in names) // max(len(new["time"]), 1)
        parts = self._slabs() if group == "profiles" else [()]
        for rows in hdf5.pieces(len(sources), 4 * row_bytes):  # The statistics need room too.
            kept = sources[rows]
            span = slice(kept[0], kept[-1] + 1)
            found = {}
            for name in names:
                if name in old:
                    block = old[name][layout.time_index(name, span)]
                    found[name] = block[layout.time_index(name, kept - span.start)]
                else:  # An earlier format lacked this dataset.
                    shape = list(new[name].shape)
                    shape[layout.time_axis(name)] = len(kept)
                    found[name] = np.full(shape, np.nan)
            for part in parts:
                slab = {name: values[part] for name, values in found.items()}
                self._write(new, rows.start, slab, part)

    def add_history(self, diagnostics: Sequence[Diagnostics]) -> None:
        """Take the history's next row, given the diagnostics of each replica."""
        case = self._case
        if self._shares_history:
            own, common = self._history.measure([[each] for each in diagnostics])
            if self._comm.is_root:
                self._measured.append(self._named(own) | common)
        elif self._comm.is_root:
            self._waiting.append(diagnostics)
            each = 2 * case.mesh.dimensions * diagnostics[0].charge.nbytes + _OVERHEAD_BYTES
            if len(self._waiting) * len(diagnostics) * each > _WAITING_BYTES:
                self._measure()

    def totals(self, diagnostics: Sequence[Diagnostics]) -> dict[str, np.ndarray]:
        """Return the histories of one step as (replica, 1, node), on every rank."""
        rows = [[each] for each in diagnostics]
        found = self._history.totals(rows) if self._shares_history or self._comm.is_root else {}
        return self._comm.on_root(lambda: found)

    @functools.cached_property
    def _history(self) -> History:
        return History(self._case, self._comm if self._shares_history else Communicator(alone=True))

    def reopen_last_row(self) -> None:
        """Let the next row of the history take the place of the last one that was written."""
        self._row -= 1

    @property
    def needs_flush(self) -> bool:
        """Whether so much of the history is in memory that it should be written."""
        held = sum(values.nbytes for rows in self._measured[:1] for values in rows.values())
        return len(self._measured) * (held + _OVERHEAD_BYTES) > _WAITING_BYTES

    def _measure(self) -> None:
        """Turn the waiting diagnostics into rows of the history, all at once."""
        if self._waiting:
            rows = list(zip(*self._waiting, strict=True))
            own, common = self._history.measure(rows)
            self._measured.append(self._named(own) | common)
            self._waiting.clear()

    def _named(self, found: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return quantities of shape (replica, time, ...) as the file names and shapes them."""
        if self._case.settings.replicas == 1:
            return {name: values[0] for name, values in found.items()}
        return {name + REPLICAS: values for name, values in found.items()}

    def flush(self, step: int, attributes: Mapping[str, float], durable: bool) -> None:
        """Write the waiting history, and only then record that the file is good up to `step`.

        With `durable`, wait until each of the two is on the disk.
        """
        path = self._paths.result
        self._measure()
        with writing(path), hdf5.open_alone(path, "r+") as file:
            if self._measured:
                found = {
                    name: np.concatenate(
                        [rows[name] for rows in self._measured], layout.time_axis(name)
                    )
                    for name in self._measured[0]
                }
                self._write(file["history"], self._row, found)
                name, values = found.popitem()
                self._row += values.shape[layout.time_axis(name)]
                self._measured.clear()
            file.flush()
            if durable:
                sync(path)
            done = {"steps_done": step, "complete": int(step == self._case.schedule.steps)}
            for name, value in {**attributes, **done}.items():
                file.attrs.modify(name, value)
            file.flush()
            if durable:
                sync(path)

    def write_warnings(self, warnings: Sequence[str]) -> None:
        """Replace the warnings that the file holds."""
        replace_warnings(self._paths.result, warnings)

    def _write(
        self,
        group: Any,
        row: int | None,
        found: Mapping[str, np.ndarray],
        part: tuple[Any, ...] = (),
    ) -> None:
        """Write measurements and their statistics from `row` on, in a `part` of the mesh.

        For a group with no axis of time, `row` is None and the measurements have one time.
        """
        for name, data in stored_statistics.with_statistics(self._case, found):
            if row is None:
                group[name][part or ...] = data[layout.time_index(name, 0)]
            else:
                rows = slice(row, row + data.shape[layout.time_axis(name)])
                group[name][layout.time_index(name, rows) + part] = data

    def _slabs(self) -> list[tuple[Any, ...]]:
        """Return an index for each slab of the mesh along x."""
        mesh = self._case.mesh
        return [mesh.plane(0, slab) for slab in mesh.slabs(self._case.chaos.nodes)]

    def write_snapshot(self, row: int, replicas: Sequence[Snapshot], slabs: list[slice]) -> None:
        """Write the snapshot with this row number, given each replica's in this rank's slabs."""
        # This communicates, so it cannot wait until the file is open.
        spaces = {
            species.prefix: stored_statistics.phase_statistics(
                self._case, [each.phase_space[index] for each in replicas]
            )
            for index, species in enumerate(layout.species_with_phase_space(self._case))
        }
        with self._parallel_writing.open(self._paths.result) as file:
            self._write_profiles(file["profiles"], row, [r.profiles for r in replicas], slabs)
            for prefix, space in spaces.items():
                self._write_phase_space(file["phase_space"], row, prefix, space)
            for first, variables in replicas[0].particles:
                self._write_particles(file["particles"], row, first, variables)

    def write_average(
        self, phase: int | None, replicas: Sequence[Mapping[str, np.ndarray]], slabs: list[slice]
    ) -> None:
        """Write each replica's averaged profiles in this rank's slabs, of one phase or of all."""
        with self._parallel_writing.open(self._paths.result) as file:
            self._write_profiles(file[AVERAGE if phase is None else PHASES], phase, replicas, slabs)

    def finish_average(self, found: Mapping[str, np.ndarray], step: int) -> None:
        """Write the average's other datasets, each (replica, node, ...), as they are at a step."""
        path = self._paths.result
        with writing(path), hdf5.open_alone(path, "r+") as file:
            self._write(file[AVERAGE], None, self._named({k: v[:, None] for k, v in found.items()}))
            file[AVERAGE].attrs.modify(LAST_STEP, step)

    def _write_profiles(
        self,
        group: Any,
        row: int | None,
        replicas: Sequence[Mapping[str, np.ndarray]],
        slabs: list[slice],
    ) -> None:
        first = planes_of(slabs).start
        for slab in slabs:
            held = slice(slab.start - first, slab.stop - first)
            found = {
                name: np.array([each[name][:, held] for each in replicas])[:, None]
                for name in replicas[0]
            }
            self._write(group, row, self._named(found), self._case.mesh.plane(0, slab))

    def _write_phase_space(
        self, group: Any, row: int, prefix: str, space: stored_statistics.PhaseStatistics
    ) -> None:
        """Write this rank's share along x of the phase space of the species with this prefix."""
        if self._comm.is_root:
            group[f"{prefix}outside"][row] = space.outside
            self._write(group, row, self._named({prefix + F_V: space.f_v[:, None]}))
        cells = self._comm.share(self._case.mesh.x.cells)
        for name, values in ("f_mean", space.f_mean), ("f_variance", space.f_variance):
            for piece in hdf5.pieces(len(cells), 8 * values.shape[1]):
                place = slice(cells[piece].start, cells[piece].stop)
                group[prefix + name][row, place] = values[piece]

    def _write_particles(self, group: Any, row: int, first: int, variables: np.ndarray) -> None:
        """Write coefficients (variable, particle, mode), starting at particle number `first`."""
        for name, values in zip(layout.particle_variables(self._case), variables, strict=True):
            for piece in hdf5.pieces(len(values), values[0].nbytes):
                place = slice(first + piece.start, first + piece.stop)
                group[name][row, place] = values[piece]
