"""A result's rates and frequencies: that of the mean, and those at each node.

The fits themselves are in `fitting/`. This module tells them what each quantity is, and adds the
doubts that only the case can raise.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.ensembles import (
    agree_on_relaxation,
    fit_in_own_windows,
    fit_in_window,
    fit_in_windows,
)
from sgmpi.analysis.fitting.envelope import Rate, fit_rate, natural_rate
from sgmpi.analysis.fitting.mean_curve import relative_to_level
from sgmpi.analysis.fitting.modes import Modes, wave_named
from sgmpi.analysis.fitting.roots import take_growing_roots
from sgmpi.analysis.fitting.signals import Fits, SignalKind, blame_several_waves, has_constant_part
from sgmpi.analysis.fitting.windows import grows_exponentially, linear_stage
from sgmpi.analysis.quality.aliasing import Dependence, aliasing_reason, highest_frequency
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.scales import field_noise, is_uniform, plasma_period
from sgmpi.errors import InputError
from sgmpi.mesh import component_names
from sgmpi.output.diagnostics.catalogue import describe, has_statistics, is_profile
from sgmpi.output.diagnostics.names import REPLICAS, probe_of

Window = Sequence[float] | None
FEWEST_ROWS = 3  # in the window of a fit
NORMS = "field_norm", "field_energy"
# A fit cannot resolve a change of under this many e-folds, or radians, over its window.
_RESOLUTION = 2e-3
_FITTED_SUM = "fitted_sum"  # This attribute of a fit shows whether its values have been changed.
RELAXES = "relaxes"  # A rate that is relative to a level says how in the attribute of this name.


class Histories(Protocol):
    """What a fit needs of a `Result`, which documents these members."""

    @property
    def history(self) -> xr.Dataset: ...

    @property
    def modes(self) -> Modes: ...

    @property
    def verdict(self) -> Verdict: ...

    def mode_of(self, quantity: str) -> int | None: ...

    def by_replica(self, quantity: str) -> xr.DataArray: ...

    def statistic(self, quantity: str, kind: str) -> np.ndarray: ...


class _Signal(NamedTuple):
    """An array to be fitted, and what is known of it."""

    values: xr.DataArray
    name: str
    kind: SignalKind
    dependence: Dependence
    modes: int | np.ndarray | None = None  # the place of its Fourier mode, at all nodes or at each
    power: int = 1  # The rate is wanted for this power of the values.


def is_wave(quantity: str) -> bool:
    """Return whether a history measures a wave, so that it may have a rate and a frequency."""
    return describe(quantity).wave_power > 0


def power_of(quantity: str) -> int:
    """Return the power of a wave's amplitude that a history is. It is 1 if it is of no wave."""
    return describe(quantity).wave_power or 1


def rate_of_mean(result: Histories, quantity: str, window: Window) -> Rate | None:
    """Fit the rate of a history's mean, or return None if it has none.

    A history that relaxes gets the rate of its approach to a level. Without a window, the run must
    be sound, and the history a clear relaxation or a wave for which `natural_rate` finds a rate.
    """
    time, mean = result.history.time.values, result.statistic(quantity, "mean")
    if not is_wave(quantity):
        if window:
            return relative_to_level(time, mean, window, fit_rate(time, mean, window[0], window[1]))
        if result.verdict.distrust or len(time) < FEWEST_ROWS:
            return None
        curve = relative_to_level(time, mean, (time[0], time[-1]), None)
        return curve if curve and relaxes_cleanly(result, quantity, None) else None
    fit = fit_rate(time, mean, window[0], window[1]) if window else _natural_rate(result, quantity)
    if fit is None:
        return None
    frequency = _highest_frequency(result, Dependence.NORM, result.mode_of(quantity)).max()
    if frequency * np.diff(time).max() > np.pi:
        return fit._replace(remark="but the history is too sparse")
    if _oscillates_about_level(result, quantity, (fit.start, fit.end) if window else None):
        return fit._replace(remark="of the peaks, not of the oscillation about a level")
    return fit


def relaxes_cleanly(result: Histories, quantity: str, window: Window) -> bool:
    """Return whether a history has a clean rate of approach to a level, at most of the nodes."""
    rate = fit_history(result, "rate", quantity, window)
    return RELAXES in rate.attrs and bool((rate.clean & (rate < 0)).mean() > 0.5)


def _oscillates_about_level(result: Histories, quantity: str, window: Window) -> bool:
    """Return whether most nodes' rates are those of an oscillation about a level."""
    time = result.history.time.values
    start, end = window or time[[0, -1]]
    if ((time >= start) & (time <= end)).sum() < FEWEST_ROWS:
        return False
    _, fits = _fit_wave(result, "rate", quantity, window)
    return bool((fits.oscillates & (fits.frequency_doubt == doubts.NONE)).mean() > 0.5)


def _natural_rate(result: Histories, quantity: str) -> Rate | None:
    """Fit the mean of a wave's history, in the window that its own shape suggests."""
    if not _has_real_wave(result):
        return None
    power = power_of(quantity)  # The rule is made for an amplitude.
    time, mean = result.history.time.values, result.statistic(quantity, "mean") ** (1 / power)
    fit = natural_rate(time, mean, 4 * _onset(result), _is_faint(result))
    applied = result.verdict.case.applied
    is_driven = applied.biased or applied.electric
    if fit and fit.rate > 0 and is_driven and not grows_exponentially(time, mean):
        return None  # A steady drive raises the field too, but not exponentially.
    return fit and fit._replace(rate=power * fit.rate, intercept=power * fit.intercept)


def _is_faint(result: Histories) -> bool:
    """Return whether the field stays so weak that it may be the particles' noise."""
    return result.statistic("field_norm", "mean").max() < 3 * field_noise(result.verdict.case)


def _has_real_wave(result: Histories) -> bool:
    """Return whether the run is sound, and its field is seeded or rises above the noise."""
    if result.verdict.distrust:
        return False
    return not (_is_faint(result) and is_uniform(result.verdict.case))


def _onset(result: Histories) -> float:
    """Return the time until which a field's rise is no instability.

    A field that starts from nothing takes a quarter of a plasma period to appear. One that is
    driven may rise for ever.
    """
    case = result.verdict.case
    if case.applied.driver_varies or case.applied.walls_vary:
        return np.inf
    return plasma_period(case) / 4


def rows_within(time: np.ndarray, window: Window, fewest: int = 1, unit: float = 1) -> slice:
    """Return the rows of `time` that lie in a window, or all of them if the window is None.

    Raises `InputError` if the window reaches outside the times, or holds fewer than `fewest` of
    them. Its message gives times multiplied by `unit`.
    """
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
    if len(time) == 1:
        last += 1  # With no slack, the search has stopped short of the only row.
    if last - first < fewest:
        raise InputError(
            f"{given} has {last - first} of the history's times, and needs {fewest}; widen it, or "
            "lower output.history_every"
        )
    return slice(first, last)


def fit_history(result: Histories, kind: str, quantity: str, window: Window) -> xr.DataArray:
    """Fit the "rate" or the "frequency" of a named history or mode, at each node.

    The array is over the nodes and any replicas. Its coordinates `window_start` and `window_end`
    hold each fit's window, and `attrs["window"]` their envelope. Where its coordinate `clean` is
    false, the coordinate `doubt` holds the reason, which `fit_warnings` puts into words.
    """
    values = result.by_replica(quantity)
    if set(values.dims) - {"time", "node", "replica"}:
        raise InputError(f"{quantity} is no history; give its values at one place as a DataArray")
    if not is_wave(quantity):
        signal = _Signal(values, quantity, SignalKind.PLAIN, _dependence(quantity))
        return _labelled(result, kind, signal, _fit(result, signal, window))
    return _labelled(result, kind, *_fit_wave(result, kind, quantity, window))


def _fit_wave(result: Histories, kind: str, quantity: str, window: Window) -> tuple[_Signal, Fits]:
    """Fit a norm or a mode. Return the signal that was fitted, which may be the leading mode."""
    mode, values = result.mode_of(quantity), result.by_replica(quantity)
    time = values["time"].values
    rows_within(time, window, FEWEST_ROWS)  # This refuses a bad window before anything is read.
    usual = None if window is not None else _natural_rate(result, quantity)
    usual_rows = rows_within(time, (usual.start, usual.end) if usual else window)
    if window is None and not _has_real_wave(result):
        window = time[0], time[-1]  # Some stretch of mere noise would look like an exponential.

    modes = mode if mode is not None else result.modes.leading(usual_rows)
    norm = _Signal(
        values ** (1 / power_of(quantity)), quantity, SignalKind.NORM, Dependence.NORM, modes
    )
    if modes is None:
        return norm, _fit(result, norm, window)
    phased = _Signal(
        result.modes.complex(modes), quantity, SignalKind.MODE, _dependence_of_mode(kind), modes
    )
    rows, fields = _as_rows(phased.values), _as_rows(result.by_replica("field_norm"))
    signal, mode_fields, onset = phased, None, _onset(result)
    if window is not None and (mode is not None or kind == "frequency"):
        fits = _fit(result, phased, window)
    elif mode is not None:  # Once the whole field has saturated, no mode is linear.
        fits = _fit(result, phased, None, [linear_stage(time, each, onset) for each in fields])
    elif kind == "frequency":  # It is found in the same windows as the norm's rate.
        fits = _fit(result, norm, None)
        windows = list(zip(fits.first, fits.stop, strict=True))
        fits = fit_in_windows(time, rows, SignalKind.MODE, windows, remove_ripple=True)
    else:
        signal, fits = norm, _fit(result, norm, window)
        _take_levels_from_mode(fits, time, rows)
        mode_fields = _as_rows(result.modes.field_norm(modes))
    if window is None:
        take_growing_roots(fits, time, rows, fields, onset, mode_fields)
    return signal, fits


def fit_array(result: Histories, kind: str, signal: xr.DataArray, window: Window) -> xr.DataArray:
    """Fit the "rate" or the "frequency" of a user's own array over time and the nodes.

    What is returned is as for `fit_history`, with any other dimensions that the array has.
    """
    name = str(signal.name or "the array")
    if "time" not in signal.dims or "time" not in signal.coords:
        raise InputError(f"{name} has no time dimension, and so no {kind}")
    rows_within(signal["time"].values, window, FEWEST_ROWS)
    described = _described(result, signal.compute(), name, kind)
    return _labelled(result, kind, described, _fit(result, described, window))


def fit_resolution(values: xr.DataArray) -> float:
    """Return the least spread that a fit's values can show, or zero for any other array.

    Arithmetic may change an array's units, so this holds only while its values are the fitted ones.
    """
    if not {"window_start", "window_end"} <= set(values.coords):
        return 0.0
    if not math.isclose(values.attrs.get(_FITTED_SUM, -1), float(abs(values).sum())):
        return 0.0
    return _RESOLUTION / float((values["window_end"] - values["window_start"]).median())


def fit_warnings(values: xr.DataArray) -> list[str]:
    """Return the reasons to doubt values that came from a fit. Any other array has none."""
    if "clean" not in values.coords and "doubt" not in values.coords:
        return []
    # Arithmetic between two fits drops a coordinate in which they differ.
    if "doubt" in values.coords:
        reasons = values["doubt"]
    else:
        reasons = xr.where(values["clean"], doubts.NONE, doubts.NO_EXPONENTIAL)
    if "node" not in reasons.dims:
        reasons = reasons.drop_vars("node", errors="ignore").expand_dims("node")
    by_node = reasons.transpose("node", ...).values.reshape(reasons.sizes["node"], -1)
    counts = Counter(reason for row in by_node for reason in dict.fromkeys(row) if reason)
    return [
        f"{values.name or 'the array'} "
        + reason.format(nodes=f"at {count:,} of {len(by_node):,} nodes")
        for reason, count in counts.most_common()
    ]


def _dependence(quantity: str) -> Dependence:
    """Return how a named quantity that is no norm depends on a wave."""
    is_linear = is_profile(quantity) or probe_of(quantity) or describe(quantity).name == "momentum"
    return Dependence.LINEAR if is_linear else Dependence.QUADRATIC


def _dependence_of_mode(kind: str) -> Dependence:
    """Return how a fit to a mode depends on it: by its phase for a frequency, or else its size."""
    return Dependence.LINEAR if kind == "frequency" else Dependence.NORM


def _described(result: Histories, values: xr.DataArray, name: str, kind: str) -> _Signal:
    """Return a user's array with what its name and its values tell of it.

    Arithmetic keeps an array's name, so the name is believed only as far as the values agree.
    """
    if np.iscomplexobj(values):
        return _Signal(values, name, SignalKind.MODE, _dependence_of_mode(kind))
    values = values.astype(float)
    quantity = name.removesuffix(REPLICAS)
    known = has_statistics(quantity) or wave_named(quantity) is not None
    if (values < 0).any():
        return _Signal(
            values, name, SignalKind.UNKNOWN, _dependence(quantity) if known else Dependence.LINEAR
        )
    if known and is_wave(quantity):
        if quantity == "field_energy" and _is_multiple(values, result.history.get(name)):
            return _Signal(values**0.5, name, SignalKind.NORM, Dependence.NORM, power=2)
        return _Signal(values, name, SignalKind.NORM, Dependence.NORM)
    # The size of a signed quantity, such as a field, may be a norm.
    if known and not describe(quantity).signed:
        return _Signal(values, name, SignalKind.PLAIN, _dependence(quantity))
    return _Signal(values, name, SignalKind.UNKNOWN, Dependence.QUADRATIC)


def _is_multiple(values: xr.DataArray, history: xr.DataArray | None) -> bool:
    """Return whether an array is a history times a factor that does not change with time."""
    if history is None:
        return False
    ratio = values / history.where(history > 0)
    if not ratio.count("time").all():
        return False
    return bool((ratio.max("time") <= ratio.min("time") * (1 + 1e-9)).all())


def _as_rows(values: xr.DataArray) -> np.ndarray:
    """Return an array as (signal, time), with the replicas and then the nodes changing fastest."""
    ordered = values.transpose(..., "replica", "node", "time", missing_dims="ignore")
    return ordered.values.reshape(-1, values.sizes["time"])


def _fit(
    result: Histories, signal: _Signal, window: Window, stops: list[int] | None = None
) -> Fits:
    """Fit a signal in the window, or else at each node in its own.

    `stops` is as for `fit_in_own_windows`.
    """
    time, values = signal.values["time"].values, _as_rows(signal.values)
    if window is not None:
        rows = rows_within(time, window, FEWEST_ROWS)
        fits = fit_in_window(time, values, signal.kind, (rows.start, rows.stop))
    else:
        rows_within(time, None, FEWEST_ROWS)
        fits = fit_in_own_windows(time, values, signal.kind, _onset(result), stops)
    agree_on_relaxation(fits, signal.values.sizes["node"] * signal.values.sizes.get("replica", 1))
    return fits


def _take_levels_from_mode(fits: Fits, time: np.ndarray, mode: np.ndarray) -> None:
    """Replace a norm's rate by that of its leading mode, wherever that mode has a level.

    A norm mixes a constant field with the wave about it, but the mode keeps the two apart. The mode
    also shows if a fit is bad because there are several waves.
    """
    e_folds = fits.rate * (time[fits.stop - 1] - time[fits.first])
    suspect = has_constant_part(mode) & ~(e_folds > 1)
    for rows in set(zip(fits.first[suspect], fits.stop[suspect], strict=True)):
        some = np.flatnonzero(suspect & (fits.first == rows[0]) & (fits.stop == rows[1]))
        found = fit_in_window(time, mode[some], SignalKind.MODE, rows)
        better = found.oscillates | (found.relaxes & (found.rate_doubt == doubts.NONE))
        fits.put(some[better], found.take(better))
    for first, stop in set(zip(fits.first, fits.stop, strict=True)):
        some = np.flatnonzero((fits.first == first) & (fits.stop == stop))
        found = fits.take(some)
        blame_several_waves(found, time[first:stop], mode[some, first:stop])
        fits.put(some, found)


def _highest_frequency(
    result: Histories, dependence: Dependence, modes: int | np.ndarray | None
) -> np.ndarray:
    """Return the fastest frequency at each node, for these modes or else for the seeded wave."""
    case, history = result.verdict.case, result.history
    wavevector = None if modes is None else case.mesh.wavevectors(result.modes.waves)[modes].T
    drifts = []
    # An applied field may bring a species to a speed that it does not have at the start.
    for species in case.plasma.species if case.applied.electric else []:
        names = [species.prefix + name for name in component_names("momentum")]
        mass = history[f"{species.prefix}mass"].values.clip(min=1e-300)
        momenta = [history[name].values for name in names[: case.mesh.dimensions]]
        drifts.append(np.stack(momenta, axis=1) / mass[:, None])
    return highest_frequency(
        case, dependence, wavevector, np.concatenate(drifts) if drifts else None
    )


def _aliasing(
    result: Histories, signal: _Signal, fits: Fits, harm: str = "may be aliased"
) -> tuple[np.ndarray, str]:
    """Return which fits have times too far apart for the plasma's oscillations, and the doubt."""
    case, time = result.verdict.case, signal.values["time"].values
    gaps = np.diff(time)
    windows = zip(fits.first, fits.stop, strict=True)
    interval = np.array([gaps[first : stop - 1].max() for first, stop in windows])
    frequency = np.resize(
        _highest_frequency(result, signal.dependence, signal.modes), len(interval)
    )
    sparse = frequency * interval > np.pi
    if signal.kind is SignalKind.PLAIN and is_uniform(case):
        sparse &= ~fits.relaxes  # With no wave, collisions may be followed at their own pace.
    if not sparse.any():
        return sparse, doubts.NONE
    reason = aliasing_reason(case, interval[sparse].max(), frequency[sparse].max())
    key = "output.history_every"
    is_history = len(time) == len(result.history.time.sel(time=slice(time[0], time[-1])))
    if interval[sparse].max() < 1.5 * case.schedule.dt:
        key = "time.step"
    elif not is_history and np.isin(time, case.schedule.times(case.schedule.snapshots)).all():
        key = "output.snapshot_every"
    return (
        sparse,
        f"{harm} {{nodes}}, since the history is too sparse: its {reason}; see {key}",
    )


def peak_doubts(result: Histories, quantity: str, history: xr.DataArray) -> np.ndarray:
    """Return the doubt at each node about the peak of a named history, given within its window."""
    case, values = result.verdict.case, _as_rows(history)
    found = np.full(history.sizes["node"], doubts.NONE, object)
    if history.sizes["time"] < 2:
        return found
    if is_wave(quantity):
        mode = result.mode_of(quantity)
        signal = _Signal(history, quantity, SignalKind.NORM, Dependence.NORM, mode)
    else:
        signal = _Signal(history, quantity, SignalKind.PLAIN, _dependence(quantity))
    fits = Fits.empty(len(values), (0, history.sizes["time"]))
    sparse, doubt = _aliasing(result, signal, fits, "may have been missed")
    if not is_wave(quantity):
        # The peak of a conserved quantity cannot be missed, nor can that of a plain relaxation.
        sparse &= np.ptp(values, axis=1) > 0.01 * abs(values).max(axis=1)
        sparse &= not is_uniform(case) or case.applied.magnetised or bool(case.applied.electric)
    found[sparse.reshape(-1, len(found)).any(axis=0)] = doubt
    return found


def _labelled(result: Histories, kind: str, signal: _Signal, fits: Fits) -> xr.DataArray:
    """Return the rates or the frequencies as an array that carries its windows and its doubts."""
    time = signal.values["time"].values
    name, attrs = f"the {kind} of {signal.name}", {}
    if kind == "frequency":
        found, reasons = fits.frequency, fits.frequency_doubt.copy()
        whole_run = fits.stop - fits.first == result.history.sizes["time"]
        reasons[whole_run & (reasons == doubts.NO_OSCILLATION)] = doubts.NO_OSCILLATION_IN_RUN
    else:
        found, reasons = signal.power * fits.rate, fits.rate_doubt.copy()
        if 2 * fits.relaxes.sum() >= len(found):
            motion = "approaches" if np.median(found[fits.relaxes]) < 0 else "leaves"
            name = f"the rate at which {signal.name} {motion} its level"
            attrs[RELAXES] = "approach to" if motion == "approaches" else "departure from"
    sparse, doubt = _aliasing(result, signal, fits)
    reasons[sparse] = doubt

    template = signal.values.isel(time=0, drop=True)
    like = template.transpose(..., "replica", "node", missing_dims="ignore")
    starts, ends = time[fits.first], time[fits.stop - 1]
    coordinates = {
        "clean": reasons == doubts.NONE,
        "doubt": reasons,
        "window_start": starts,
        "window_end": ends,
    }
    array = like.copy(data=found.reshape(like.shape)).rename(name)
    array.attrs = {"window": (float(starts.min()), float(ends.max())), **attrs}
    array = array.assign_coords(
        {key: (like.dims, each.reshape(like.shape)) for key, each in coordinates.items()}
    )
    array = array.transpose(*template.dims)
    return array.assign_attrs({_FITTED_SUM: float(abs(array).sum())})
