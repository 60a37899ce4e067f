"""A result's rates and frequencies: that of the mean, and those at each node."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sgmpi.analysis.fitting.envelope import Rate, fit_rate, natural_rate
from sgmpi.analysis.fitting.waves import fit_waves, frequencies
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.scales import field_noise, is_uniform, plasma_period
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import family
from sgmpi.output.storage import hdf5

Window = Sequence[float] | None
NO_BEAT = (
    "at some nodes the amplitude does not beat in the window, so it shows no frequency; a "
    "travelling wave's is in its phase, so keep it in output.fourier_modes and name that mode"
)
FEWEST_ROWS = 3


def is_wave(quantity: str) -> bool:
    return family(quantity).startswith(("field", "fourier"))


def power_of(quantity: Any) -> int:
    """The power of a wave's amplitude that it is."""
    return 2 if quantity == "field_energy" else 1


def rate_of_mean(
    verdict: Verdict, quantity: str, time: np.ndarray, mean: np.ndarray, window: Window
) -> Rate | None:
    """Fit the mean's rate in the window, or else wherever a wave in a sound run has a clear one."""
    if window:
        return fit_rate(time, mean, window[0], window[1])
    if not is_wave(quantity) or verdict.distrust:
        return None
    case, (norm,) = verdict.case, verdict.file.read("history", "field_norm_mean")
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


def fitted(kind: str, signal: xr.DataArray, window: Window, name: str) -> xr.DataArray:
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
