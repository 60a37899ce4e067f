"""The growing root of an unstable Fourier mode, apart from the other waves that its seed starts.

Before saturation a mode is a sum of a few complex exponentials, one for each root of the dispersion
relation. The matrix pencil method finds them all at once. So it can use the early times, at which
the other waves hide the growth, and need not use the late ones, at which the phase already slows.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.batch_fits import rms
from sgmpi.analysis.fitting.signals import Fits
from sgmpi.analysis.fitting.windows import Rows, growth_windows

_ENDS = 2 ** -np.arange(1, 3.5, 0.5)  # Fits end where the field has these shares of its maximum.
_TERMS = 6, 10  # the numbers of exponentials that are tried
_FEWEST_TIMES, _MOST_TIMES = 30, 90
_FAINTEST = 1e-3  # Times at which the mode is under this share of its last size are left out.
_MOST_MISFIT = 0.01  # of the sum, as a share of the mode
_LEAST_E_FOLDS = 1.5
_RATE_SCATTER, _FREQUENCY_SCATTER = 0.04, 0.015  # the shares by which the fits may disagree
_ROUGH_SCATTER = 0.1  # and the share for a rate that gets a doubt
_NEARLY_ALL = 0.9  # A mode that has this share of the field's norm gives the norm's rate.


class Root(NamedTuple):
    """The wave exp((rate - i frequency) t), and the window in which it was found."""

    rate: float
    frequency: float
    turns: bool  # whether the frequency can be told from zero
    rough: bool  # whether the fits agree only roughly on the rate
    rows: Rows


def take_growing_roots(
    fits: Fits,
    time: np.ndarray,
    modes: np.ndarray,
    fields: np.ndarray,
    onset: float,
    mode_fields: np.ndarray | None = None,
) -> None:
    """Replace the fit of each signal whose mode has a growing root.

    Arrays are (signal, time). `fields` holds the norm of the whole field, which shows when the
    plasma saturates. `onset` is as for `growth_windows`. If the fits are those of the field's norm,
    `mode_fields` is the norm of the mode's own field, which must be nearly all of it.
    """
    grows = [
        i
        for i, field in enumerate(fields)
        if np.isfinite(field).all() and growth_windows(time, field, onset)
    ]
    levels = fields[grows] / fields[grows].max(axis=1, keepdims=True)
    if grows and np.ptp(fits.first) == np.ptp(fits.stop) == 0:
        levels[:] = levels.max(axis=0)  # Signals that share a window go on sharing one.
    for i, level in zip(grows, levels, strict=True):
        root = growing_root(time, modes[i], level)
        if root is None:
            continue
        window = slice(*root.rows)
        if mode_fields is not None and (
            rms(mode_fields[i, window]) < _NEARLY_ALL * rms(fields[i, window])
        ):
            continue
        if root.rough and abs(fits.rate[i] / root.rate - 1) < _RATE_SCATTER:
            continue  # It only confirms the fit to the amplitude.
        fits.rate[i] = fits.amplitude_rate[i] = root.rate
        # Of two estimates of a frequency that cannot be told from zero, the smaller is better.
        frequency = root.frequency
        fits.frequency[i] = frequency if root.turns else np.fmin(frequency, fits.frequency[i])
        fits.rate_doubt[i] = doubts.SHORT_GROWTH if root.rough else doubts.NONE
        fits.frequency_doubt[i] = doubts.NONE
        fits.oscillates[i] = fits.relaxes[i] = False
        fits.first[i], fits.stop[i] = root.rows


def growing_root(time: np.ndarray, mode: np.ndarray, field: np.ndarray) -> Root | None:
    """Return the root that leads one complex mode while the norm of the whole field grows.

    The mode is fitted up to several times, and with several numbers of terms. The median is
    returned if most of those fits succeed and agree, and otherwise None.
    """
    stops = [int(np.argmax(field > share * field.max())) for share in _ENDS]
    size = abs(mode[: stops[0]])
    if len(size) < _FEWEST_TIMES or not np.isfinite(size).all() or not size.any():
        return None
    first = int(np.argmax(size > _FAINTEST * size.max()))
    gaps = np.diff(time[first : stops[0]])
    if len(gaps) < _FEWEST_TIMES or np.ptp(gaps) > 1e-6 * gaps[0]:
        return None
    found = np.array(
        [
            root
            for stop in stops
            if stop - first >= _FEWEST_TIMES
            for root in _leading_roots(mode[first:stop] / size.max())
        ]
    )
    if 2 * len(found) <= len(_ENDS) * len(_TERMS):
        return None
    parts = np.array([found.real, found.imag]) / gaps[0]
    rate, turn = middle = np.median(parts, axis=1)
    rate_scatter, turn_scatter = np.median(abs(parts - middle[:, None]), axis=1)
    if rate * gaps.sum() < _LEAST_E_FOLDS or rate_scatter > _ROUGH_SCATTER * rate:
        return None
    turns = abs(turn) > _RATE_SCATTER * rate
    if turn_scatter > (_FREQUENCY_SCATTER * abs(turn) if turns else _RATE_SCATTER * rate):
        return None
    return Root(rate, abs(turn), turns, rate_scatter > _RATE_SCATTER * rate, (first, stops[0]))


def _leading_roots(mode: np.ndarray) -> list[complex]:
    """Return the exponent, for one step of time, of the term that is most of a mode at its end.

    There is one for each number of terms with which the sum fits, and has such a term.
    """
    # The mean turn is taken off, so that the leading wave is not aliased when times are skipped.
    turn = np.angle(np.vdot(mode[:-1], mode[1:]))
    stride = -(-len(mode) // _MOST_TIMES)
    steps = np.arange(len(mode))[::-stride][::-1]
    values = mode[steps] * np.exp(-1j * turn * steps)
    vectors = np.linalg.svd(sliding_window_view(values, len(values) // 2), full_matrices=False)[0]
    late = slice(3 * len(values) // 4, None)
    found = []
    for count in _TERMS:
        shift = np.linalg.lstsq(vectors[:-1, :count], vectors[1:, :count], rcond=None)[0]
        exponents = np.log(np.linalg.eigvals(shift) + 1e-300) / stride
        largest_at = np.where(exponents.real > 0, steps[-1], steps[0])
        waves = np.exp(exponents * (steps[:, None] - largest_at))
        terms = waves * np.linalg.lstsq(waves, values, rcond=None)[0]
        others = rms(terms[late].T - values[late])
        close = rms(terms.sum(axis=1) - values) < _MOST_MISFIT * rms(values)
        if close and others.min() < rms(values[late]) / 2:
            found.append(exponents[others.argmin()] + 1j * turn)
    return found
