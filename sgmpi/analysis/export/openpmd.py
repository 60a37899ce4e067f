"""The profiles' means and standard deviations as an openPMD series (standard 1.1.0, over HDF5)."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.analysis.export.remarks import export_remarks
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.case.reading.synonyms import SCALING
from sgmpi.mesh import AXES, component_names
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.names import species_prefix, without_species
from sgmpi.output.diagnostics.si_units import SIUnit
from sgmpi.output.storage import hdf5
from sgmpi.text import with_progress
from sgmpi.version import __version__

_PATTERN = "data_%T.h5"  # The step's number takes the place of %T.
_PARAVIEW_FILE = "paraview.pmd"
_VECTORS = {"velocity": "velocity", "field": "E"}  # Viewers know the electric field as E.


def _text(words: str) -> np.bytes_:
    """Return a string as the standard asks for it: in ASCII, and of fixed length."""
    return np.bytes_(words.encode("ascii", "backslashreplace"))


def _record_prefixes(result: Result) -> dict[str, str]:
    """Return what the records' names begin with, for each species' prefix such as "ion/".

    The standard allows only ASCII letters, digits and underscores. If that makes two species' names
    alike, the later one gains its index.
    """
    prefixes = {"": ""}
    for index, name in enumerate(result.species):
        prefix = re.sub(r"[^A-Za-z0-9]", "_", name) + "_"
        prefixes[f"{name}/"] = f"{prefix}{index}_" if prefix in prefixes.values() else prefix
    return prefixes


def _records(result: Result) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each record's name, with the quantity for each axis. A scalar's axis is ""."""
    kept = result.quantities("profiles")
    prefixes = _record_prefixes(result)
    for quantity in kept:
        kind = describe(quantity).name
        if without_species(quantity) != kind:
            continue  # This is a vector's y or z component, which goes with its x component.
        prefix = prefixes[species_prefix(quantity)]
        if kind in _VECTORS:
            parts = zip(AXES, component_names(quantity), strict=True)
            yield prefix + _VECTORS[kind], {axis: part for axis, part in parts if part in kept}
        else:
            yield prefix + kind, {"": quantity}


def _unit_of(result: Result, quantity: str) -> SIUnit:
    """Return a quantity's unit in SI. Without [units] it is 1, and has no dimension."""
    settings = result.settings
    return describe(quantity).in_si(settings) if settings.units else SIUnit(1.0, "", (0, 0, 0, 0))


def write_series(result: Result, folder: Path) -> list[str]:
    """Write a file for each snapshot into a folder, and the file with which ParaView opens them.

    Any earlier series there is removed, since a viewer would take its steps for this run's. Return
    the remarks on numbers that are not what they seem, which each file's comment also holds.
    """
    for path in folder.iterdir():
        if re.fullmatch(_PATTERN.replace(".", r"\.").replace("%T", r"\d+"), path.name):
            path.unlink()
    remarks = export_remarks(
        result,
        on_vacuum="the density shows where",
        on_box="a CSV table with --nodes has each node's own positions",
    )
    lines = [result.title]
    if not result.settings.units:
        lines.append(f"Not in SI: {SCALING}.")
    comment = "\n".join(dict.fromkeys([*lines, *result.warnings, *remarks])).strip()
    for row in with_progress(range(len(result.profiles.time)), "writing the snapshots"):
        _write_iteration(result, float(result.profiles.time[row]), comment, folder)
    # ParaView reads the first line and drops its last character, so the newline must be there.
    (folder / _PARAVIEW_FILE).write_text(f"{_PATTERN}\n", encoding="ascii", newline="\n")
    return remarks


def _series_attributes(comment: str) -> dict[str, Any]:
    texts = {
        "openPMD": "1.1.0",
        "basePath": "/data/%T/",
        "meshesPath": "meshes/",
        "iterationEncoding": "fileBased",
        "iterationFormat": _PATTERN,
        "software": "sgmpi",
        "softwareVersion": __version__,
        "date": datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %z"),
        "comment": comment,
    }
    return {name: _text(text) for name, text in texts.items()} | {"openPMDextension": np.uint32(0)}


def _mesh_attributes(result: Result) -> dict[str, Any]:
    mesh = result.mesh
    return {
        "geometry": _text("cartesian"),
        "dataOrder": _text("C"),
        "axisLabels": np.array([_text(name) for name in mesh.names]),
        "gridSpacing": [axis.spacing for axis in mesh.axes],
        "gridGlobalOffset": [float(axis.low) for axis in mesh.axes],
        "gridUnitSI": _unit_of(result, "position").size,
        "timeOffset": 0.0,
    }


def _statistics(result: Result) -> list[str]:
    """Return the statistics that are written. Each is the ending of its records' names."""
    statistics = ["mean"]
    if result.inputs:
        statistics.append("std")
    if result.settings.replicas > 1:
        statistics.append("mean_error")
    if result.chaos.nodes > 1:
        statistics += ["error_mean", "error_std"]
    return statistics


def _values(law: Statistics, statistic: str) -> np.ndarray:
    source = law.error if statistic.startswith("error_") else law
    return np.asarray(getattr(source, statistic.removeprefix("error_")))


def _write_iteration(result: Result, time: float, comment: str, folder: Path) -> None:
    """Write one snapshot's file."""
    dt = result.settings.time.step
    step = round(time / dt)
    cell_centre = [0.5] * result.mesh.dimensions
    with hdf5.open_alone(folder / _PATTERN.replace("%T", str(step)), "w") as file:
        file.attrs.update(_series_attributes(comment))
        iteration = file.create_group(f"data/{step}")
        iteration.attrs.update(time=time, dt=dt, timeUnitSI=_unit_of(result, "time").size)
        for name, components in _records(result):
            unit = _unit_of(result, next(iter(components.values())))
            # The standard also has powers of temperature, amount of substance and luminosity.
            dimension = np.array([*unit.powers, 0, 0, 0], float)
            laws = {
                axis: result.statistics_without_warning(quantity, {"time": time})
                for axis, quantity in components.items()
            }
            for statistic in _statistics(result):
                record = f"meshes/{name}_{statistic}"
                for axis, law in laws.items():
                    path = f"{record}/{axis}" if axis else record
                    iteration[path] = _values(law, statistic)
                    iteration[path].attrs.update(unitSI=unit.size, position=cell_centre)
                iteration[record].attrs.update(_mesh_attributes(result), unitDimension=dimension)
