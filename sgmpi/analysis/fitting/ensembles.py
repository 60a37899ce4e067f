"""Fitting many signals, in one given window or each in a window of its own."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.batch_fits import rms
from sgmpi.analysis.fitting.signals import Fits, SignalKind, fit_signals
from sgmpi.analysis.fitting.windows import (
    Rows,
    decay_windows,
    grows_exponentially,
    growth_windows,
    ringing_windows,
    windows_after_start,
)

_VALUES_AT_ONCE = 2**17  # A fit holds some hundred arrays of this size.
_ALIKE = 0.03  # the relative spread of rates that hardly differ


def fit_in_window(time: np.ndarray, values: np.ndarray, kind: SignalKind, rows: Rows) -> Fits:
    """Fit all signals, given as (signal, time), in the same window."""
    return fit_in_windows(time, values, kind, [rows] * len(values), remove_ripple=False)


def fit_in_own_windows(
    time: np.ndarray,
    values: np.ndarray,
    kind: SignalKind,
    onset: float = 0.0,
    stops: Sequence[int] | None = None,
) -> Fits:
    """Fit each signal, given as (signal, time), in a window picked from its own history.

    The windows that the rules offer are tried in turn until one gives a clean rate. If none does,
    the first is kept, unless it has a growth where another shows a clear oscillation about a level.
    `onset` is as for `growth_windows`. `stops` gives how many of its times each signal may use.
    """
    offered = [
        _windows_to_try(time[:stop], each[:stop], kind, onset)
        for each, stop in zip(values, stops or [len(time)] * len(values), strict=True)
    ]
    fits = fit_in_windows(time, values, kind, [each[0] for each in offered], remove_ripple=True)
    for turn in range(1, max(map(len, offered), default=0)):
        left = np.array([turn < len(each) for each in offered]) & (fits.rate_doubt != doubts.NONE)
        again = np.flatnonzero(left)
        windows = [offered[i][turn] for i in again]
        others = fit_in_windows(time, values[again], kind, windows, remove_ripple=True)
        # The first rise of an oscillation about a level looks like a growth.
        swings = others.oscillates & (others.frequency_doubt == doubts.NONE)
        swings &= (fits.rate[again] > 0) & (fits.frequency_doubt[again] != doubts.NONE)
        better = (others.rate_doubt == doubts.NONE) | swings
        fits.put(again[better], others.take(better))
    if (rows := _shared_window(fits)) is not None:
        shared = fit_in_windows(time, values, kind, [rows] * len(values), remove_ripple=True)
        if (shared.rate_doubt == doubts.NONE).all():
            return shared
    return fits


def _shared_window(fits: Fits) -> Rows | None:
    """Return the times that all the windows have, if the signals are so alike that it matters.

    A fit moves a little with its window. Where the rates hardly differ, that would be most of
    their spread, and it does not follow the inputs smoothly.
    """
    first, stop = int(fits.first.max()), int(fits.stop.min())
    longest = (fits.stop - fits.first).max()
    alike = fits.rate.std() < _ALIKE * abs(fits.rate.mean())
    return (first, stop) if alike and max(0.7 * longest, 3) < stop - first < longest else None


def agree_on_relaxation(fits: Fits, size: int) -> None:
    """Make the rates in each set of `size` successive signals mean one thing.

    A rate of approach to a level and the slope of a logarithm may differ tenfold, so statistics
    of a mixture would mean nothing. The signals in the minority follow the others, with a doubt.
    """
    relaxes = fits.relaxes.reshape(-1, size)
    most_relax = np.repeat(2 * relaxes.sum(axis=1) >= size, size)
    joining = most_relax & (fits.rate_doubt == doubts.SLOPE_OF_LOGARITHM)
    fits.rate[joining] = fits.relaxation_rate[joining]
    fits.rate_doubt[joining] = doubts.ROUGH_APPROACH
    fits.relaxes[joining] = True
    leaving = ~most_relax & (fits.rate_doubt == doubts.ROUGH_APPROACH)
    fits.rate[leaving] = fits.amplitude_rate[leaving]
    fits.rate_doubt[leaving] = doubts.SLOPE_OF_LOGARITHM
    fits.relaxes[leaving] = False


def _windows_to_try(
    time: np.ndarray, signal: np.ndarray, kind: SignalKind, onset: float
) -> list[Rows]:
    """Return the windows that may suit one signal, the likeliest first."""
    amplitude = abs(signal)
    whole = 0, len(time)
    if not np.isfinite(amplitude).all():
        return [whole]
    growth = growth_windows(time, amplitude, onset)
    quarter = max(len(time) // 4, 1)
    fades = not growth and rms(amplitude[-quarter:]) < rms(amplitude[:quarter]) / 2
    own = growth or ringing_windows(time, amplitude)
    if kind in (SignalKind.PLAIN, SignalKind.UNKNOWN):
        # A level shows best in the whole history.
        found = [whole, *own] if growth or fades else [whole]
        if growth and grows_exponentially(time, amplitude):
            found = [*growth, whole]
        elif grows_exponentially(time, departure := abs(signal - signal[0])):
            found = [*growth_windows(time, departure, onset)[:1], *found]
    elif own:
        found = [*own, whole]
    else:
        found = [whole, *windows_after_start(time, amplitude)]
        if amplitude[0] < amplitude.max() / 20:  # A rise from nothing is no part of the rate.
            found.reverse()
    if fades:
        found += decay_windows(time, amplitude)
    return [(first, stop) for first, stop in dict.fromkeys(found) if stop - first >= 3]


def fit_in_windows(
    time: np.ndarray,
    values: np.ndarray,
    kind: SignalKind,
    windows: Sequence[Rows],
    *,
    remove_ripple: bool,
) -> Fits:
    """Fit each signal in the window given for it. `remove_ripple` is as for `fit_waves`."""
    sharing = defaultdict(list)
    for index, rows in enumerate(windows):
        sharing[rows].append(index)
    fits = Fits.empty(len(values), (0, len(time)))
    at_once = max(_VALUES_AT_ONCE // len(time), 1)
    for rows, indices in sharing.items():
        for start in range(0, len(indices), at_once):
            some = np.array(indices[start : start + at_once])
            fits.put(some, fit_signals(time, values[some], kind, rows, remove_ripple=remove_ripple))
    return fits
