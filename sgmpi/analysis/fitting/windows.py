"""Rules that pick the window of a fit from one amplitude's own history.

A window is given as the index of its first time and the index after its last.
"""

import numpy as np

from sgmpi.analysis.fitting.envelope import MARKED_PEAK, falling_peaks, peaks
from sgmpi.analysis.fitting.ripples import STRAIGHT

Rows = tuple[int, int]
_LEAST_GROWTH = np.log(5)  # in a window
_MOST_SCATTER = 0.04  # of an exponential's logarithm about a line, as a share of its change
_MOST_ENDS = 48  # the places at which a window may begin or end
_FEWEST_TIMES = 4


def growth_windows(time: np.ndarray, amplitude: np.ndarray, onset: float = 0.0) -> list[Rows]:
    """Return windows on the linear stage of an amplitude that grows fivefold, the best first.

    They end by half of the maximum. The best is the stretch in which the logarithm is straightest,
    which lies between the start's other waves and saturation. If the growth is too short to have
    a straight stretch, a window from 1/20 of the maximum holds enough of its ripple to allow for
    it. What the amplitude reaches by the time `onset` is its start, and not growth.
    """
    start = amplitude[: 1 + np.searchsorted(time, onset)].max()
    if not amplitude.max() > 5 * start:
        return []
    last = int(np.argmax(amplitude > amplitude.max() / 2))
    found = []
    for share in 1 / 20, 1 / 10:
        first = 1 + np.flatnonzero(amplitude[:last] < share * amplitude.max()).max(initial=-1)
        found.append((int(first), last + 1))
    rows, scatter = _straightest(time[: last + 1], _envelope(time, amplitude)[: last + 1], start)
    if scatter < _MOST_SCATTER:
        found.insert(0 if scatter < STRAIGHT else 1, rows)
    return [(first, stop) for first, stop in found if stop - first >= _FEWEST_TIMES]


def grows_exponentially(time: np.ndarray, amplitude: np.ndarray) -> bool:
    """Return whether an amplitude has a stretch of fivefold growth at a steady rate."""
    stop = int(amplitude.argmax()) + 1
    logs = _envelope(time, amplitude)[:stop]
    return _straightest(time[:stop], logs, amplitude[:stop].min())[1] < _MOST_SCATTER / 2


def linear_stage(time: np.ndarray, field: np.ndarray, onset: float = 0.0) -> int:
    """Return how many times pass before the norm of an unstable field nears its maximum.

    It is all of them if the field does not grow exponentially. `onset` is as for `growth_windows`.
    """
    is_unstable = np.isfinite(field).all() and growth_windows(time, field, onset)
    if not is_unstable or not grows_exponentially(time, field):
        return len(time)
    return int(np.argmax(field > 0.8 * field.max())) + 1


def decay_windows(time: np.ndarray, amplitude: np.ndarray) -> list[Rows]:
    """Return the straightest stretch of a fivefold decay to a noise floor, if there is one."""
    floor = np.median(amplitude[-max(len(time) // 10, 1) :])
    count = len(time) - int(amplitude.argmax())
    logs = _envelope(time, amplitude)[::-1][:count]
    (first, stop), scatter = _straightest(-time[::-1][:count], logs, floor)
    return [(len(time) - stop, len(time) - first)] if scatter < _MOST_SCATTER else []


def ringing_windows(time: np.ndarray, amplitude: np.ndarray) -> list[Rows]:
    """Return windows from the highest peak for as long as the peaks fall, if they halve.

    The longest is first. Each of the others leaves out more of the last peaks, which noise or
    trapped particles may have raised.
    """
    times, logs = falling_peaks(time, amplitude)
    counts = np.unique(np.ceil(len(times) * np.array([1, 0.75, 0.5])).astype(int))[::-1]
    ends = np.searchsorted(time, times).tolist()
    return [(ends[0], ends[n - 1]) for n in counts if n >= 3 and logs[0] - logs[n - 1] > np.log(2)]


def windows_after_start(time: np.ndarray, amplitude: np.ndarray) -> list[Rows]:
    """Return the window from the first peak to the end, if that is most of the history.

    It leaves out the strongly damped waves that a seed starts, or the field's rise from nothing.
    """
    first = np.searchsorted(time, peaks(time, amplitude)[0][:1])
    return [(int(each), len(time)) for each in first if each < len(time) / 4]


def _straightest(time: np.ndarray, logs: np.ndarray, floor: float) -> tuple[Rows, float]:
    """Return the straightest stretch of fivefold growth after the amplitude has left a floor.

    Also return its scatter about a line as a share of its growth, or infinity if there is none.
    """
    lowest = np.flatnonzero(logs <= np.log(max(floor, 1e-300))).max(initial=0)
    if len(time) - lowest < _FEWEST_TIMES:
        return (0, len(time)), np.inf
    time, logs = time[lowest:], logs[lowest:]
    ends = np.unique(np.linspace(0, len(time) - 1, _MOST_ENDS).round().astype(int))
    first, last = (ends[each] for each in np.triu_indices(len(ends), 1))
    slope, scatter = _lines(time, logs, first, last)
    growth = slope * (time[last] - time[first])
    allowed = (growth > _LEAST_GROWTH) & (scatter < _MOST_SCATTER * growth)
    allowed &= last - first + 1 >= _FEWEST_TIMES
    if not allowed.any():
        return (0, len(time)), np.inf
    # A slow second stage of growth may be straighter than the first.
    allowed &= slope > 0.6 * slope[allowed].max()
    # Of two stretches that are about as straight, the longer gives the better rate.
    score = (scatter + 1e-4) / np.maximum(growth, _LEAST_GROWTH) ** 2
    best = np.where(allowed, score, np.inf).argmin()
    return (int(lowest + first[best]), int(lowest + last[best]) + 1), scatter[best] / growth[best]


def _envelope(time: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Return the amplitude's logarithm, with the deep troughs of a beat bridged."""
    logs = np.log(np.maximum(amplitude, 1e-300))
    times, heights, prominences = peaks(time, amplitude)
    marked = prominences > MARKED_PEAK
    if marked.sum() < 2:
        return logs
    return np.maximum(logs, np.interp(time, times[marked], heights[marked], -np.inf, -np.inf))


def _lines(
    time: np.ndarray, logs: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of the best line through each stretch, and the scatter about it."""
    span = time[-1] - time[0]
    x, y = (time - time[-1]) / span, logs - logs[-1]

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(values))
        return (sums[last + 1] - sums[first]) / (last + 1 - first)

    covariance = mean(x * y) - mean(x) * mean(y)
    slope = covariance / np.maximum(mean(x * x) - mean(x) ** 2, 1e-300)
    variance = mean(y * y) - mean(y) ** 2 - slope * covariance
    return slope / span, np.sqrt(variance.clip(min=0))
