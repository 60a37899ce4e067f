"""Filling a result file as a run goes on."""

import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.case.schedule import row_of
from sgmpi.chaos.statistics import highest_degree_share
from sgmpi.cluster.communicator import Communicator
from sgmpi.model import Diagnostics, Snapshot
from sgmpi.output import hdf5, layout
from sgmpi.output.paths import OutputPaths, put_in_place, require_space, reserve, sync, writing
from sgmpi.version import __version__


def histories(case: Case, diagnostics: Diagnostics) -> dict[str, np.ndarray]:
    """The history's quantities at one time, each (node,)."""
    dx = case.mesh.cell_volume
    field_energy = (diagnostics.field**2).sum(axis=1) * dx / 2
    return {
        "field_norm": np.sqrt(2 * field_energy),
        "mass": diagnostics.density.sum(axis=1) * dx,
        "momentum": diagnostics.momentum,
        "kinetic_energy": diagnostics.kinetic_energy,
        "field_energy": field_energy,
        "total_energy": diagnostics.kinetic_energy + field_energy,
    }


class ResultWriter:
    """Only `write_snapshot` is collective. The rest is for the root."""

    def __init__(self, paths: OutputPaths, case: Case, comm: Communicator) -> None:
        self._paths, self._case, self._comm = paths, case, comm
        self._waiting: list[tuple[int, dict[str, np.ndarray]]] = []  # rows of the history

    def create(self, attributes: Mapping[str, Any], keep_until: int | None = None) -> None:
        """Lay out the file. A resumed run brings over what the old one holds, up to a step."""
        result, partial = self._paths.result, self._paths.partial
        attributes = {
            "content": "result",
            "format_version": layout.FORMAT_VERSION,
            "case": self._case.toml,
            "complete": 0,
            "steps_done": -1 if keep_until is None else keep_until,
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
                put_in_place(partial, result)
            finally:
                partial.unlink(missing_ok=True)

    def _copy(self, old: Any, new: Any, step: int) -> None:
        last = (step + 0.5) * self._case.schedule.dt
        for name, _ in layout.timed_datasets(self._case):
            times = f"{name.split('/')[0]}/time"
            wanted = new[times][:]
            rows = np.searchsorted(old[times][:], wanted[wanted < last])
            if name.startswith("history"):
                values = old[name][:][layout.time_index(name, rows)]
                new[name][layout.time_index(name, slice(len(rows)))] = values
                continue
            for target, source in enumerate(rows):
                here, there = (layout.time_index(name, row) for row in (target, source))
                if name.startswith("particles"):
                    for piece in hdf5.pieces(new[name].shape[1], 8 * new[name].shape[2]):
                        new[name][target, piece] = old[name][source, piece]
                else:
                    new[name][here] = old[name][there]

    def add_history(self, step: int, diagnostics: Diagnostics) -> None:
        row = row_of(self._case.schedule.history, step)
        if row is None:
            return
        values = histories(self._case, diagnostics)
        if self._case.chaos.inputs:
            field, dx = diagnostics.field, self._case.mesh.cell_volume
            if self._case.settings.field.solver == "none":  # the one that the gas would have
                field = (
                    np.cumsum(
                        diagnostics.density - diagnostics.density.mean(axis=1, keepdims=True), 1
                    )
                    * dx
                )
            share, variance = highest_degree_share(self._case.chaos, field)
            values |= {"highest_degree_share": share, "field_spread": np.sqrt(variance * dx)}
        self._waiting.append((row, values))

    def flush(self, step: int, attributes: Mapping[str, float], durable: bool) -> None:
        """Write the waiting history, and only then say how far the file is good."""
        path = self._paths.result
        with writing(path), hdf5.open_alone(path, "r+") as file:
            if self._waiting:
                rows = slice(self._waiting[0][0], self._waiting[-1][0] + 1)
                for name in self._waiting[0][1]:
                    values = np.array([row[name] for _, row in self._waiting])
                    if name in layout.HISTORIES:
                        self._write(file["history"], name, rows, values)
                    else:
                        file["history"][name][layout.time_index(name, rows)] = values.T
                self._waiting.clear()
            file.flush()
            if durable:
                sync(path)
            done = {"steps_done": step, "complete": int(step == self._case.schedule.steps)}
            for name, value in {**attributes, **done}.items():
                file.attrs.modify(name, value)
            file.flush()
            if durable:
                sync(path)

    def _write(self, group: Any, quantity: str, rows: slice, values: np.ndarray) -> None:
        for name, data in layout.with_statistics(self._case.chaos, quantity, values).items():
            group[name][layout.time_index(name, rows)] = data

    def write_snapshot(self, row: int, snapshot: Snapshot) -> None:
        with hdf5.open_together(self._paths.result, self._comm) as file:
            if self._comm.is_root:
                for name, values in snapshot.profiles.items():
                    self._write(file["profiles"], name, slice(row, row + 1), values[None])
            if (space := snapshot.phase_space) is not None:
                if self._comm.is_root:
                    file["phase_space/outside"][row] = space.outside
                for piece in hdf5.pieces(len(space.rows), 8 * space.mean.shape[1]):
                    cells = slice(space.rows[piece].start, space.rows[piece].stop)
                    file["phase_space/f_mean"][row, cells] = space.mean[piece]
                    file["phase_space/f_variance"][row, cells] = space.variance[piece]
            for first, variables in snapshot.particles:
                for name, values in zip(layout.PARTICLE_VARIABLES, variables, strict=False):
                    for piece in hdf5.pieces(len(values), values[0].nbytes):
                        place = slice(first + piece.start, first + piece.stop)
                        file["particles"][name][row, place] = values[piece]
