"""Filling a result file as a run goes on."""

import itertools
import math
import platform
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.model import Diagnostics, Snapshot
from sgmpi.output import hdf5, layout, quantities
from sgmpi.output.paths import OutputPaths, put_in_place, require_space, reserve, sync, writing
from sgmpi.output.sharing import Sharing
from sgmpi.version import __version__

_WARNING_BYTES = 8000  # a fixed room, so that writing them cannot change the file's structure
_SLAB_VALUES = 2**16  # of a profile, whose statistics are taken and written together
_WAITING_BYTES = 2**21  # of diagnostics, which are measured and written many steps at a time


def _as_attribute(warnings: Sequence[str]) -> np.ndarray:
    text = "\n".join(warnings).encode(errors="replace")[:_WARNING_BYTES].decode(errors="ignore")
    return np.array(text.encode(), hdf5.h5py().string_dtype(length=_WARNING_BYTES))


class ResultWriter:
    """Only `write_snapshot` is collective. The rest is for the root."""

    def __init__(
        self, paths: OutputPaths, sharing: Sharing, case: Case, comm: Communicator
    ) -> None:
        self._paths, self._sharing, self._case, self._comm = paths, sharing, case, comm
        self._waiting: list[Diagnostics] = []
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
                if group == "profiles":
                    self._write_profiles(new[group], rows.start, found, self._slabs())
                else:
                    self._write(new[group], rows.start, found)

    def add_history(self, diagnostics: Diagnostics) -> None:
        """The next row."""
        self._waiting.append(diagnostics)
        if len(self._waiting) * (2 * diagnostics.field.nbytes + 2000) > _WAITING_BYTES:
            self._measure()

    @property
    def crowded(self) -> bool:
        """Whether so much of the history is in memory that it should be written."""
        held = sum(values.nbytes for rows in self._measured[:1] for values in rows.values())
        return len(self._measured) * (held + 2000) > _WAITING_BYTES

    def _measure(self) -> None:
        if self._waiting:
            case, rows = self._case, Diagnostics(*map(np.array, zip(*self._waiting, strict=True)))
            self._measured.append(
                quantities.histories(case, rows)
                | quantities.fourier_modes(case, rows.density)
                | quantities.field_convergence(case, rows)
            )
            self._waiting.clear()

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
                self._row += len(found["mass"])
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
        for name, data in quantities.with_statistics(self._case, found):
            rows = slice(row, row + data.shape[layout.time_axis(name)])
            group[name][layout.time_index(name, rows) + part] = data

    def _slabs(self) -> list[slice]:
        """Along x. They depend on the case alone, and so the statistics' bits do."""
        mesh = self._case.mesh
        thickness = max(1, _SLAB_VALUES // (self._case.chaos.nodes * math.prod(mesh.shape[1:])))
        return [slice(start, start + thickness) for start in range(0, mesh.x.cells, thickness)]

    def _write_profiles(
        self, group: Any, row: int, found: Mapping[str, np.ndarray], slabs: Sequence[slice]
    ) -> None:
        for part in (self._case.mesh.plane(0, slab) for slab in slabs):
            self._write(group, row, {name: values[part] for name, values in found.items()}, part)

    def write_snapshot(self, row: int, snapshot: Snapshot) -> None:
        """Every rank has the whole profiles, and takes its share of their slabs."""
        profiles = {name: values[None] for name, values in snapshot.profiles.items()}
        slabs = self._slabs()[self._comm.rank :: self._comm.size]
        with self._sharing.open(self._paths.result) as file:
            self._write_profiles(file["profiles"], row, profiles, slabs)
            if (space := snapshot.phase_space) is not None:
                if self._comm.is_root:
                    file["phase_space/outside"][row] = space.outside
                for piece in hdf5.pieces(len(space.rows), 8 * space.mean.shape[1]):
                    cells = slice(space.rows[piece].start, space.rows[piece].stop)
                    file["phase_space/f_mean"][row, cells] = space.mean[piece]
                    file["phase_space/f_variance"][row, cells] = space.variance[piece]
            for first, variables in snapshot.particles:
                for name, values in zip(
                    layout.particle_variables(self._case), variables, strict=True
                ):
                    for piece in hdf5.pieces(len(values), values[0].nbytes):
                        place = slice(first + piece.start, first + piece.stop)
                        file["particles"][name][row, place] = values[piece]
