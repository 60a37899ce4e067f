"""Joining results that differ only in their seeds into one result with replicas."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from sgmpi.case import Case, stored_case
from sgmpi.case.differences import differences, settings_in
from sgmpi.case.reading.files import parse_toml
from sgmpi.case.schema.particles_table import MOST_REPLICAS
from sgmpi.case.schema.settings import Settings
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import density_under
from sgmpi.output.diagnostics.names import AVERAGE, DESIGN, LAST_STEP, PHASES, REPLICAS, SEEDS
from sgmpi.output.diagnostics.stored_statistics import with_statistics
from sgmpi.output.storage import hdf5, layout
from sgmpi.output.storage.paths import require_space, reserve
from sgmpi.output.storage.writer import warnings_attribute
from sgmpi.text import plural, with_progress
from sgmpi.version import __version__

# The results may differ in the keys that begin like this.
_MAY_DIFFER = (
    "particles.seed",
    "particles.replicas",
    "title",
    "output.path",
    "checkpoint.",
    "parallel.",
)
_COPIES = 8  # Taking the statistics needs about this many times the memory of the values.
Index = tuple[Any, ...]


class Part(NamedTuple):
    """One of the results that are merged. Its file is open only while it is read."""

    path: Path
    attributes: dict[str, Any]
    settings: Settings
    design: np.ndarray | None  # a regression's nodes

    @property
    def seeds(self) -> list[int]:
        """The seed of the run that each of its replicas came from."""
        own = [self.settings.particles.seed] * self.settings.replicas
        return list(map(int, self.attributes.get(SEEDS, own)))

    def read(self, dataset: str, index: Index) -> np.ndarray:
        with hdf5.reading(self.path, "result"), hdf5.open_alone(self.path) as file:
            return np.asarray(file[dataset][index])

    def copies(self, dataset: str, index: Index) -> np.ndarray:
        """Return part of a quantity, with a first axis over the replicas."""
        if self.settings.replicas == 1:
            return self.read(dataset, index)[None]
        return self.read(dataset + REPLICAS, (slice(None), *index))


def open_part(path: Path) -> Part | None:
    """Return a result that can be merged, or None for a checkpoint. Raises `InputError` if not."""
    with hdf5.reading(path, "result"), hdf5.open_alone(path) as file:
        attributes = dict(file.attrs)
        if attributes.get("content") == b"checkpoint":
            return None
        design = file[DESIGN][:] if DESIGN in file else None
    hdf5.check_format(path, attributes, "result")
    settings = settings_in(attributes["case"])
    if attributes["format_version"] == 1:
        raise InputError(f"{path}: is in format 1, which lacks some datasets; run its case again")
    if not settings.kinetic:
        raise InputError(f"{path}: is of a fluid, which has no noise for replicas to measure")
    if not attributes["complete"]:
        raise InputError(f"{path}: its run is unfinished; finish it with --resume, or leave it out")
    return Part(path, attributes, settings, design)


def _check_alike(first: Part, other: Part) -> None:
    found = differences(first.settings, other.settings, _MAY_DIFFER)
    if found:
        each = (f"{key} is {theirs} here and {ours} there" for key, ours, theirs in found)
        raise InputError(f"{other.path}: is of another case than {first.path}: {'; '.join(each)}")
    if first.design is not None and not np.array_equal(first.design, np.asarray(other.design)):
        raise InputError(
            f"{other.path}: its regression has other nodes than that of {first.path}, as other "
            "libraries or processors may choose; make all the runs on one kind of machine"
        )


def merged_case(parts: Sequence[Part]) -> Case:
    """Return the case with all the parts' replicas, or raise `InputError` if they do not match."""
    if len(parts) < 2:
        raise InputError(f"merging needs two results or more, and was given {len(parts)}")
    first = parts[0]
    owners: dict[int, Path] = {}
    for part in parts:
        _check_alike(first, part)
        if repeated := owners.keys() & part.seeds:
            seed = min(repeated)
            raise InputError(
                f"{part.path}: has particles.seed = {seed}, as {owners[seed]} does, so their noise "
                "is not independent; leave one out"
            )
        owners |= dict.fromkeys(part.seeds, part.path)
    replicas = sum(part.settings.replicas for part in parts)
    if replicas > MOST_REPLICAS:
        count = plural(replicas, "replica")
        raise InputError(f"the results have {count} in all, and the limit is {MOST_REPLICAS:,}")
    document = parse_toml(first.attributes["case"])
    document["particles"]["replicas"] = replicas
    document["output"].pop("path", None)
    return stored_case(tomli_w.dumps(document), first.design)


def _blocks(shape: Sequence[int], copies: int, axis: int) -> Iterator[Index]:
    """Yield indices that cover a dataset: some times each, or else one time and part of `axis`."""
    row_bytes = 8 * copies * int(np.prod(shape[1:]))
    whole_rows = row_bytes <= hdf5.PIECE_BYTES or axis >= len(shape)
    for rows in hdf5.pieces(shape[0], row_bytes):
        if whole_rows:
            yield (rows,)
        else:
            for part in hdf5.pieces(shape[axis], row_bytes // shape[axis]):
                yield rows, *[slice(None)] * (axis - 1), part


def _join_replicas(case: Case, parts: Sequence[Part], file: Any, group: str, name: str) -> None:
    """Write every replica's values of one quantity, with their average and statistics."""
    density = density_under(name)
    timed = group != AVERAGE  # The statistics need an axis of time, so an average is lent one.
    shape = file[group][name].shape
    for index in _blocks(shape if timed else (1, *shape), _COPIES * case.settings.replicas, axis=2):
        rows, *cells = index
        found = {}
        for each in filter(None, [name, density]):
            copies = [p.copies(f"{group}/{each}", index if timed else (*cells,)) for p in parts]
            found[each + REPLICAS] = np.concatenate(copies)[:, slice(None) if timed else None]
        for dataset, values in with_statistics(case, found):
            if not (density and dataset.startswith(density)):
                # The nodes' axis, which the statistics lack, is taken whole.
                of_nodes = dataset in (name, name + REPLICAS)
                *before, _ = layout.time_index(dataset, rows)
                place = (*before, *([rows] if timed else []), *cells[0 if of_nodes else 1 :])
                file[group][dataset][place] = values if timed else values[*before, 0]


def _average(parts: Sequence[Part], file: Any, path: str) -> None:
    """Write the average of a dataset that has no values at the nodes to be made afresh from."""
    weights = np.array([part.settings.replicas for part in parts])
    for index in _blocks(file[path].shape, copies=2, axis=1):
        each = (
            weight * part.read(path, index) for weight, part in zip(weights, parts, strict=True)
        )
        file[path][index] = sum(each) / weights.sum()


def write_merged(case: Case, parts: Sequence[Part], path: Path) -> None:
    """Write the parts as one result of `merged_case`, a piece at a time. It has no warnings yet."""
    own = {
        "format_version": hdf5.FORMAT_VERSION,
        "case": case.toml,
        "warnings": warnings_attribute([]),
        "sgmpi_version": __version__,
        SEEDS: [seed for part in parts for seed in part.seeds],
    }
    require_space(path, layout.result_bytes(case) + 2**20)
    with hdf5.open_alone(path, "w") as file:
        file.attrs.update(parts[0].attributes | own)
        layout.lay_out(file, case)
        if case.averaging and case.averaging.first <= case.schedule.steps:
            file[AVERAGE].attrs.modify(LAST_STEP, min(case.schedule.steps, case.averaging.last))
    reserve(path)
    groups = "history", "profiles", "phase_space", "particles", AVERAGE, PHASES
    datasets = [(each, name) for each in groups for name in layout.measured_datasets(case, each)]
    with hdf5.open_alone(path, "r+") as file:
        for group, name in with_progress(datasets, "merging the datasets"):
            if name.endswith(REPLICAS):
                _join_replicas(case, parts, file, group, name.removesuffix(REPLICAS))
            else:  # As in any result with replicas, the particles are those of the first.
                _average(parts[:1] if group == "particles" else parts, file, f"{group}/{name}")
