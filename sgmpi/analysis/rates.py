"""Damping and growth rates, fitted to a history of a positive quantity."""

from typing import NamedTuple

import numpy as np


class Rate(NamedTuple):
    rate: float
    intercept: float  # of the logarithm
    start: float
    end: float


def peaks(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and logarithms of the maxima, each from a parabola through three points."""
    log = np.log(np.maximum(values, 1e-300))
    i = 1 + np.flatnonzero((log[1:-1] > log[:-2]) & (log[1:-1] >= log[2:]))
    slope, bend = (log[i + 1] - log[i - 1]) / 2, log[i + 1] - 2 * log[i] + log[i - 1]
    shift = -slope / bend
    return time[i] + shift * (time[i + 1] - time[i - 1]) / 2, log[i] + slope * shift / 2


def fit_rate(
    time: np.ndarray, values: np.ndarray, start: float, end: float, through_peaks: bool = True
) -> Rate | None:
    """A line through the peaks in a window, or through all its points if it has under two."""
    times, logs = peaks(time, values)
    if not through_peaks or ((times >= start) & (times <= end)).sum() < 2:
        times, logs = time[values > 0], np.log(values[values > 0])
    inside = (times >= start - 1e-9) & (times <= end + 1e-9)
    if inside.sum() < 2:
        return None
    rate, intercept = np.polyfit(times[inside], logs[inside], 1)
    return Rate(float(rate), float(intercept), start, end)


def natural_rate(time: np.ndarray, values: np.ndarray) -> Rate | None:
    """The rate over a window that a fixed rule picks, if the history has a clear one.

    A history that grows fivefold is fitted from 1/10 to 1/2 of its maximum. Any other is fitted
    through its peaks, from the highest for as long as they fall.
    """
    if len(time) > 2 and values.max() > 5 * values[0]:
        last = int(np.argmax(values > values.max() / 2))
        first = 1 + np.flatnonzero(values[:last] < values.max() / 10).max(initial=-1)
        return fit_rate(time, values, time[first], time[last], through_peaks=False)
    times, logs = peaks(time, values)
    first = int(logs.argmax()) if len(logs) else 0
    last = first + int(np.argmax(np.append(np.diff(logs[first:]) >= 0, True)))
    return fit_rate(time, values, times[first], times[last]) if last > first else None
