"""Filling a result file as a run goes on."""

import itertools
import platform
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.model import Diagnostics, Snapshot
from sgmpi.output.diagnostics import history, stored_statistics
from sgmpi.output.diagnostics.names import F_V, REPLICAS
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

_WARNING_BYTES = 8000  # a fixed room, so that writing them cannot change the file's structure
_WAITING_BYTES = 2**21  # of diagnostics, which are measured and written many steps at a time


def _as_attribute(warnings: Sequence[str]) -> np.ndarray:
    text = "\n".join(warnings).encode(errors="replace")[:_WARNING_BYTES].decode(errors="ignore")
    return np.array(text.encode(), hdf5.h5py().string_dtype(length=_WARNING_BYTES))


class ResultWriter:
    """`write_snapshot` and `add_history` are collective. The rest is for the root."""

    def __init__(
        self, paths: OutputPaths, parallel_writing: ParallelWriting, case: Case, comm: Communicator
    ) -> None:
        self._paths, self._parallel_writing, self._case, self._comm = (
            paths,
            parallel_writing,
            case,
            comm,
        )
        self._waiting: list[Sequence[Diagnostics]] = []
        self._measured: list[dict[str, np.ndarray]] = []  # each holds several rows of the history
        self._row = 0  # of the first that is not yet written

    def create(
        self, attributes: Mapping[str, Any], warnings: Sequence[str], keep_until: int | None
    ) -> None:
        """Lay out the file. A resumed run brings over what the old one holds, up to a step."""
        result, partial = self._paths.result, self._paths.partial
        attributes = {
            "content": "result",
            "format_version": hdf5.FORMAT_VERSION,
            "case": self._case.toml,
            "complete": 0,
            "steps_done": -1 if keep_until is None else keep_until,
            "warnings": _as_attribute(warnings),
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
        """Statistics are taken afresh, which mends those of an earlier format."""
        schedule = self._case.schedule
        counts = {"history": schedule.history_rows_until(step)}
        for group in (
            each for each in ("history", "profiles", "phase_space", "particles") if each in new
        ):
            count = counts.get(group, (schedule.snapshots <= step).sum())
            sources = np.searchsorted(
                old[group]["time"][: count + 1], new[group]["time"][:count] - schedule.dt / 2
            )
            names = layout.measured_datasets(self._case, group)
            if group == "particles":
                for name, (target, source) in itertools.product(names, enumerate(sources)):
                    for piece in hdf5.pieces(new[group][name].shape[1], 8 * self._case.chaos.modes):
                        new[group][name][target, piece] = old[group][name][source, piece]
                continue
            row_bytes = sum(new[group][name].nbytes for name in names) // max(
                len(new[group]["time"]), 1
            )
            for rows in hdf5.pieces(count, 4 * row_bytes):
                first, kept = sources[rows.start], sources[rows]
                span = slice(first, kept[-1] + 1)
                found = {
                    name: old[group][name][layout.time_index(name, span)][
                        layout.time_index(name, kept - first)
                    ]
                    if name in old[group]
                    else np.full((len(kept), *new[group][name].shape[1:]), np.nan)
                    for name in names
                }
                for part in self._slabs() if group == "profiles" else [()]:
                    slab = {name: values[part] for name, values in found.items()}
                    self._write(new[group], rows.start, slab, part)

    def add_history(self, diagnostics: Sequence[Diagnostics]) -> None:
        """The next row, from each replica."""
        case, comm = self._case, self._comm
        if case.mesh.is_shared(comm.size):
            found = history.measure(case, comm, [[each] for each in diagnostics])
            self._measured += [self._named(found[0]) | found[1]] * comm.is_root
        elif comm.is_root:
            self._waiting.append(diagnostics)
            size = len(diagnostics) * (
                2 * case.mesh.dimensions * diagnostics[0].charge.nbytes + 2000
            )
            if len(self._waiting) * size > _WAITING_BYTES:
                self._measure()

    @property
    def crowded(self) -> bool:
        """Whether so much of the history is in memory that it should be written."""
        held = sum(values.nbytes for rows in self._measured[:1] for values in rows.values())
        return len(self._measured) * (held + 2000) > _WAITING_BYTES

    def _measure(self) -> None:
        if self._waiting:
            rows = list(zip(*self._waiting, strict=True))
            own, common = history.measure(self._case, Communicator(alone=True), rows)
            self._measured.append(self._named(own) | common)
            self._waiting.clear()

    def _named(self, found: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Quantities (replica, time, ...) as the file holds them."""
        if self._case.settings.replicas == 1:
            return {name: values[0] for name, values in found.items()}
        return {name + REPLICAS: values for name, values in found.items()}

    def flush(self, step: int, attributes: Mapping[str, float], durable: bool) -> None:
        """Write the waiting history, and only then say how far the file is good."""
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
        with writing(self._paths.result), hdf5.open_alone(self._paths.result, "r+") as file:
            file.attrs.modify("warnings", _as_attribute(warnings))

    def _write(
        self, group: Any, row: int, found: Mapping[str, np.ndarray], part: tuple[Any, ...] = ()
    ) -> None:
        for name, data in stored_statistics.with_statistics(self._case, found):
            rows = slice(row, row + data.shape[layout.time_axis(name)])
            group[name][layout.time_index(name, rows) + part] = data

    def _slabs(self) -> list[tuple[Any, ...]]:
        mesh = self._case.mesh
        return [mesh.plane(0, slab) for slab in mesh.slabs(self._case.chaos.nodes)]

    def write_snapshot(self, row: int, replicas: Sequence[Snapshot]) -> None:
        """Every rank has the whole profiles, and takes its share of their slabs."""
        case, comm = self._case, self._comm
        spaces = {
            each.prefix: stored_statistics.phase_statistics(
                case, [r.phase_space[s] for r in replicas]
            )
            for s, each in enumerate(case.plasma.species if case.settings.keeps_phase_space else ())
        }
        with self._parallel_writing.open(self._paths.result) as file:
            for part in self._slabs()[comm.rank :: comm.size]:
                found = {
                    name: np.array([each.profiles[name][part] for each in replicas])[:, None]
                    for name in replicas[0].profiles
                }
                self._write(file["profiles"], row, self._named(found), part)
            for prefix, (*maps, f_v, outside) in spaces.items():
                if comm.is_root:
                    file[f"phase_space/{prefix}outside"][row] = outside
                    self._write(file["phase_space"], row, self._named({prefix + F_V: f_v[:, None]}))
                rows = comm.share(case.mesh.x.cells)
                for name, values in zip(("f_mean", "f_variance"), maps, strict=True):
                    for piece in hdf5.pieces(len(rows), 8 * values.shape[1]):
                        place = slice(rows[piece].start, rows[piece].stop)
                        file[f"phase_space/{prefix}{name}"][row, place] = values[piece]
            for first, variables in replicas[0].particles:
                for name, values in zip(
                    layout.particle_variables(self._case), variables, strict=True
                ):
                    for piece in hdf5.pieces(len(values), values[0].nbytes):
                        place = slice(first + piece.start, first + piece.stop)
                        file["particles"][name][row, place] = values[piece]
