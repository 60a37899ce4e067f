"""What a result file holds, as docs/result-file.md describes it."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import quantities_of
from sgmpi.output.diagnostics.names import DESIGN, F_V, REPLICAS, WAVES
from sgmpi.output.storage.hdf5 import allocate, h5py, pieces
from sgmpi.particles.partition import Partition

# netCDF-4's mark for a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.%10d"
_MOST_FILLED = 2**28  # bytes of a result. Filling a larger one with NaN would hold up its run.

Dimensions = tuple[str, ...]


def time_axis(name: str) -> int:
    """Of a dataset, in which an input or a replica may come first."""
    return int("_sobol_" in name.rpartition("/")[2] or name.endswith(("_share", REPLICAS)))


def time_index(name: str, rows: Any) -> tuple[Any, ...]:
    return (slice(None),) * time_axis(name) + (rows,)


def particle_variables(case: Case) -> tuple[str, ...]:
    return *case.mesh.names, *("v", "w1", "w2")[: case.settings.domain.velocity_dimensions]


def _coordinates(case: Case) -> dict[str, np.ndarray | int]:
    """Every dimension, with its coordinate or just its length."""
    settings, schedule = case.settings, case.schedule
    snapshots, x = schedule.times(schedule.snapshots), case.mesh.x.centres()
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
        found |= {"history/axis": case.mesh.dimensions} if case.mesh.dimensions > 1 else {}
    found["profiles/time"] = snapshots
    found |= {f"profiles/{name}": each.ravel() for name, each in case.mesh.centres().items()}
    if settings.keeps_phase_space:
        found |= {"phase_space/time": snapshots, "phase_space/x": x}
        for each in case.plasma.species:
            window, bins = case.plasma.velocity_window(each), settings.output.velocity_cells
            edges = np.linspace(*window, bins + 1)
            found[f"phase_space/{each.prefix}v"] = (edges[1:] + edges[:-1]) / 2
    if settings.kept_particles:
        found |= {"particles/time": snapshots, "particles/particle": settings.kept_particles}
        found["particles/mode"] = case.chaos.modes
        found["particles/component"] = len(settings.plasma)
    return found


def _by_node(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """What each replica measures at each node."""
    for group, names in quantities_of(case.settings).items():
        space = case.mesh.names if group == "profiles" else ()
        yield from ((f"{group}/{name}", ("time", "node", *space)) for name in names)
    for name in WAVES if case.settings.waves else ():
        yield f"history/{name}", ("time", "node", "wave")
    if case.settings.delta_f:
        yield "history/delta_f_beta", ("time", "node", "component")
    for each in case.plasma.species if case.settings.keeps_phase_space else ():
        yield f"phase_space/{each.prefix}{F_V}", ("time", "node", "v")


def _derived(case: Case) -> Iterator[tuple[str, Dimensions]]:
    several = case.settings.replicas > 1
    yield from _by_node(case) if several else ()
    for group, names in quantities_of(case.settings).items():
        space = case.mesh.names if group == "profiles" else ()
        for name in names:
            for ending in ("mean", "variance", "mean_error", "variance_error")[: 2 + 2 * several]:
                yield f"{group}/{name}_{ending}", ("time", *space)
            for ending in ("first", "total") if len(case.chaos.inputs) > 1 else ():
                yield f"{group}/{name}_sobol_{ending}", ("input", "time", *space)


def timed_datasets(case: Case) -> list[tuple[str, Dimensions]]:
    return [*_measured(case), *_derived(case)]


def _measured(case: Case) -> Iterator[tuple[str, Dimensions]]:
    several = case.settings.replicas > 1
    for name, dimensions in _by_node(case):
        yield name + REPLICAS * several, ("replica",) * several + dimensions
    if case.chaos.is_regression:
        yield "history/leave_one_out", ("time",)
    elif case.chaos.inputs:
        yield "history/highest_degree_share", ("input", "time")
    if case.chaos.inputs:
        yield "history/field_spread", ("time",)
    for each in case.plasma.species if case.settings.keeps_phase_space else ():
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
    for name in sorted(taken.intersection(case.settings.species_names)):
        raise InputError(f"{case.source}: species.{name}: that name is taken; choose another")


def measured_datasets(case: Case, group: str) -> list[str]:
    """A group's timed datasets, less the statistics that follow from them."""
    paths = (name.split("/", 1) for name, _ in _measured(case))
    return [name for home, name in paths if home == group]


def _fixed_datasets(case: Case) -> Iterator[tuple[str, Dimensions, np.ndarray]]:
    yield "nodes/weight", ("node",), case.chaos.weights
    for name, values in case.chaos.values.items():
        yield f"nodes/{name}", ("node",), values
    if case.chaos.is_regression:
        yield DESIGN, ("node", "input"), case.chaos.standard
        yield "design/weight", ("node",), case.chaos.shares
        yield "design/degree", ("term", "input"), case.chaos.terms
    if waves := case.settings.waves:
        k, line = case.mesh.wavevectors(waves), case.mesh.dimensions == 1
        yield "history/wavenumber", ("wave",) if line else ("wave", "axis"), k[:, 0] if line else k
    if kept := case.settings.kept_particles:
        counts = Partition.of(case).counts
        ends = [-(-sum(counts[: j + 1]) * kept // sum(counts)) for j in range(len(counts))]
        yield "particles/count", ("component",), np.diff(ends, prepend=0)
        yield "particles/mass", ("component", "node"), case.plasma.number * case.plasma.masses
        if case.chaos.inputs:
            yield "particles/degree", ("mode", "input"), case.chaos.degrees


def _scale_of(name: str, dimension: str) -> str:
    """A species has its own v, and shares the other coordinates of its group."""
    if dimension in ("node", "input", "replica"):
        return dimension
    return f"{name.rpartition('/')[0] if dimension == 'v' else name.split('/')[0]}/{dimension}"


def _row_bytes(case: Case) -> dict[str, int]:
    """What one time takes in each group."""
    lengths = {k: v if isinstance(v, int) else len(v) for k, v in _coordinates(case).items()}
    found = Counter(history=8)  # for the time itself
    for name, dimensions in timed_datasets(case):
        sizes = (lengths[_scale_of(name, each)] for each in dimensions if each != "time")
        found[name.split("/")[0]] += 8 * math.prod(sizes)
    return found


def snapshot_bytes(case: Case) -> int:
    return sum(size for group, size in _row_bytes(case).items() if group != "history")


def result_bytes(case: Case) -> int:
    history = case.schedule.history_rows * _row_bytes(case)["history"]
    return 2**17 + history + len(case.schedule.snapshots) * snapshot_bytes(case)


def lay_out(file: Any, case: Case) -> None:
    """Make every dataset. Those still to be computed hold NaN, unless they are large."""
    schedule, fill = case.schedule, np.nan if result_bytes(case) < _MOST_FILLED else None
    for name, values in _coordinates(case).items():
        if name == "history/time":
            allocate(file, name, (schedule.history_rows,), "f8").make_scale("time")
            for rows in pieces(schedule.history_rows, 512):  # a time takes room to round
                file[name][rows] = schedule.times(schedule.history(rows))
        elif isinstance(values, int):
            allocate(file, name, (values,), "i1").make_scale(_BARE_DIMENSION % values)
        else:
            file.create_dataset(name, data=values).make_scale(name.split("/")[-1])

    def attach(name: str, dimensions: Dimensions) -> None:
        for axis, dimension in zip(file[name].dims, dimensions, strict=True):
            axis.attach_scale(file[_scale_of(name, dimension)])

    for name, dimensions, data in _fixed_datasets(case):
        file[name] = data
        attach(name, dimensions)
    for name, dimensions in timed_datasets(case):
        shape = tuple(len(file[_scale_of(name, each)]) for each in dimensions)
        allocate(file, name, shape, "f8", None if name.startswith("particles") else fill)
        attach(name, dimensions)
