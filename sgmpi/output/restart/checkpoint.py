"""Checkpoints: a model's state in global order, so that any number of ranks can read it."""

import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgmpi.errors import RunError
from sgmpi.model import Model
from sgmpi.output.diagnostics.names import DESIGN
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


def _checksums(rows: np.ndarray, first: int) -> np.ndarray:
    """Return each row's CRC-32, seeded with its number so that a misplaced row fails too."""
    return np.array([zlib.crc32(row, (first + i) % 2**32) for i, row in enumerate(rows)], "u4")


def _pieces(models: Sequence[Model]) -> Iterator[tuple[np.ndarray, slice]]:
    """Yield each piece of this rank's state, and its rows in the file.

    The file holds all of one replica's rows, and then all of the next one's.
    """
    for replica, model in enumerate(models):
        first = replica * model.total_rows + model.rows.start
        for each in hdf5.pieces(
            len(model.rows), model.state.itemsize * math.prod(model.state.shape[1:])
        ):
            yield model.state[each], slice(first + each.start, first + each.stop)


def write(
    paths: OutputPaths,
    parallel_writing: ParallelWriting,
    models: Sequence[Model],
    step: int,
    *,
    keep_previous: bool,
) -> None:
    """Write the state of each replica's model at this step. Every rank must call it.

    The file takes the newest checkpoint's name only once it is whole. With `keep_previous`, the one
    that had that name is kept as the previous checkpoint.
    """
    for model in models:
        model.settle()
    model = models[0]
    header = Header(step, float(model.units[0]), model.case.toml)
    small = {name: [each.common_state()[name] for each in models] for name in model.common_state()}
    if model.case.settings.species:
        small["velocity_units"] = list(model.units)
    if model.case.chaos.is_regression:
        small[DESIGN] = list(model.case.chaos.standard)
    shape = (len(models) * model.total_rows, *model.state.shape[1:])
    newest, previous = paths.checkpoints

    def lay_out() -> None:
        with writing(newest):
            paths.partial.unlink(missing_ok=True)
            others = sum(values.nbytes for each in small.values() for values in each)
            state = model.state.itemsize * math.prod(shape) + 4 * shape[0]
            require_space(newest, state + others + 2**20)
            with hdf5.open_alone(paths.partial, "w") as file:
                file.attrs["content"] = np.bytes_("checkpoint")
                file.attrs.update(format_version=hdf5.FORMAT_VERSION, checksum=header.checksum)
                file.attrs.update(step=step, velocity_unit=header.unit)
                file["case"] = np.frombuffer(header.case.encode(), "u1")
                for name, values in small.items():
                    file.create_dataset(name, data=values, fletcher32=True)
                hdf5.allocate(file, "checksums", shape[:1], "u4")
                hdf5.allocate(file, "state", shape, model.state.dtype.str)
            reserve(paths.partial)

    def publish() -> None:
        with writing(newest):
            put_in_place(paths.partial, newest, previous if keep_previous else None)

    try:
        model.comm.on_root(lay_out)
    except RunError:
        if model.comm.is_root:
            paths.partial.unlink(missing_ok=True)
        raise
    with parallel_writing.open(paths.partial) as file:
        for rows, there in _pieces(models):
            file["state"][there] = rows
            file["checksums"][there] = _checksums(rows, there.start)
    model.comm.on_root(publish)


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


def read(path: Path, header: Header, models: Sequence[Model]) -> bool:
    """Fill the models' state from a checkpoint, and return whether all of it was sound.

    Every rank must call it, and all get the same answer.
    """
    comm = models[0].comm
    case = models[0].case
    sound = True
    with comm.failing_together():
        try:
            with hdf5.reading(path, "checkpoint"), hdf5.open_alone(path) as file:
                for rows, there in _pieces(models):
                    file["state"].read_direct(rows, there)
                    sound &= np.array_equal(_checksums(rows, there.start), file["checksums"][there])
                if case.chaos.is_regression:
                    sound &= np.array_equal(file[DESIGN][:], case.chaos.standard)
                if case.settings.species:
                    units = file["velocity_units"][:]
                else:
                    units = np.array([header.unit])
                for replica, model in enumerate(models):
                    model.convert(units)
                    if header.version > 1:  # Format 1 had no common state.
                        for name, values in model.common_state().items():
                            values[:] = file[name][replica]
        except hdf5.Damaged:
            sound = False
    return comm.count(not sound) == 0
