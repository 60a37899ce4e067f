"""Damping and growth rates, fitted to a history of a positive quantity."""

from typing import NamedTuple

import numpy as np

_MARKED = np.log(2)  # the prominence of a peak that is twice as high as its troughs
_RIPPLE = 0.01  # that of a mere ripple on a steady field
_CLEAN = 0.04  # the scatter of a clean exponential's logarithm, as a share of its change


class Rate(NamedTuple):
    rate: float
    intercept: float  # of the logarithm
    start: float
    end: float
    scatter: float  # of the logarithm about the line
    points: int

    @property
    def clean(self) -> bool:
        change = abs(self.rate) * (self.end - self.start)
        return self.points >= 3 and change > _MARKED and self.scatter < _CLEAN * change


def peaks(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, logarithm and prominence of each, from a parabola through three points.

    A maximum within about half a beat of a higher one is a ripple. The marked ones give the beat.
    """
    from scipy.signal import find_peaks

    log = np.log(np.maximum(values, 1e-300))
    i, found = find_peaks(log, prominence=0)
    marked = i[found["prominences"] >= min(_MARKED, found["prominences"].max(initial=0) / 3)]
    if len(marked) > 1:
        i, found = find_peaks(log, distance=0.6 * np.median(np.diff(marked)), prominence=0)
    slope, bend = (log[i + 1] - log[i - 1]) / 2, log[i + 1] - 2 * log[i] + log[i - 1]
    shift = -slope / np.minimum(bend, -1e-300)
    times = time[i] + shift * (time[i + 1] - time[i - 1]) / 2
    return times, log[i] + slope * shift / 2, found["prominences"]


def fit_rate(
    time: np.ndarray, values: np.ndarray, start: float, end: float, through_peaks: bool = True
) -> Rate | None:
    """A line through the peaks in a window, or through all its points if it has under two."""
    times, logs, _ = peaks(time, values)
    if not through_peaks or ((times >= start) & (times <= end)).sum() < 2:
        times, logs = time[values > 0], np.log(values[values > 0])
    rounding = 1e-12 * time[-1]
    inside = (times >= start - rounding) & (times <= end + rounding)
    if inside.sum() < 2:
        return None
    rate, intercept = map(float, np.polyfit(times[inside], logs[inside], 1))
    scatter = float(np.std(logs[inside] - rate * times[inside]))
    return Rate(rate, intercept, max(start, time[0]), min(end, time[-1]), scatter, inside.sum())


def _falling(logs: np.ndarray, prominences: np.ndarray) -> int:
    """How many peaks go on down from the first, before they level off on the noise or fade."""
    drops = -np.diff(logs)
    usual = np.append(0, np.cumsum(drops) / np.arange(1, len(logs)))[: len(drops)]
    marked = prominences[1:] >= np.minimum(_MARKED, prominences[:1] / 4)
    return int(np.argmin(np.append((drops > usual / 4) & marked, False)))


def natural_rate(
    time: np.ndarray, values: np.ndarray, period: float = 0.0, faint: bool = False
) -> Rate | None:
    """The rate over a window that a fixed rule picks, if the history has a clear one.

    A history that grows fivefold is fitted from 1/10 to 1/2 of its maximum. A field that starts
    from nothing takes a quarter of the plasma `period` to appear, and that is no growth. Any other
    history is fitted through its peaks, from the highest for as long as they fall and stay
    marked. One so `faint` that it may be noise must be a clean exponential.
    """
    if len(time) < 3 or not np.isfinite(values).all():
        return None
    if values.max() > 5 * values[: 1 + np.searchsorted(time, period / 4)].max():
        last = int(np.argmax(values > values.max() / 2))
        first = 1 + np.flatnonzero(values[:last] < values.max() / 10).max(initial=-1)
        fit = fit_rate(time, values, time[first], time[last], through_peaks=False)
    else:
        times, logs, prominences = peaks(time, values)
        first = int(logs.argmax()) if len(logs) else 0
        last = first + _falling(logs[first:], prominences[first:])
        rings = last > first and prominences[first : last + 1].max() > _RIPPLE
        fit = fit_rate(time, values, times[first], times[last]) if rings else None
    return fit if fit and (fit.clean or not faint) else None
