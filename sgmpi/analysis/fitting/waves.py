"""The rate and frequency of many waves at once. Every array is (wave, time), or (wave,).

A wave and its reflection have an amplitude whose square is exp(2 rate t) (c + a cos Bt + b sin Bt),
where the beat B is twice the frequency. A travelling or purely growing wave has a = b = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

_FEWEST_BEATS = 1.5  # in a window
_DEEP = 0.2  # the depth of a beat that is more than a ripple
_ROUNDS = 12


class Waves(NamedTuple):
    rate: np.ndarray
    beat: np.ndarray  # zero if there is none
    depth: np.ndarray  # of the beat: 1 for a standing wave
    clean: np.ndarray

    @property
    def frequency(self) -> np.ndarray:
        """Only a beat shows one in an amplitude."""
        return np.where(self.depth > _DEEP, self.beat / 2, np.nan)


def _solve(columns: list[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Least squares for each wave, as (column, wave, 1). A column of zeros gets zero."""
    matrix = np.stack(np.broadcast_arrays(*columns, target)[:-1], axis=1)
    gram = matrix.conj() @ matrix.swapaxes(1, 2)
    ridge = 1e-12 * target.shape[1] * np.eye(len(columns))
    return np.linalg.solve(gram + ridge, matrix.conj() @ target[..., None]).swapaxes(0, 1)


def _spectrum(s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Angular frequencies, finely spaced, and the size of each."""
    size = fft.next_fast_len(8 * len(s))
    return 2 * np.pi * fft.fftfreq(size, np.median(np.diff(s))), abs(fft.fft(values, size))


def _level(s: np.ndarray, logs: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The values without their trend, with a mean of 1."""
    logs = logs - slope * s
    values = np.exp(logs - logs.max(axis=1, keepdims=True))
    return values / values.mean(axis=1, keepdims=True)


def fit_waves(time: np.ndarray, amplitude: np.ndarray) -> Waves:
    """One that is nowhere positive, or somewhere not finite, has a rate of NaN."""
    span = time[-1] - time[0]
    s = (time - time[0]) / span - 0.5
    sound = np.isfinite(amplitude).all(axis=1) & ((amplitude > 0).sum(axis=1) > 1)
    amplitude = np.where(sound[:, None], amplitude, 1)
    least = np.where(amplitude > 0, amplitude, np.inf).min(axis=1, keepdims=True)
    logs, one = 2 * np.log(np.maximum(amplitude, least)), np.ones(len(s))
    line = _solve([one, s], logs)[1]
    scatter = (logs - line * s).std(axis=1) / 2

    beats, sizes = _spectrum(s, _level(s, logs, line) - 1)
    beat = beats[(sizes * (beats >= 2 * np.pi * _FEWEST_BEATS)).argmax(axis=1), None]
    slope = line
    for _ in range(_ROUNDS):  # of Gauss and Newton's method
        square, cos, sin = _level(s, logs, slope), np.cos(beat * s), np.sin(beat * s)
        c, a, b = _solve([one, cos, sin], square)
        model, size = c + a * cos + b * sin, np.hypot(a, b) + 1e-6
        *_, steeper, faster = _solve(
            [one, cos, sin, s * model, s * (b * cos - a * sin) / size], square
        )
        slope, beat = slope + np.clip(steeper, -2, 2), beat + np.clip(faster / size, -1, 1)
    misfit = (square - model).std(axis=1) / 2
    beating = (misfit < 0.7 * square.std(axis=1) / 2) & (beat[:, 0] >= 2 * np.pi * _FEWEST_BEATS)
    beating &= len(s) > 7  # or five numbers would fit anything

    change = np.where(beating, slope[:, 0], line[:, 0]) / 2
    # The more that the amplitude changes, the less a given misfit moves its rate.
    clean = np.where(beating, misfit, scatter) < np.minimum(0.02 + 0.025 * abs(change), 0.2)
    rate, depth = np.where(sound, change / span, np.nan), np.hypot(a, b)[:, 0]
    return Waves(rate, beating * beat[:, 0] / span, beating * depth, clean & sound)


def frequencies(time: np.ndarray, modes: np.ndarray, waves: Waves) -> np.ndarray:
    """Of complex amplitudes a - ib, whose sizes have these fits. Their phase tells the rest.

    Of two waves that beat it takes the stronger; or if they are alike, the one that goes forwards.
    """
    span, sound = time[-1] - time[0], np.isfinite(waves.rate)[:, None]
    s = (time - time[0]) / span - 0.5
    modes = np.where(sound, modes * np.exp(-waves.rate[:, None] * span * s), 1)
    modes = modes / abs(modes).max(axis=1, keepdims=True)
    each, sizes = _spectrum(s, modes.conj())
    turn = each[
        (sizes * np.where(each > 0, 1.5, 1) ** (waves.depth[:, None] > _DEEP)).argmax(1), None
    ]
    beat = (waves.beat > 0)[:, None] * np.exp(1j * span * waves.beat[:, None] * s)
    for _ in range(_ROUNDS):
        carrier = np.exp(-1j * turn * s)
        columns = [carrier, carrier * beat, carrier * beat.conj()]
        model = sum(c * column for c, column in zip(_solve(columns, modes), columns, strict=True))
        turn = turn + np.clip(_solve([*columns, -1j * s * model], modes)[-1].real, -1, 1)
    return np.where(sound, abs(turn) / span, np.nan)[:, 0]
