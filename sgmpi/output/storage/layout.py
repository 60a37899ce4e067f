"""What a result file holds, as docs/result-file.md describes it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sgmpi.case import Case
from sgmpi.case.physics.species import Species
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import is_profile, quantities_of
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    DESIGN,
    DRIFTS,
    ENERGY_DISTRIBUTION,
    ENERGY_OUTSIDE,
    F_V,
    LAST_STEP,
    OVER_ENERGY,
    PHASES,
    POWER_NOISE,
    PROCESS_POWER,
    REPLICAS,
    THINNING,
    WAVES,
    folder_of,
    species_prefix,
    species_prefixes,
    without_species,
)
from sgmpi.output.storage.hdf5 import allocate, h5py, pieces
from sgmpi.particles.partition import Partition

# netCDF-4's mark for a dimension that has no coordinate.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.%10d"
_MOST_FILLED = 2**28  # bytes. Filling a larger result with NaN would hold up its run.
_STRUCTURE_BYTES = 2**17  # about what HDF5's own records and the attributes take
_OTHER_AXES = {PROCESS_POWER: ("process",), **dict.fromkeys(OVER_ENERGY, ("energy",))}

Dimensions = tuple[str, ...]


def time_axis(name: str) -> int:
    """Return which axis of a dataset is time or phase: 1 after an input or a replica, else 0."""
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


def _centres(ends: tuple[float, float], bins: int) -> np.ndarray:
    edges = np.linspace(*ends, bins + 1)
    return (edges[1:] + edges[:-1]) / 2


def _folders_of_energies(case: Case, prefix: str) -> list[str]:
    """Return each folder that has an energy distribution of the species with this prefix."""
    names = quantities_of(case.settings).get(AVERAGE, ())
    own = (name for name in names if without_species(name) == ENERGY_DISTRIBUTION)
    return [f"{AVERAGE}/{folder_of(name)}" for name in own if species_prefix(name) == prefix]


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
    for group in [each for each in quantities_of(settings) if each != "history"]:
        found |= {f"{group}/{name}": each.ravel() for name, each in case.mesh.centres().items()}
    if window := case.averaging:
        for each, ends in zip(case.plasma.species, window.energy_ranges, strict=False):
            for folder in _folders_of_energies(case, each.prefix):
                found[f"{folder}energy"] = _centres(ends, settings.output.energy_cells)
        if case.gases:
            names = [each.name for each in case.gases.processes]
            found[f"{AVERAGE}/process"] = np.array(names, h5py().string_dtype())
        if settings.output.phases:
            found[f"{PHASES}/phase"] = _centres((0, 1), window.bins)
    if settings.keeps_phase_space:
        found |= {"phase_space/time": snapshots, "phase_space/x": case.mesh.x.centres()}
        for each in case.plasma.species:
            ends = case.plasma.velocity_window(each)
            found[f"phase_space/{each.prefix}v"] = _centres(ends, settings.output.velocity_cells)
    if settings.kept_particles:
        found |= {"particles/time": snapshots, "particles/particle": settings.kept_particles}
        found["particles/mode"] = case.chaos.modes
        found["particles/component"] = len(settings.plasma)
    return found


def _quantities(case: Case) -> Iterator[tuple[str, Dimensions, Dimensions]]:
    """Yield the path of each quantity that has statistics, and its dimensions around the nodes."""
    for group, names in quantities_of(case.settings).items():
        before = {AVERAGE: (), PHASES: ("phase",)}.get(group, ("time",))
        for name in names:
            after = (
                case.mesh.names if is_profile(name) else _OTHER_AXES.get(without_species(name), ())
            )
            yield f"{group}/{name}", before, after


def _by_node(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """Yield the path and dimensions of each dataset that a replica measures at each node."""
    yield from ((path, (*before, "node", *after)) for path, before, after in _quantities(case))
    for prefix in species_prefixes(case.settings) if case.averaging else ():
        for name in *DRIFTS, POWER_NOISE:
            yield f"{AVERAGE}/{prefix}{name}", ("node",)
        for folder in _folders_of_energies(case, prefix):
            yield folder + ENERGY_OUTSIDE, ("node",)
    for name in THINNING if case.settings.open else ():
        yield f"history/{name}", ("time", "node")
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
    for path, before, after in _quantities(case):
        for ending in moments:
            yield f"{path}_{ending}", (*before, *after)
        if len(case.chaos.inputs) > 1:
            for ending in "first", "total":
                yield f"{path}_sobol_{ending}", ("input", *before, *after)


def run_datasets(case: Case) -> list[tuple[str, Dimensions]]:
    """Return the path and dimensions of every dataset that the run fills."""
    return [*_measured(case), *_derived(case)]


def _measured(case: Case) -> Iterator[tuple[str, Dimensions]]:
    """Yield the path and dimensions of each such dataset that no other one determines."""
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
    taken = {path.partition("/")[2] for path, _ in run_datasets(case)}
    clashes = taken.intersection(case.settings.species_names)
    if clashes:
        name = min(clashes)
        raise InputError(f"{case.source}: species.{name}: that name is taken; choose another")


def measured_datasets(case: Case, group: str) -> list[str]:
    """Return the names of a group's datasets, less the statistics that follow from them."""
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

    A species has its own v and energy, and shares the other coordinates of its group.
    """
    if dimension in ("node", "input", "replica"):
        return dimension
    group, *species, _ = name.split("/")
    if dimension in ("v", "energy"):
        return "/".join([group, *species, dimension])
    return f"{group}/{dimension}"


def _row_bytes(case: Case) -> Counter[str]:
    """Return the bytes that one time takes in each group, or all of a group that has no time."""
    lengths = {k: v if isinstance(v, int) else len(v) for k, v in _coordinates(case).items()}
    found = Counter(history=8)  # for the time itself
    for name, dimensions in run_datasets(case):
        sizes = (lengths[_coordinate_path(name, each)] for each in dimensions if each != "time")
        found[name.split("/")[0]] += 8 * math.prod(sizes)
    return found


def snapshot_bytes(case: Case) -> int:
    """Return the bytes that one snapshot takes in the result."""
    sizes = _row_bytes(case)
    return sizes["profiles"] + sizes["phase_space"] + sizes["particles"]


def result_bytes(case: Case) -> int:
    """Return about how many bytes the whole result takes."""
    sizes = _row_bytes(case)
    others = case.schedule.history_rows * sizes["history"] + sizes[AVERAGE] + sizes[PHASES]
    return _STRUCTURE_BYTES + others + len(case.schedule.snapshots) * snapshot_bytes(case)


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

    if case.averaging:
        file[AVERAGE].attrs[LAST_STEP] = -1
    for name, dimensions, data in _fixed_datasets(case):
        file[name] = data
        attach(name, dimensions)
    for name, dimensions in run_datasets(case):
        shape = tuple(len(file[_coordinate_path(name, each)]) for each in dimensions)
        allocate(file, name, shape, "f8", None if name.startswith("particles") else fill)
        attach(name, dimensions)
