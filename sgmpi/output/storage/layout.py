"""What a result file holds, as docs/result-file.md describes it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import quantities_of
from sgmpi.output.diagnostics.names import DESIGN, F_V, REPLICAS, WAVES
from sgmpi.output.storage.hdf5 import allocate, h5py, pieces
from sgmpi.particles.partition import Partition

# netCDF-4's mark for a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.%10d"
_MOST_FILLED = 2**28  # bytes. Filling a larger result with NaN would hold up its run.
_STRUCTURE_BYTES = 2**17  # about what HDF5's own records and the attributes take

Dimensions = tuple[str, ...]


def time_axis(name: str) -> int:
    """Return which axis of a dataset is time: 1 if an input or a replica comes first, else 0."""
    *_, own_name = name.split("/")
    return 1 if "_sobol_" in own_name or own_name.endswith(("_share", REPLICAS)) else 0


def time_index(name: str, rows: Any) -> tuple[Any, ...]:
    """Return the index that selects `rows` along the time axis of the named dataset."""
    return (slice(None),) * time_axis(name) + (rows,)


def particle_variables(case: Case) -> tuple[str, ...]:
    """Return the names of a particle's position and velocity components, in stored order."""
    return *case.mesh.names, *("v", "w1", "w2")[: case.settings.domain.velocity_dimensions]


def species_with_phase_space(case: Case) -> Sequence[Species]:
    """Return the species whose phase space the result keeps, which is all of them or none."""
    return case.plasma.species if case.settings.keeps_phase_space else ()


def _coordinates(case: Case) -> dict[str, np.ndarray | int]:
    """Return the path of every dimension, with its coordinate or, if it has none, its length."""
    settings = case.settings
    schedule = case.schedule
    snapshots = schedule.times(schedule.snapshots)
    found: dict[str, np.ndarray | int] = {"node": case.chaos.nodes}
    if case.chaos.inputs:
        found["input"] = np.array(case.chaos.names, h5py().string_dtype())
    if settings.replicas > 1:
        found["replica"] = settings.replicas
    if case.chaos.is_regression:
        found["design/term"] = case.chaos.modes
    found["history/time"] = schedule.history_rows
    if settings.delta_f:
        found["history/component"] = len(settings.plasma)
    if settings.waves:
        found["history/wave"] = len(settings.waves)
        if case.mesh.dimensions > 1:
            found["history/axis"] = case.mesh.dimensions
    found["profiles/time"] = snapshots
    found |= {f"profiles/{name}": each.ravel() for name, each in case.mesh.centres().items()}
    if settings.keeps_phase_space:
        found |= {"phase_space/time": snapshots, "phase_space/x": case.mesh.x.centres()}
        for each in case.plasma.species:
            window = case.plasma.velocity_window(each)
            edges = np.linspace(*window, settings.output.velocity_cells + 1)
            found[f"phase_space/{each.prefix}v"] = (edges[1:] + edges[:-1]) / 2
    if settings.kept_particles:
        found |= {"particles/time": snapshots, "particles/particle": settings.kept_particles}
        found["particles/mode"] = case.chaos.modes
        found["particles/component"] = len(settings.plasma)
    return found


def _by_node(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """Yield the path and dimensions of each dataset that a replica measures at each node."""
    for group, names in quantities_of(case.settings).items():
        space = case.mesh.names if group == "profiles" else ()
        yield from ((f"{group}/{name}", ("time", "node", *space)) for name in names)
    if case.settings.waves:
        for name in WAVES:
            yield f"history/{name}", ("time", "node", "wave")
    if case.settings.delta_f:
        yield "history/delta_f_beta", ("time", "node", "component")
    for each in species_with_phase_space(case):
        yield f"phase_space/{each.prefix}{F_V}", ("time", "node", "v")


def _derived(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """Yield the path and dimensions of each statistic that follows from the measured datasets."""
    moments = ["mean", "variance"]
    if case.settings.replicas > 1:
        yield from _by_node(case)  # These hold the replicas' averages.
        moments += ["mean_error", "variance_error"]
    for group, names in quantities_of(case.settings).items():
        space = case.mesh.names if group == "profiles" else ()
        for name in names:
            for ending in moments:
                yield f"{group}/{name}_{ending}", ("time", *space)
            if len(case.chaos.inputs) > 1:
                for ending in "first", "total":
                    yield f"{group}/{name}_sobol_{ending}", ("input", "time", *space)


def timed_datasets(case: Case) -> list[tuple[str, Dimensions]]:
    """Return the path and dimensions of every dataset that has a time axis."""
    return [*_measured(case), *_derived(case)]


def _measured(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """Yield the path and dimensions of each timed dataset that no other one determines."""
    for name, dimensions in _by_node(case):
        if case.settings.replicas > 1:
            yield name + REPLICAS, ("replica", *dimensions)
        else:
            yield name, dimensions
    if case.chaos.is_regression:
        yield "history/leave_one_out", ("time",)
    elif case.chaos.inputs:
        yield "history/highest_degree_share", ("input", "time")
    if case.chaos.inputs:
        yield "history/field_spread", ("time",)
    for each in species_with_phase_space(case):
        yield f"phase_space/{each.prefix}f_mean", ("time", "x", "v")
        yield f"phase_space/{each.prefix}f_variance", ("time", "x", "v")
        yield f"phase_space/{each.prefix}outside", ("time",)
    if case.settings.kept_particles:
        for name in particle_variables(case):
            yield f"particles/{name}", ("time", "particle", "mode")


def check_species_names(case: Case) -> None:
    """Refuse a species whose group would take the name of a dataset beside it.

    The schema refuses the names that were taken at the last release. This finds any later one,
    and only in a case that has that dataset.
    """
    taken = {path.partition("/")[2] for path, _ in timed_datasets(case)}
    clashes = taken.intersection(case.settings.species_names)
    if clashes:
        name = min(clashes)
        raise InputError(f"{case.source}: species.{name}: that name is taken; choose another")


def measured_datasets(case: Case, group: str) -> list[str]:
    """Return the names of a group's timed datasets, less the statistics that follow from them."""
    paths = (name.split("/", 1) for name, _ in _measured(case))
    return [name for home, name in paths if home == group]


def _fixed_datasets(case: Case) -> Iterator[tuple[str, Dimensions, np.ndarray]]:
    """Yield the path, dimensions and values of each dataset that is known before the run."""
    yield "nodes/weight", ("node",), case.chaos.weights
    for name, values in case.chaos.values.items():
        yield f"nodes/{name}", ("node",), values
    if case.chaos.is_regression:
        yield DESIGN, ("node", "input"), case.chaos.standard
        yield "design/weight", ("node",), case.chaos.shares
        yield "design/degree", ("term", "input"), case.chaos.terms
    if case.settings.waves:
        wavevectors = case.mesh.wavevectors(case.settings.waves)
        if case.mesh.dimensions == 1:
            yield "history/wavenumber", ("wave",), wavevectors[:, 0]
        else:
            yield "history/wavenumber", ("wave", "axis"), wavevectors
    kept = case.settings.kept_particles
    if kept:
        # Components share the kept particles in proportion to their counts, rounding up.
        counts = Partition.of(case).counts
        ends = [-(-sum(counts[: j + 1]) * kept // sum(counts)) for j in range(len(counts))]
        yield "particles/count", ("component",), np.diff(ends, prepend=0)
        yield "particles/mass", ("component", "node"), case.plasma.number * case.plasma.masses
        if case.chaos.inputs:
            yield "particles/degree", ("mode", "input"), case.chaos.degrees


def _coordinate_path(name: str, dimension: str) -> str:
    """Return where the coordinate of one of a dataset's dimensions is stored.

    A species has its own v, and shares the other coordinates of its group.
    """
    if dimension in ("node", "input", "replica"):
        return dimension
    group, *species, _ = name.split("/")
    if dimension == "v":
        return "/".join([group, *species, dimension])
    return f"{group}/{dimension}"


def _row_bytes(case: Case) -> dict[str, int]:
    """Return the bytes that one time takes in each group."""
    lengths = {k: v if isinstance(v, int) else len(v) for k, v in _coordinates(case).items()}
    found = Counter(history=8)  # for the time itself
    for name, dimensions in timed_datasets(case):
        sizes = (lengths[_coordinate_path(name, each)] for each in dimensions if each != "time")
        found[name.split("/")[0]] += 8 * math.prod(sizes)
    return found


def snapshot_bytes(case: Case) -> int:
    """Return the bytes that one snapshot takes in the result."""
    return sum(size for group, size in _row_bytes(case).items() if group != "history")


def result_bytes(case: Case) -> int:
    """Return about how many bytes the whole result takes."""
    history = case.schedule.history_rows * _row_bytes(case)["history"]
    return _STRUCTURE_BYTES + history + len(case.schedule.snapshots) * snapshot_bytes(case)


def lay_out(file: Any, case: Case) -> None:
    """Create every dataset in an open file. Those to be computed hold NaN, unless it is large."""
    schedule = case.schedule
    fill = np.nan if result_bytes(case) < _MOST_FILLED else None
    for name, values in _coordinates(case).items():
        if name == "history/time":
            allocate(file, name, (schedule.history_rows,), "f8").make_scale("time")
            # Rounding a time takes far more memory than its 8 bytes, so the pieces are small.
            for rows in pieces(schedule.history_rows, row_bytes=512):
                file[name][rows] = schedule.times(schedule.history(rows))
        elif isinstance(values, int):
            allocate(file, name, (values,), "i1").make_scale(_BARE_DIMENSION % values)
        else:
            file.create_dataset(name, data=values).make_scale(name.split("/")[-1])

    def attach(name: str, dimensions: Dimensions) -> None:
        for axis, dimension in zip(file[name].dims, dimensions, strict=True):
            axis.attach_scale(file[_coordinate_path(name, dimension)])

    for name, dimensions, data in _fixed_datasets(case):
        file[name] = data
        attach(name, dimensions)
    for name, dimensions in timed_datasets(case):
        shape = tuple(len(file[_coordinate_path(name, each)]) for each in dimensions)
        allocate(file, name, shape, "f8", None if name.startswith("particles") else fill)
        attach(name, dimensions)
