"""Reading a result. It starts neither MPI nor numba."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sgmpi.analysis import wave_fits
from sgmpi.analysis.fitting.envelope import Rate
from sgmpi.analysis.fitting.modes import Modes, wave_name, wave_named
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.reading.datasets import open_group
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.statistics import QuantityTraits, Statistics, over_nodes
from sgmpi.case import stored_case
from sgmpi.case.expansion import build_chaos
from sgmpi.case.formulas.expression import canonical_name
from sgmpi.case.physics.box import Box
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.catalogue import (
    density_under,
    describe,
    has_statistics,
    is_profile,
    quantities_of,
    rounding,
)
from sgmpi.output.diagnostics.names import F_V, REPLICAS, without_species
from sgmpi.text import listed, suggest

Place = Mapping[str, Any] | None
_STORED = "mean", "variance", "mean_error", "variance_error", "sobol_first", "sobol_total"


def _nearest(values: xr.DataArray, at: Place) -> xr.DataArray:
    along = {
        without_species(str(n)): n
        for n in values.dims
        if without_species(str(n)) in ("time", "v", *AXES)
    }
    for name, place in (at or {}).items():
        if name not in along:
            whose = values.name or "the array"
            raise InputError(f"at: {whose} has no '{name}'; {suggest(str(name), along)}")
        if not np.isfinite(place).all():
            raise InputError(f"at: {name} must be a number, not {place}")
    return values.sel({along[k]: v for k, v in at.items()}, method="nearest") if at else values


def _warn(*lines: str | None) -> None:
    for line in filter(None, lines):
        warnings.warn(line, RuntimeWarning, stacklevel=3)


class Result:
    """A result file as xarray data, read on first use, as the file was when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = ResultFile(path)
        self.path: Path = self._file.path
        self.attrs: dict[str, Any] = dict(self._file.attrs)
        self.settings = self._file.settings
        self.chaos = build_chaos(self.settings, self._file.design)
        self._box = Box(self.settings.domain, self.chaos)
        self.mesh, self.uncertain_box = self._box.mesh, bool(self._box.inputs)

    def _read(self, group: str) -> xr.Dataset:
        return open_group(self._file, group, self.chaos.names)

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
        return list(self.chaos.names)

    @property
    def species(self) -> list[str]:
        return [name for name in self.settings.species_names if name]

    @property
    def warnings(self) -> list[str]:
        """What the run's header and summary warn of, the gravest first."""
        return self.verdict.warnings

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(stored_case(self._file.attrs["case"], self._file.design), self._file)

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

    @cached_property
    def modes(self) -> Modes:
        return Modes(self.history, self.settings.waves, self._box)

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
        return next(
            (name for name in kept if without_species(name) == "temperature_x"), "kinetic_energy"
        )

    def _group_of(self, quantity: str) -> xr.Dataset:
        if without_species(quantity) == F_V:
            if quantity not in (
                kept := [str(n) for n in self.phase_space if without_species(str(n)) == F_V]
            ):
                raise InputError(f"{self.path}: has no {quantity}; {suggest(quantity, kept)}")
            return self.phase_space
        group = "profiles" if is_profile(quantity) else "history"
        if quantity not in (kept := self.quantities(group)):
            cause = f"only {', '.join(kept)}"
            if whose := [
                name for name in kept if without_species(name) == without_species(quantity) != name
            ]:
                cause = f"but has {listed(whose)}"
            raise InputError(f"{self.path}: has no {quantity}, {cause}")
        return self.history if group == "history" else self.profiles

    def mode_of(self, quantity: str) -> int | None:
        """Its place among the waves, if it is one and not a dataset."""
        if has_statistics(quantity := str(quantity)) or without_species(quantity) == F_V:
            return None
        if (wave := wave_named(quantity)) is None:
            example = f"fourier{wave_name((1, 0, 0)[: self.mesh.dimensions])}"
            known = [*self.quantities("history"), *self.quantities("profiles"), example]
            raise InputError(f"unknown quantity '{quantity}'; {suggest(quantity, known)}")
        try:
            return self.modes.place(wave)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def by_replica(self, quantity: str) -> xr.DataArray:
        """At the nodes, with any replicas apart."""
        if (mode := self.mode_of(quantity)) is not None:
            return abs(self.modes.complex(mode)).rename(quantity)
        ending = REPLICAS * (self.settings.replicas > 1)
        return self._group_of(quantity)[quantity + ending].rename(quantity)

    def by_node(self, quantity: str) -> xr.DataArray:
        if self.mode_of(quantity) is None:
            return self._group_of(quantity)[quantity]
        return self.statistics_without_warning(quantity).by_node

    def statistics_without_warning(self, of: Any, at: Place = None) -> Statistics:
        """As `statistics`, which warns too."""
        if not isinstance(of, str):
            return Statistics(self.chaos, _nearest(over_nodes(of, self.chaos.nodes), at))
        mode, known = self.mode_of(of), QuantityTraits(signed=describe(of).signed)
        values = _nearest(self.by_node(of) if has_statistics(of) else self.by_replica(of), at)
        if has_statistics(of):
            group, density = self._group_of(of), density_under(of)
            known = known._replace(
                stored={k: _nearest(group[n], at) for k in _STORED if (n := f"{of}_{k}") in group},
                density=_nearest(group[density], at) if density else None,
            )
        known = known._replace(rounding=lambda mean: rounding(self.verdict.case, of, mean))
        if mode is not None or (of in wave_fits.NORMS and self.modes.waves):
            power = wave_fits.power_of(of)
            parts = partial(self.modes.parts, mode, power)
            known = known._replace(parts=lambda: _nearest(parts(), at), power=power)
        return Statistics(self.chaos, values, known)

    def statistics(self, of: Any, *, at: Place = None) -> Statistics:
        """Of a quantity's name, or of any array over the nodes. It warns of what it doubts.

        The doubts of a whole history or profile take long to find, and wait in its `warnings`.
        """
        law = self.statistics_without_warning(of, at)
        if not isinstance(of, str) or law.is_one_number:
            _warn(*law.warnings)
        return law

    def statistic(self, quantity: str, kind: str, at: Place = None) -> np.ndarray:
        """`kind` is a member of `Statistics`, such as "mean"."""
        return np.asarray(getattr(self.statistics_without_warning(quantity, at), kind))

    def rate_of_mean(self, quantity: str, window: wave_fits.Window) -> Rate | None:
        """Fit the rate of a history's mean, which is the line that its figure shows."""
        return wave_fits.rate_of_mean(self, quantity, window)

    def fitted(self, kind: str, of: Any, window: wave_fits.Window) -> xr.DataArray:
        """Do as `rate` or `frequency` does, without giving their warnings."""
        if isinstance(of, str):
            return wave_fits.fit_history(self, kind, of, window)
        return wave_fits.fit_array(self, kind, over_nodes(of, self.chaos.nodes, "biufc"), window)

    def rate(self, quantity: Any = "field_norm", window: wave_fits.Window = None) -> xr.DataArray:
        """At each node, that at which a wave's amplitude grows between two times.

        Its coordinate `clean` is false, with a warning, where the window has no clean exponential.
        """
        found = self.fitted("rate", quantity, window)
        _warn(*wave_fits.fit_warnings(found))
        return found

    def frequency(
        self, quantity: Any = "field_norm", window: wave_fits.Window = None
    ) -> xr.DataArray:
        """At each node, a wave's own angular frequency. It is NaN if only the phase could tell."""
        found = self.fitted("frequency", quantity, window)
        _warn(*wave_fits.fit_warnings(found))
        return found

    def quantile(
        self, quantity: str, q: float | Sequence[float], *, at: Place = None
    ) -> xr.DataArray:
        """Quantiles over the inputs. A positive quantity's stop at zero.

        `at` keeps to the nearest time or cells, as in `{"time": 2, "y": 0.5}`.
        """
        return self.statistics_without_warning(quantity, at).quantile(q)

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
        law, chaos = self.statistics_without_warning(quantity), self.chaos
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
        result = law.surrogate(standard)
        return result if given and given[0].ndim else result.squeeze("sample")

    def order_limits(self) -> dict[str, float]:
        """The inputs whose order stops being enough, each with the time at which it does."""
        return {name: found.time for name, found in self.verdict.shortfalls.items()}


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result, finished or not. Raises `InputError` if the file is not one."""
    return Result(path)
