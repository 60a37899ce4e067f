"""Checkpoints: the models' state in global order, so that any grid of ranks can read it."""

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.cluster.rank_grid import RankGrid
from sgmpi.errors import RunError
from sgmpi.model import Model, Piece
from sgmpi.output.diagnostics.averages import Averages
from sgmpi.output.diagnostics.names import DESIGN
from sgmpi.output.gathering import Gathering
from sgmpi.output.restart.rows import StoredRows
from sgmpi.output.storage import hdf5
from sgmpi.output.storage.parallel_writing import ParallelWriting
from sgmpi.output.storage.paths import OutputPaths, put_in_place, require_space, reserve, writing


class Header(NamedTuple):
    """What a checkpoint says about itself, apart from the state."""

    step: int
    unit: float  # the unit of the first component's velocity
    case: str  # as TOML
    version: int = hdf5.FORMAT_VERSION

    @property
    def checksum(self) -> int:
        """The CRC-32 of the step, the unit and the case."""
        return zlib.crc32(f"{self.step} {self.unit!r} {self.case}".encode())


def _of_replicas(
    models: Sequence[Model], averages: Sequence[Averages]
) -> tuple[list[dict[str, Piece]], list[dict[str, np.ndarray]]]:
    """Return the large and the small arrays of each of this rank's replicas."""
    large, small = [each.pieces() for each in models], [each.common_state() for each in models]
    for pieces, arrays, sums in zip(large, small, averages, strict=False):
        pieces |= sums.pieces()
        arrays |= sums.common_state()
    return large, small


def _stored_rows(
    grid: RankGrid, own: Sequence[dict[str, Piece]], replicas: int
) -> list[StoredRows]:
    by_replica = dict(zip(grid.own.replicas, own, strict=True))
    return [
        StoredRows(name, {r: each[name] for r, each in by_replica.items()}, replicas, grid.world)
        for name in own[0]
    ]


def write(
    paths: OutputPaths,
    parallel_writing: ParallelWriting,
    grid: RankGrid,
    gathering: Gathering,
    models: Sequence[Model],
    averages: Sequence[Averages],
    step: int,
    *,
    keep_previous: bool,
) -> None:
    """Write the state of every rank's models at this step. Every rank must call it.

    The file takes the newest checkpoint's name only once it is whole. With `keep_previous`, the one
    that had that name is kept as the previous checkpoint.
    """
    for model in models:
        model.settle()
    model, comm = models[0], grid.world
    rows = max(comm.gather(max(each.checkpoint_rows() for each in models)))
    for each in models:
        each.stage(rows, to_write=True)
    case = model.case
    header = Header(step, float(model.units[0]), case.toml)
    small = {}
    pieces, common = _of_replicas(models, averages)
    for name in common[0]:
        by_node = gathering.by_node([np.moveaxis(each[name], -1, 0) for each in common])
        small[name] = np.moveaxis(by_node, 1, -1)
    if case.settings.species:
        small["velocity_units"] = model.units
    if case.chaos.is_regression:
        small[DESIGN] = case.chaos.standard
    large = _stored_rows(grid, pieces, case.settings.replicas)
    newest, previous = paths.checkpoints

    def lay_out() -> None:
        with writing(newest):
            paths.partial.unlink(missing_ok=True)
            size = sum(values.nbytes for values in small.values()) + sum(
                each.bytes for each in large
            )
            require_space(newest, size + 2**20)
            with hdf5.open_alone(paths.partial, "w") as file:
                file.attrs["content"] = np.bytes_("checkpoint")
                file.attrs.update(format_version=hdf5.FORMAT_VERSION, checksum=header.checksum)
                file.attrs.update(step=step, velocity_unit=header.unit)
                file["case"] = np.frombuffer(header.case.encode(), "u1")
                for name, values in small.items():
                    file.create_dataset(name, data=values, fletcher32=True)
                for array in large:
                    array.allocate(file)
            reserve(paths.partial)

    def publish() -> None:
        with writing(newest):
            put_in_place(paths.partial, newest, previous if keep_previous else None)

    try:
        comm.on_root(lay_out)
    except RunError:
        if comm.is_root:
            paths.partial.unlink(missing_ok=True)
        raise
    for array in large:
        array.write(lambda: parallel_writing.open(paths.partial))
    comm.on_root(publish)
    for each in models:
        each.unstage(was_read=False)


def read_header(path: Path) -> Header | None:
    """Return a checkpoint's header, or None if the file is damaged."""
    try:
        with hdf5.reading(path, "checkpoint"), hdf5.open_alone(path) as file:
            attributes = dict(file.attrs)
            case = file["case"][:].tobytes().decode()
            attributes["content"] = attributes["content"].decode()
            header = Header(int(attributes["step"]), float(attributes["velocity_unit"]), case)
            if header.checksum != attributes["checksum"]:
                return None
    except hdf5.Damaged:
        return None
    hdf5.check_format(path, attributes, "checkpoint")
    return header._replace(version=int(attributes["format_version"]))


def read(
    path: Path,
    header: Header,
    grid: RankGrid,
    models: Sequence[Model],
    averages: Sequence[Averages],
) -> bool:
    """Fill the models and any averages from a checkpoint, and return whether all of it was sound.

    Every rank must call it, and all get the same answer.
    """
    case, nodes = models[0].case, grid.own.nodes
    sound, rows = True, 0

    def attempt(task: Callable[[Any], bool]) -> None:
        nonlocal sound
        with grid.world.failing_together():
            try:
                with hdf5.reading(path, "checkpoint"), hdf5.open_alone(path) as file:
                    sound &= task(file)
            except hdf5.Damaged:
                sound = False

    def read_rows(file: Any) -> bool:
        nonlocal rows
        rows = len(file["state"]) // case.settings.replicas
        return True

    attempt(read_rows)
    if grid.world.count(not sound):
        return False
    for model in models:
        model.stage(rows, to_write=False)
    pieces, common = _of_replicas(models, averages)

    def read_small(file: Any) -> bool:
        units = file["velocity_units"][:] if case.settings.species else np.array([header.unit])
        for replica, model, arrays in zip(grid.own.replicas, models, common, strict=True):
            model.convert(units)
            if header.version > 1:  # Format 1 had no common state.
                for name, values in arrays.items():
                    values[:] = file[name][replica][..., nodes.start : nodes.stop]
        return not case.chaos.is_regression or np.array_equal(file[DESIGN][:], case.chaos.standard)

    for array in _stored_rows(grid, pieces, case.settings.replicas):
        array.read(attempt)
    attempt(read_small)
    all_sound = grid.world.count(not sound) == 0
    for model in models:
        model.unstage(was_read=all_sound)
    return all_sound
