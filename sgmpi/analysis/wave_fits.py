"""A result's rates and frequencies: that of the mean, and those at each node."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from sgmpi.analysis.fitting.envelope import Rate, fit_rate, natural_rate
from sgmpi.analysis.fitting.modes import Modes
from sgmpi.analysis.fitting.waves import fit_waves, frequencies
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.scales import field_noise, is_uniform, plasma_period
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.output.storage import hdf5

Window = Sequence[float] | None
NO_BEAT = (
    "at some nodes the amplitude does not beat in the window, so it shows no frequency; a "
    "travelling wave's is in its phase, so keep it in output.fourier_modes and name that mode"
)
FEWEST_ROWS = 3
NORMS = "field_norm", "field_energy"


class Histories(Protocol):
    """What a fit needs of a `Result`."""

    @property
    def history(self) -> xr.Dataset: ...

    @property
    def modes(self) -> Modes: ...

    @property
    def verdict(self) -> Verdict: ...

    def mode_of(self, quantity: str) -> int | None: ...

    def by_replica(self, quantity: str) -> xr.DataArray: ...

    def statistic(self, quantity: str, kind: str) -> np.ndarray: ...


def is_wave(quantity: str) -> bool:
    """Return whether a history measures a wave, so that it may have a rate and a frequency."""
    return describe(quantity).wave_power > 0


def power_of(quantity: str) -> int:
    """Return the power of a wave's amplitude that a history is. It is 1 if it is of no wave."""
    return describe(quantity).wave_power or 1


def rate_of_mean(result: Histories, quantity: str, window: Window) -> Rate | None:
    """Fit the mean's rate in the window, or else wherever a wave in a sound run has a clear one."""
    time, mean = result.history.time.values, result.statistic(quantity, "mean")
    if window:
        return fit_rate(time, mean, window[0], window[1])
    if not is_wave(quantity) or result.verdict.distrust:
        return None
    case, norm = result.verdict.case, result.statistic("field_norm", "mean")
    faint = norm.max() < 3 * field_noise(case)
    if faint and is_uniform(case):
        return None
    power = power_of(quantity)  # the rule is made for an amplitude
    pumped = case.applied.driver_varies or case.applied.walls_vary  # that is no instability
    fit = natural_rate(time, mean ** (1 / power), np.inf if pumped else plasma_period(case), faint)
    return fit and fit._replace(rate=power * fit.rate, intercept=power * fit.intercept)


def rows_within(time: np.ndarray, window: Window, fewest: int = 1, unit: float = 1) -> slice:
    """Messages give times multiplied by `unit`."""
    if not len(time):
        raise InputError("the run holds no step yet")
    try:
        start, end = map(float, (time[0], time[-1]) if window is None else window)
    except (TypeError, ValueError):
        raise InputError(f"a window is two times, as in (4, 20); not {window!r}") from None
    slack = np.diff(time).min() / 2 if len(time) > 1 else 0
    given = f"the window from t = {start * unit:g} to {end * unit:g}"
    if not start <= end:
        raise InputError(f"{given} must go from an earlier time to a later one")
    if start < time[0] - slack or end > time[-1] + slack:
        raise InputError(
            f"{given} reaches outside the run, which goes from t = {time[0] * unit:g} to "
            f"{time[-1] * unit:g}"
        )
    first, last = np.searchsorted(time, [start - 1e-6 * slack, end + 1e-6 * slack], "left")
    if (last := last + (not slack)) - first < fewest:
        raise InputError(
            f"{given} has {last - first} of the history's times, and needs {fewest}; widen it, or "
            "lower output.history_every"
        )
    return slice(first, last)


def _fitted(kind: str, signal: xr.DataArray, window: Window, name: str) -> xr.DataArray:
    """The "rate" or "frequency" of an amplitude over time. A complex one has its phase too."""
    if "time" not in signal.dims or "time" not in signal.coords:
        raise InputError(f"{name} has no time dimension, and so no {kind}")
    signal = signal.isel(time=rows_within(signal["time"].values, window, FEWEST_ROWS))
    signal = signal.compute().transpose(..., "time")
    time, values = signal["time"].values, signal.values.reshape(-1, signal.sizes["time"])
    found, clean = np.empty(len(values)), np.empty(len(values), bool)
    for rows in hdf5.pieces(len(values), 512 * len(time)):
        waves = fit_waves(time, abs(values[rows]))
        found[rows], clean[rows] = getattr(waves, kind), waves.clean
        if kind == "frequency" and np.iscomplexobj(values):
            found[rows] = frequencies(time, values[rows], waves)
    like = signal.isel(time=0, drop=True)
    result = like.copy(data=found.reshape(like.shape)).rename(f"the {kind} of {name}")
    result.attrs = {"window": (float(time[0]), float(time[-1]))}
    return result.assign_coords(clean=(like.dims, clean.reshape(like.shape)))


def fit_history(result: Histories, kind: str, quantity: str, window: Window) -> xr.DataArray:
    """Fit the "rate" or the "frequency" of a named history or mode, at each node."""
    mode, signal = result.mode_of(quantity), result.by_replica(quantity)
    if signal.ndim > 2 + ("replica" in signal.dims):
        raise InputError(f"{quantity} is no history; give its values at one place as a DataArray")
    if window is None and (usual := rate_of_mean(result, quantity, None)):
        window = usual.start, usual.end
    if kind == "frequency" and quantity in NORMS:
        mode = result.modes.leading(rows_within(signal["time"].values, window))
    signal = signal ** (1 / power_of(quantity)) if mode is None else result.modes.complex(mode)
    return _fitted(kind, signal, window, quantity)


def fit_array(result: Histories, kind: str, signal: xr.DataArray, window: Window) -> xr.DataArray:
    """Fit the "rate" or the "frequency" of a user's own array over time and the nodes."""
    return _fitted(kind, signal, window, str(signal.name or "the array"))


def fit_warnings(values: xr.DataArray) -> list[str]:
    """Return the reasons to doubt values that came from a fit. Any other array has none."""
    if "clean" not in values.coords:
        return []
    if str(values.name).startswith("the frequency") and values.isnull().any():
        return [NO_BEAT]
    clean = values["clean"]
    if clean.all():
        return []
    bad = ~clean.all([name for name in clean.dims if name != "node"])
    return [
        f"{values.name or 'the array'} comes from no clean exponential at {int(bad.sum()):,} of "
        f"{bad.size:,} nodes; try a window without the start, saturation or the noise floor"
    ]
