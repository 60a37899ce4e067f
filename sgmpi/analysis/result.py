"""Reading a result. It starts neither MPI nor numba."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sgmpi.analysis.datasets import open_group
from sgmpi.analysis.reader import ResultFile
from sgmpi.analysis.verdicts import Verdict
from sgmpi.case import load_case
from sgmpi.case.box import Box
from sgmpi.case.expression import canonical_name
from sgmpi.case.files import parse_toml
from sgmpi.chaos.replicas import average_of, swamped
from sgmpi.chaos.response import Response
from sgmpi.errors import InputError
from sgmpi.field.fourier import field_shares
from sgmpi.mesh import AXES, Wave
from sgmpi.output.names import (
    REPLICAS,
    WAVES,
    bare,
    density_under,
    is_profile,
    is_signed,
    is_stored,
    quantities_of,
)
from sgmpi.output.quantities import statistics
from sgmpi.text import listed, suggest

_SAMPLES, _SAMPLES_IN_A_BOX = 2**13, 2**10  # of the inputs, for each quantile
Place = Mapping[str, Any] | None


def _nodes_first(values: xr.DataArray) -> xr.DataArray:
    return values.compute().transpose("node", ...)


def _nearest(values: xr.DataArray, at: Place) -> xr.DataArray:
    along = [str(name) for name in values.dims if name in ("time", *AXES)]
    for name, place in (at or {}).items():
        if name not in along:
            raise InputError(f"at: {values.name} has no '{name}'; {suggest(str(name), along)}")
        if not np.isfinite(place).all():
            raise InputError(f"at: {name} must be a number, not {place}")
    return values.sel(at, method="nearest") if at else values


def _wave_name(wave: Wave) -> str:
    return f"[{','.join(map(str, wave))}]"


class Result:
    """A result file as xarray data, read on first use, as the file was when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = ResultFile(path)
        self.path: Path = self._file.path
        self.attrs: dict[str, Any] = dict(self._file.attrs)
        self.settings = self._file.settings
        self._chaos = self.settings.build_chaos()
        self._box = Box(self.settings.domain, self._chaos)
        self.mesh, self.uncertain_box = self._box.mesh, bool(self._box.inputs)

    def _read(self, group: str) -> xr.Dataset:
        return open_group(self._file, group, self._chaos.names)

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
    def species(self) -> list[str]:
        return [name for name in self.settings.species_names if name]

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

    def quantities(self, group: str) -> list[str]:
        """Those of "history" or "profiles" that it has."""
        return [
            name
            for name in quantities_of(self.settings)[group]
            if name in self._file.datasets[group]
        ]

    @property
    def leading_quantity(self) -> str:
        """The history to show if none is asked for: the field's, unless there can be none."""
        if self.settings.field.solver != "none" and self.mesh.cells > 1:
            return "field_norm"
        kept = self.quantities("history")
        return next((name for name in kept if bare(name) == "temperature_x"), "kinetic_energy")

    def _group_of(self, quantity: str) -> xr.Dataset:
        group = "profiles" if is_profile(quantity) else "history"
        if quantity not in (kept := self.quantities(group)):
            cause = f"only {', '.join(kept)}"
            if whose := [name for name in kept if bare(name) == bare(quantity) != name]:
                cause = f"but has {listed(whose)}"
            raise InputError(f"{self.path}: has no {quantity}, {cause}")
        return self.history if group == "history" else self.profiles

    def by_node(self, quantity: str) -> xr.DataArray:
        if is_stored(str(quantity)):
            return self._group_of(quantity)[quantity]
        amplitudes = self._amplitudes(quantity)
        return amplitudes[0].copy(data=average_of(amplitudes.values))

    def _amplitudes(self, quantity: str) -> xr.DataArray:
        """A Fourier mode's, with the replicas first. Their phases may differ."""
        wave, several = self._wave(quantity), self.settings.replicas > 1
        cos, sin = (self.history[name + REPLICAS * several][..., wave] for name in WAVES)
        found = xr.apply_ufunc(np.hypot, cos.compute(), sin.compute()).rename(quantity)
        return found if several else found.expand_dims("replica")

    def statistic(self, quantity: str, kind: str, at: Place = None) -> np.ndarray:
        """Of any quantity. `kind` is how its dataset's name would end, such as "mean"."""
        if is_stored(str(quantity)):
            return _nearest(self._group_of(quantity)[f"{quantity}_{kind}"], at).values
        copies = _nearest(self._amplitudes(quantity), at).transpose("replica", "node", ...).values
        return statistics(self.verdict.case, "potential", copies)[kind]

    def swamped(self, quantity: str, at: Place = None) -> np.ndarray:
        """Where replicas show that the variance cannot be told from zero."""
        variance = self.statistic(quantity, "variance", at)
        if self.settings.replicas == 1:
            return np.zeros(variance.shape, bool)
        return swamped(variance, self.statistic(quantity, "variance_error", at))

    def _wave(self, quantity: str) -> int:
        """The place in the history of a wave such as "fourier[1]" or "fourier[1,-1]"."""
        number = r" *[-+]?\d{1,9} *"
        if not (named := re.fullmatch(rf"fourier\[({number}(?:,{number})*)\]", str(quantity))):
            example = _wave_name((1, 0, 0)[: self.mesh.dimensions])
            known = [*self.quantities("history"), *self.quantities("profiles"), f"fourier{example}"]
            raise InputError(f"unknown quantity '{quantity}'; {suggest(str(quantity), known)}")
        waves = self.settings.waves if WAVES[0] in self.history else []
        if (wave := tuple(map(int, named[1].split(",")))) not in waves:
            kept = ", ".join(map(_wave_name, waves)) or "none"
            raise InputError(f"{self.path}: has no {quantity}; output.fourier_modes kept {kept}")
        return waves.index(wave)

    def _response(self, quantity: str, values: xr.DataArray, at: Place = None) -> Response:
        """`values` are already those at the place, with their nodes first."""

        def columns(array: xr.DataArray) -> np.ndarray:
            return _nodes_first(_nearest(array, at)).values.reshape(self._chaos.nodes, -1)

        density = density_under(quantity)
        present = columns(self.profiles[density]) > 0 if density else None
        response = Response(self._chaos, values.values.reshape(self._chaos.nodes, -1), present)
        if quantity in ("field_norm", "field_energy") and WAVES[0] in self.history:
            power = 1 + (quantity == "field_energy")
            meshes, waves = self._box.meshes, self.settings.waves
            shares = {mesh: field_shares(mesh, waves) for mesh in set(meshes)}
            scale = np.sqrt(np.array([shares[mesh] for mesh in meshes])[:, None] / power)
            parts = [columns(self.history[n]).reshape(len(values), -1, len(waves)) for n in WAVES]
            response.as_norm(np.dstack([part * scale for part in parts]), power)
        elif not is_stored(quantity):
            wave = self._wave(quantity)
            response.as_norm(np.dstack([columns(self.history[n][..., wave]) for n in WAVES]), 1)
        return response

    def quantile(
        self, quantity: str, q: float | Sequence[float], *, at: Place = None
    ) -> xr.DataArray:
        """Quantiles over the inputs. A positive quantity's stop at zero.

        `at` keeps to the nearest time or cells, as in `{"time": 2, "y": 0.5}`.
        """
        values = _nodes_first(_nearest(self.by_node(quantity), at))
        levels = np.atleast_1d(np.asarray(q, float))
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"a quantile lies between 0 and 1, and {q} does not")
        found = np.empty((len(levels), *values.shape[1:]))
        if values.size:
            samples = _SAMPLES_IN_A_BOX if "y" in values.coords else _SAMPLES
            response = self._response(quantity, values, at)
            if self.settings.replicas > 1:
                response.narrow_to(self.statistic(quantity, "variance", at).ravel())
            found.flat[:] = response.quantiles(levels, samples)
        coords = {"quantile": levels, **values.coords}
        result = xr.DataArray(found, coords, ("quantile", *values.dims[1:]), quantity)
        result = result if is_signed(quantity) else result.clip(min=0)
        return result if np.ndim(q) else result.squeeze("quantile")

    def band(
        self, quantity: str, level: float = 0.9, *, at: Place = None
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The lower and upper edge of the central band that has this probability."""
        if not 0 < level < 1:
            raise InputError(f"a band's level lies between 0 and 1, and {level} does not")
        low, high = self.quantile(quantity, [(1 - level) / 2, (1 + level) / 2], at=at)
        return low, high

    def surrogate(self, quantity: str, /, **inputs: ArrayLike) -> xr.DataArray:
        """The expansion at any value of each input. Arrays of values add a dimension, `sample`."""
        values, chaos = _nodes_first(self.by_node(quantity)), self._chaos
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
