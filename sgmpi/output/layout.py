"""What a result file holds, as docs/result-file.md describes it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.statistics import mean_and_variance, sobol_indices
from sgmpi.output.hdf5 import allocate, h5py
from sgmpi.particles.partition import Partition

FORMAT_VERSION = 1
HISTORIES = ("field_norm", "mass", "momentum", "kinetic_energy", "field_energy", "total_energy")
PROFILES = ("density", "velocity", "temperature", "field")
PARTICLE_VARIABLES = ("x", "v", "w1", "w2")
# netCDF-4's mark for a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.%10d"

Dimensions = tuple[str, ...]


def with_statistics(chaos: Chaos, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """A quantity's datasets, from its values as (time, node, ...)."""
    by_node = values.swapaxes(0, 1)
    found = {name: values}
    found[f"{name}_mean"], found[f"{name}_variance"] = mean_and_variance(chaos, by_node)
    if len(chaos.inputs) > 1:
        found[f"{name}_sobol_first"], found[f"{name}_sobol_total"] = sobol_indices(chaos, by_node)
    return found


def time_index(name: str, rows: Any) -> tuple[Any, ...]:
    """Selects times from a dataset, in which an input may come first."""
    return (slice(None), rows) if "_sobol_" in name or name.endswith("_share") else (rows,)


def _coordinates(case: Case) -> dict[str, np.ndarray | int]:
    """Every dimension, with its coordinate or just its length."""
    settings, schedule = case.settings, case.schedule
    snapshots, x = schedule.times(schedule.snapshots), case.mesh.x.centres()
    found: dict[str, np.ndarray | int] = {"node": case.chaos.nodes}
    if case.chaos.inputs:
        found["input"] = np.array(case.chaos.names, h5py().string_dtype())
    found["history/time"] = schedule.times(schedule.history)
    found |= {"profiles/time": snapshots, "profiles/x": x}
    if settings.kinetic:
        edges = np.linspace(*case.plasma.velocity_window, settings.output.velocity_cells + 1)
        found |= {"phase_space/time": snapshots, "phase_space/x": x}
        found["phase_space/v"] = (edges[1:] + edges[:-1]) / 2
    if settings.kept_particles:
        found |= {"particles/time": snapshots, "particles/particle": settings.kept_particles}
        found["particles/mode"] = case.chaos.modes
        found["particles/component"] = len(settings.plasma)
    return found


def timed_datasets(case: Case) -> Iterator[tuple[str, Dimensions]]:
    for group, names, space in ("history", HISTORIES, ()), ("profiles", PROFILES, ("x",)):
        for name in names:
            yield f"{group}/{name}", ("time", "node", *space)
            for ending in "mean", "variance":
                yield f"{group}/{name}_{ending}", ("time", *space)
            for ending in ("first", "total") if len(case.chaos.inputs) > 1 else ():
                yield f"{group}/{name}_sobol_{ending}", ("input", "time", *space)
    if case.chaos.inputs:
        yield "history/highest_degree_share", ("input", "time")
        yield "history/field_spread", ("time",)
    if case.settings.kinetic:
        yield "phase_space/f_mean", ("time", "x", "v")
        yield "phase_space/f_variance", ("time", "x", "v")
        yield "phase_space/outside", ("time",)
    if case.settings.kept_particles:
        for name in PARTICLE_VARIABLES[: 1 + case.settings.domain.velocity_dimensions]:
            yield f"particles/{name}", ("time", "particle", "mode")


def _fixed_datasets(case: Case) -> Iterator[tuple[str, Dimensions, np.ndarray]]:
    yield "nodes/weight", ("node",), case.chaos.weights
    for name, values in case.chaos.values.items():
        yield f"nodes/{name}", ("node",), values
    if kept := case.settings.kept_particles:
        counts = Partition.of(case).counts
        ends = [-(-sum(counts[: j + 1]) * kept // sum(counts)) for j in range(len(counts))]
        yield "particles/count", ("component",), np.diff(ends, prepend=0)
        yield "particles/mass", ("component", "node"), case.plasma.mass
        if case.chaos.inputs:
            yield "particles/degree", ("mode", "input"), case.chaos.degrees


def _scale_of(name: str, dimension: str) -> str:
    return dimension if dimension in ("node", "input") else f"{name.split('/')[0]}/{dimension}"


def result_bytes(case: Case) -> int:
    lengths = {k: v if isinstance(v, int) else len(v) for k, v in _coordinates(case).items()}
    return 2**16 + 8 * sum(
        math.prod(lengths[_scale_of(name, each)] for each in dimensions)
        for name, dimensions in timed_datasets(case)
    )


def lay_out(file: Any, case: Case) -> None:
    """Make every dataset. Those still to be computed hold NaN, except the large particles'."""
    for name, values in _coordinates(case).items():
        if isinstance(values, int):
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
        allocate(file, name, shape, "f8", None if name.startswith("particles") else np.nan)
        attach(name, dimensions)
