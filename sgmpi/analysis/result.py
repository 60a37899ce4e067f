"""Reading a result. It starts neither MPI nor numba."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sgmpi.analysis import verdicts
from sgmpi.case.expression import canonical_name
from sgmpi.case.files import parse_toml
from sgmpi.case.schema import validate
from sgmpi.chaos import statistics
from sgmpi.errors import InputError
from sgmpi.output import hdf5, layout
from sgmpi.text import suggest

_SIGNED = ("momentum", "velocity", "field")


class Result:
    """A result file as xarray data, up to the time that the run had reached when it was opened."""

    path: Path
    attrs: dict[str, Any]
    nodes: xr.Dataset
    history: xr.Dataset
    profiles: xr.Dataset

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        try:
            self.path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        try:
            with hdf5.open_alone(self.path) as file:
                self.attrs, self._groups = dict(file.attrs), list(file)
        except OSError:
            raise InputError(f"{path}: not an sgmpi result, or a damaged one") from None
        hdf5.check_format(Path(path), self.attrs, "result", layout.FORMAT_VERSION)
        self.settings = validate(parse_toml(self.attrs["case"]))
        self._chaos = self.settings.build_chaos()
        self.nodes, self.history, self.profiles = map(self._read, ("nodes", "history", "profiles"))

    def _read(self, group: str) -> xr.Dataset:
        if group not in self._groups:
            raise InputError(f"{self.path}: this run kept no {group}")
        # Through a Python file, so that HDF5 takes no lock.
        with (
            self.path.open("rb") as file,
            xr.open_dataset(file, engine="h5netcdf", group=group) as data,
        ):
            if "time" in data.dims:
                reached = (self.attrs["steps_done"] + 0.5) * self.settings.time.step
                data = data.isel(time=slice(int((data.time < reached).sum())))
            if "input" in data.dims:
                data = data.assign_coords(input=self._chaos.names)
            return data.load()

    def __repr__(self) -> str:
        return f"<sgmpi.Result {str(self.path)!r}{'' if self.complete else ', incomplete'}>"

    @property
    def complete(self) -> bool:
        return bool(self.attrs["complete"])

    @property
    def title(self) -> str:
        return self.settings.title

    @property
    def inputs(self) -> list[str]:
        return list(self._chaos.names)

    @cached_property
    def phase_space(self) -> xr.Dataset:
        return self._read("phase_space")

    @cached_property
    def particles(self) -> xr.Dataset:
        return self._read("particles")

    def _by_node(self, quantity: str) -> xr.DataArray:
        names = layout.HISTORIES + layout.PROFILES
        if quantity not in names:
            raise InputError(f"unknown quantity '{quantity}'; {suggest(quantity, names)}")
        group = self.history if quantity in layout.HISTORIES else self.profiles
        return group[quantity].transpose("node", ...)

    def quantile(self, quantity: str, q: float | Sequence[float]) -> xr.DataArray:
        """Quantiles over the inputs, from the expansion. A positive quantity's stop at zero."""
        values, levels = self._by_node(quantity), np.atleast_1d(np.asarray(q, float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"a quantile lies between 0 and 1, and {q} does not")
        if self._chaos.inputs and values.size:
            found = statistics.quantiles(self._chaos, values.values, levels)
        else:
            found = np.repeat(values.values[:1], len(levels), axis=0)
        coords = {"quantile": levels, **values.coords}
        result = xr.DataArray(found, coords, ("quantile", *values.dims[1:]), quantity)
        result = result if quantity in _SIGNED else result.clip(min=0)
        return result if np.ndim(q) else result.squeeze("quantile")

    def band(self, quantity: str, level: float = 0.9) -> tuple[xr.DataArray, xr.DataArray]:
        """The lower and upper edge of the central band that has this probability."""
        if not 0 < level < 1:
            raise InputError(f"a band's level lies between 0 and 1, and {level} does not")
        low, high = self.quantile(quantity, [(1 - level) / 2, (1 + level) / 2])
        return low, high

    def surrogate(self, quantity: str, /, **inputs: ArrayLike) -> xr.DataArray:
        """The expansion at any value of each input. Arrays of values add a dimension, `sample`."""
        values, chaos = self._by_node(quantity), self._chaos
        inputs = {canonical_name(name): value for name, value in inputs.items()}
        if set(inputs) != set(chaos.names):
            raise InputError(f"give a value for each input: {', '.join(chaos.names) or 'none'}")
        given = np.broadcast_arrays(*(np.asarray(inputs[name], float) for name in chaos.names))
        standard = np.zeros((given[0].size if given else 1, len(given)))
        for i, each in enumerate(chaos.inputs):
            with np.errstate(all="ignore"):
                standard[:, i] = each.law.to_standard(given[i].ravel())
            if not np.isfinite(standard[:, i]).all():
                raise InputError(f"{each.name} cannot take the value {inputs[each.name]!r}")
        found = statistics.surrogate(chaos, values.values, standard)
        result = xr.DataArray(found, values.coords, ("sample", *values.dims[1:]), quantity)
        return result if given and given[0].ndim else result.squeeze("sample")

    def order_limits(self) -> dict[str, float]:
        """The inputs whose order stops being enough, each with the time at which it does."""
        return verdicts.order_limits(self.history, self._chaos)


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result, finished or not. Raises `InputError` if the file is not one."""
    return Result(path)
