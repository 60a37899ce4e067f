"""Picking a time and a place out of a result's arrays."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.names import without_species
from sgmpi.text import suggest

Place = Mapping[str, Any] | None  # as in {"time": 2, "x": 0.5}


def _dimensions_named(values: xr.DataArray, at: Place) -> dict[str, Hashable]:
    """Check `at`, and return the array's dimension for each of its keys, as "ion/v" for "v"."""
    dimensions = {
        without_species(str(dim)): dim
        for dim in values.dims
        if without_species(str(dim)) in ("time", "v", *AXES)
    }
    for name, place in (at or {}).items():
        if name not in dimensions:
            whose = values.name or "the array"
            raise InputError(f"at: {whose} has no '{name}'; {suggest(str(name), dimensions)}")
        if not np.isfinite(place).all():
            raise InputError(f"at: {name} must be a number, not {place}")
    return dimensions


def select_nearest(values: xr.DataArray, at: Place) -> xr.DataArray:
    """Return the values at the time, the cell and the velocity nearest to those that `at` names."""
    if not at:
        return values
    dimensions = _dimensions_named(values, at)
    return values.sel({dimensions[name]: place for name, place in at.items()}, method="nearest")
