"""Reading a result. It starts neither MPI nor numba."""

import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sgmpi.analysis.reader import ResultFile
from sgmpi.analysis.verdicts import Verdict
from sgmpi.case import load_case
from sgmpi.case.expression import canonical_name
from sgmpi.case.files import parse_toml
from sgmpi.chaos.response import Response
from sgmpi.chaos.statistics import mean_and_variance, sobol_indices
from sgmpi.errors import InputError
from sgmpi.output.quantities import HISTORIES, OF_PLASMA, PROFILES, WAVES, rounding
from sgmpi.text import suggest

_SIGNED = ("momentum", "velocity", "field")


class Result:
    """A result file as xarray data, read on first use, as the file was when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = ResultFile(path)
        self.path: Path = self._file.path
        self.attrs: dict[str, Any] = dict(self._file.attrs)
        self.settings = self._file.settings
        self._chaos = self.settings.build_chaos()

    def _read(self, group: str) -> xr.Dataset:
        if group not in self._file.groups:
            raise InputError(f"{self.path}: this run kept no {group}")
        with (
            self._file.stream() as stream,
            xr.open_dataset(stream, engine="h5netcdf", group=group) as data,
        ):
            if "time" in data.dims:
                data = data.isel(time=slice(self._file.rows(group)))
            if "input" in data.dims:
                data = data.assign_coords(input=self._chaos.names)
            data = data.load()
        return data.drop_encoding()  # which names the stream

    def __repr__(self) -> str:
        state = ", incomplete" * (not self.complete) + ", untrusted" * bool(self.verdict.distrust)
        return f"<sgmpi.Result {str(self.path)!r}{state}>"

    @property
    def complete(self) -> bool:
        return bool(self.attrs["complete"])

    @property
    def title(self) -> str:
        return self.settings.title

    @property
    def inputs(self) -> list[str]:
        return list(self._chaos.names)

    @property
    def warnings(self) -> list[str]:
        """What the run's header and summary warn of, the gravest first."""
        return self.verdict.warnings

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(load_case(parse_toml(self._file.attrs["case"])), self._file)

    @cached_property
    def nodes(self) -> xr.Dataset:
        return self._read("nodes")

    @cached_property
    def history(self) -> xr.Dataset:
        return self._read("history")

    @cached_property
    def profiles(self) -> xr.Dataset:
        return self._read("profiles")

    @cached_property
    def phase_space(self) -> xr.Dataset:
        return self._read("phase_space")

    @cached_property
    def particles(self) -> xr.Dataset:
        return self._read("particles")

    def by_node(self, quantity: str) -> xr.DataArray:
        if quantity in HISTORIES + PROFILES:
            values = (self.history if quantity in HISTORIES else self.profiles)[quantity]
        else:
            wave = self._wave(quantity)
            cos, sin = (self.history[name][..., wave] for name in WAVES)
            values = xr.apply_ufunc(np.hypot, cos, sin).rename(quantity)
        return values.transpose("node", ...)

    def statistic(self, quantity: str, kind: str) -> np.ndarray:
        """The "mean", "sobol_first" or "sobol_total" of any quantity."""
        if quantity in HISTORIES + PROFILES:
            return (self.history if quantity in HISTORIES else self.profiles)[
                f"{quantity}_{kind}"
            ].values
        values = self.by_node(quantity).values
        if kind == "mean":
            return mean_and_variance(self._chaos, values)[0]
        floor = rounding(self.verdict.case, "potential", values[0])
        return sobol_indices(self._chaos, values, floor)[kind == "sobol_total"]

    def _wave(self, quantity: str) -> int:
        """The place in the history of a wave such as "fourier[1]"."""
        if not (named := re.fullmatch(r"fourier\[ *([-+]?\d{1,9}) *\]", str(quantity))):
            hint = suggest(str(quantity), [*HISTORIES, *PROFILES, "fourier[1]"])
            raise InputError(f"unknown quantity '{quantity}'; {hint}")
        waves = self.settings.waves if WAVES[0] in self.history else []
        if int(named[1]) not in waves:
            kept = ", ".join(map(str, waves)) or "none"
            raise InputError(f"{self.path}: has no {quantity}; output.fourier_modes kept {kept}")
        return waves.index(int(named[1]))

    def _response(self, quantity: str, values: xr.DataArray) -> Response:
        def columns(array: xr.DataArray) -> np.ndarray:
            return array.transpose("node", ...).values.reshape(self._chaos.nodes, -1)

        present = columns(self.profiles.density) > 0 if quantity in OF_PLASMA else None
        response = Response(self._chaos, columns(values), present)
        if quantity in ("field_norm", "field_energy") and WAVES[0] in self.history:
            # From the potential's modes to the field's, by the mesh's own difference.
            x, energy = self.settings.domain.mesh.x, quantity == "field_energy"
            slope = np.sin(self.history.wavenumber.values * x.spacing) / x.spacing
            parts = np.dstack([self.history[name].values * slope for name in WAVES])
            response.as_norm(
                parts.swapaxes(0, 1) * (x.length / 2 / (1 + energy)) ** 0.5, 1 + energy
            )
        elif quantity.startswith("fourier"):
            wave = self._wave(quantity)
            response.as_norm(
                np.dstack([columns(self.history[name][..., wave]) for name in WAVES]), 1
            )
        return response

    def quantile(self, quantity: str, q: float | Sequence[float]) -> xr.DataArray:
        """Quantiles over the inputs. A positive quantity's stop at zero."""
        values, levels = self.by_node(quantity), np.atleast_1d(np.asarray(q, float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"a quantile lies between 0 and 1, and {q} does not")
        found = np.empty((len(levels), *values.shape[1:]))
        if values.size:
            found[:] = self._response(quantity, values).quantiles(levels).reshape(found.shape)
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
        values, chaos = self.by_node(quantity), self._chaos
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
        found = np.empty((len(standard), *values.shape[1:]))
        if values.size:
            found[:] = self._response(quantity, values).at(standard).reshape(found.shape)
        result = xr.DataArray(found, values.coords, ("sample", *values.dims[1:]), quantity)
        return result if given and given[0].ndim else result.squeeze("sample")

    def order_limits(self) -> dict[str, float]:
        """The inputs whose order stops being enough, each with the time at which it does."""
        return {name: found.time for name, found in self.verdict.shortfalls.items()}


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result, finished or not. Raises `InputError` if the file is not one."""
    return Result(path)
