"""The rate of one positive history, from a line through its logarithm or through that of its peaks.

This is the line that figures draw through a mean.
"""

from typing import NamedTuple

import numpy as np

MARKED_PEAK = np.log(2)  # the prominence of a peak that is twice as high as its troughs
_RIPPLE = 0.01  # the prominence of a mere ripple on a steady field
_CLEAN = 0.04  # the scatter of a clean exponential's logarithm, as a share of its change


class Rate(NamedTuple):
    """The curve level + sign exp(intercept + rate t), fitted from `start` to `end`.

    The level is zero, so that the curve is a line in the logarithm, unless the history relaxes.
    """

    rate: float
    intercept: float
    start: float
    end: float
    scatter: float  # of the logarithm about the line
    points: int  # the number of peaks or times that were fitted
    level: float = 0.0
    sign: float = 1.0
    remark: str = ""  # a few words for a legend, if the rate is not simply that of a wave

    @property
    def clean(self) -> bool:
        """Whether the history changes twofold or more, and stays close to the curve."""
        change = abs(self.rate) * (self.end - self.start)
        return self.points >= 3 and change > np.log(2) and self.scatter < _CLEAN * change

    def curve(self, time: np.ndarray) -> np.ndarray:
        """Return the fitted curve at these times."""
        return self.level + self.sign * np.exp(self.intercept + self.rate * time)


def peaks(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the time, the logarithm and the prominence of each peak of a positive history.

    Each peak is placed by a parabola through three points. The prominent peaks give the period of
    the beat. A maximum within about half of that from a higher one is a ripple, and is left out.
    """
    from scipy.signal import find_peaks

    log = np.log(np.maximum(values, 1e-300))
    i, found = find_peaks(log, prominence=0)
    marked = i[found["prominences"] >= min(MARKED_PEAK, found["prominences"].max(initial=0) / 3)]
    if len(marked) > 1:
        i, found = find_peaks(log, distance=0.6 * np.median(np.diff(marked)), prominence=0)
    slope = (log[i + 1] - log[i - 1]) / 2
    bend = log[i + 1] - 2 * log[i] + log[i - 1]
    shift = -slope / np.minimum(bend, -1e-300)
    times = time[i] + shift * (time[i + 1] - time[i - 1]) / 2
    return times, log[i] + slope * shift / 2, found["prominences"]


def falling_peaks(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and logarithms of the peaks of a damped wave.

    They go from the highest peak until they level off on the noise, or their troughs fill in.
    There are none if the history has only ripples.
    """
    times, logs, prominences = peaks(time, values)
    first = int(logs.argmax()) if len(logs) else 0
    times, logs, prominences = times[first:], logs[first:], prominences[first:]
    drops = -np.diff(logs)
    mean_drop_so_far = np.append(0, np.cumsum(drops) / np.arange(1, len(logs)))[: len(drops)]
    marked = prominences[1:] >= np.minimum(MARKED_PEAK, prominences[:1] / 4)
    falls = (drops > mean_drop_so_far / 4) & marked
    count = 1 + int(np.argmin(np.append(falls, False)))
    if prominences[:count].max(initial=0) <= _RIPPLE:
        count = 0
    return times[:count], logs[:count]


def fit_rate(
    time: np.ndarray, values: np.ndarray, start: float, end: float, through_peaks: bool = True
) -> Rate | None:
    """Fit a line to the logarithm of a history between two times.

    The line goes through the peaks. It goes through all positive values if the window has under
    two peaks, or if `through_peaks` is false. With under two of those as well, None is returned.
    """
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


def natural_rate(
    time: np.ndarray, values: np.ndarray, period: float = 0.0, faint: bool = False
) -> Rate | None:
    """Return the rate over a window that a fixed rule picks, or None if there is no clear one.

    A history that grows fivefold is fitted from 1/10 to 1/2 of its maximum. A field that starts
    from nothing takes a quarter of the plasma `period` to appear, and that is no growth. Any other
    history is fitted through its falling peaks. One so `faint` that it may be noise must be a
    clean exponential.
    """
    if len(time) < 3 or not np.isfinite(values).all():
        return None
    if values.max() > 5 * values[: 1 + np.searchsorted(time, period / 4)].max():
        last = int(np.argmax(values > values.max() / 2))
        first = 1 + np.flatnonzero(values[:last] < values.max() / 10).max(initial=-1)
        fit = fit_rate(time, values, time[first], time[last], through_peaks=False)
    else:
        times, _ = falling_peaks(time, values)
        fit = fit_rate(time, values, times[0], times[-1]) if len(times) > 1 else None
    return fit if fit and (fit.clean or not faint) else None
