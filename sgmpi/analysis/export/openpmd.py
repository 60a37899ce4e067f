"""The profiles' means and standard deviations as an openPMD series (standard 1.1.0, over HDF5)."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sgmpi.analysis.result import Result
from sgmpi.case.reading.synonyms import SCALING
from sgmpi.mesh import AXES, component_names
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.diagnostics.names import species_prefix
from sgmpi.output.diagnostics.si_units import SIUnit
from sgmpi.output.storage import hdf5
from sgmpi.text import with_progress
from sgmpi.version import __version__

_PATTERN = "data_%T.h5"
_VECTORS = {"velocity": "velocity", "field": "E"}  # viewers know the field as E


def _text(words: str) -> np.bytes_:
    """The standard asks for ASCII of fixed length."""
    return np.bytes_(words.encode("ascii", "backslashreplace"))


def _records(result: Result) -> Iterator[tuple[str, dict[str, str]]]:
    """Each record's name, and the quantity in each of its components. A scalar's has no name."""
    kept, starts = result.quantities("profiles"), {"": ""}
    for place, name in enumerate(result.species):
        start = re.sub(r"[^A-Za-z0-9]", "_", name)  # all that the standard allows
        starts[f"{name}/"] = f"{start}_{place}_" if f"{start}_" in starts.values() else f"{start}_"
    for quantity in (name for name in kept if name == species_prefix(name) + describe(name).name):
        start, kind = starts[species_prefix(quantity)], describe(quantity).name
        if kind in _VECTORS:
            parts = zip(AXES, component_names(quantity), strict=True)
            yield start + _VECTORS[kind], {axis: part for axis, part in parts if part in kept}
        else:
            yield start + kind, {"": quantity}


def _measure(result: Result, quantity: str) -> SIUnit:
    settings = result.settings
    return describe(quantity).in_si(settings) if settings.units else SIUnit(1.0, "", (0, 0, 0, 0))


def write_series(result: Result, folder: Path) -> None:
    """It replaces any earlier one, whose other steps a viewer would take for this run's."""
    for path in folder.iterdir():
        if re.fullmatch(_PATTERN.replace(".", r"\.").replace("%T", r"\d+"), path.name):
            path.unlink()
    lines = [result.title, *[f"Not in SI: {SCALING}."] * (not result.settings.units)]
    remarks = "\n".join([*lines, *result.warnings]).strip()
    for row in with_progress(range(len(result.profiles.time)), "writing the snapshots"):
        _write_iteration(result, result.profiles.isel(time=row), remarks, folder)


def _write_iteration(result: Result, data: xr.Dataset, remarks: str, folder: Path) -> None:
    mesh, step = result.mesh, round(float(data.time) / result.settings.time.step)
    series = {
        "openPMD": "1.1.0",
        "basePath": "/data/%T/",
        "meshesPath": "meshes/",
        "iterationEncoding": "fileBased",
        "iterationFormat": _PATTERN,
        "software": "sgmpi",
        "softwareVersion": __version__,
        "date": datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %z"),
        "comment": remarks,
    }
    grid: dict[str, Any] = {
        "geometry": _text("cartesian"),
        "dataOrder": _text("C"),
        "axisLabels": np.array([_text(name) for name in mesh.names]),
        "gridSpacing": [axis.spacing for axis in mesh.axes],
        "gridGlobalOffset": [float(axis.low) for axis in mesh.axes],
        "gridUnitSI": _measure(result, "position").size,
        "timeOffset": 0.0,
    }
    endings = (
        ["mean"] + ["std"] * bool(result.inputs) + ["mean_error"] * (result.settings.replicas > 1)
    )
    with hdf5.open_alone(folder / _PATTERN.replace("%T", str(step)), "w") as file:
        file.attrs.update({k: _text(v) for k, v in series.items()}, openPMDextension=np.uint32(0))
        iteration = file.create_group(f"data/{step}")
        iteration.attrs.update(time=float(data.time), dt=result.settings.time.step)
        iteration.attrs.update(timeUnitSI=_measure(result, "time").size)
        for name, components in _records(result):
            size, _, powers = _measure(result, next(iter(components.values())))
            for ending in endings:
                record = f"meshes/{name}_{ending}"
                for axis, quantity in components.items():
                    values = data[f"{quantity}_{ending.replace('std', 'variance')}"].values
                    place = f"{record}/{axis}" if axis else record
                    iteration[place] = np.sqrt(values) if ending == "std" else values
                    iteration[place].attrs.update(unitSI=size, position=[0.5] * mesh.dimensions)
                iteration[record].attrs.update(
                    grid, unitDimension=np.array([*powers, 0, 0, 0], float)
                )
