"""The rate and frequency of many waves at once. Arrays are (wave, time) or (wave,).

A wave and its reflection have an amplitude whose square is exp(2 rate t) (c + a cos Bt + b sin Bt),
where the beat B is twice the frequency. A travelling or purely growing wave has a = b = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sgmpi.analysis.fitting.batch_fits import (
    ITERATIONS,
    remainder,
    rms,
    scaled_time,
    solve,
    spectrum,
)
from sgmpi.analysis.fitting.ripples import STRAIGHT, fit_ripple

DEEP_BEAT = 0.2  # A beat of less depth than this is only a ripple.
_FEWEST_BEATS = 1.5  # in a window
_FEWEST_TIMES = 8  # for a beat, whose five numbers would fit any fewer
# Saturation or a noise floor bends an amplitude's logarithm. That moves its slope by about this
# many times the coefficient of the second Legendre polynomial.
_SLOPE_PER_BEND = 5
_MOST_LINES = 8  # A spectrum that has more strong lines than this is noise.


class Waves(NamedTuple):
    """The fit to each wave's amplitude."""

    rate: np.ndarray
    beat: np.ndarray  # its angular frequency, or zero if there is none
    depth: np.ndarray  # of the beat, which is 1 for a standing wave
    clean: np.ndarray  # whether the model fits, with one rate throughout the window
    nearly_clean: np.ndarray  # whether it fits well enough for a frequency
    residual: np.ndarray  # the root mean square of the amplitude less the model

    @property
    def frequency(self) -> np.ndarray:
        """Half of the beat's frequency, or NaN if the amplitude does not beat."""
        return np.where(self.depth > DEEP_BEAT, self.beat / 2, np.nan)


def rate_tolerance(e_folds: np.ndarray) -> np.ndarray:
    """Return the error, in e-folds over the window, that a clean rate may have."""
    return 0.08 * abs(e_folds) + 0.02


def fit_waves(time: np.ndarray, amplitude: np.ndarray, *, remove_ripple: bool = False) -> Waves:
    """Fit an exponential, with a beat if there is one, to each amplitude.

    An amplitude that is somewhere not finite, or is positive at under two times, has a rate of NaN.
    With `remove_ripple`, the rate of a growing wave allows for the fading ripple on it.
    """
    span = time[-1] - time[0]
    s = scaled_time(time)
    usable = np.isfinite(amplitude).all(axis=1) & ((amplitude > 0).sum(axis=1) > 1)
    amplitude = np.where(usable[:, None], amplitude, 1)
    least = np.where(amplitude > 0, amplitude, np.inf).min(axis=1, keepdims=True)
    logs = 2 * np.log(np.maximum(amplitude, least))
    line = solve([np.ones(len(s)), s], logs)[1]
    scatter = (logs - line * s).std(axis=1) / 2

    beat = _fit_beat(s, logs, line)
    misfit = (beat.square - beat.model).std(axis=1) / 2
    beating = misfit < 0.7 * beat.square.std(axis=1) / 2
    beating &= (beat.radians >= 2 * np.pi * _FEWEST_BEATS) & (len(s) >= _FEWEST_TIMES)

    slope = np.where(beating[:, None], beat.slope, line)
    e_folds = slope[:, 0] / 2
    misfit = np.where(beating, misfit, scatter)
    error, left = _error_of_line(s, logs / 2)
    error = np.where(beating, _error_with_beat(s, beat), error)
    left = np.where(beating, misfit, left / 2)
    for i in np.flatnonzero((e_folds > 0.5) & (scatter > STRAIGHT * e_folds)):
        ripple = fit_ripple(s, logs[i] / 2)
        if ripple is None or ripple.scatter > left[i]:
            continue
        # A ripple looks like a bend, but does less harm. It also hides part of any true bend.
        bend_error = _SLOPE_PER_BEND / 2 * abs(ripple.bend)
        if remove_ripple:
            e_folds[i], misfit[i], error[i] = ripple.e_folds, ripple.scatter, bend_error
        else:
            error[i] = min(error[i], np.hypot(ripple.e_folds - e_folds[i], bend_error))
    # The more that the amplitude changes, the less a given misfit moves its rate.
    close = usable & (misfit < np.minimum(0.02 + 0.025 * abs(e_folds), 0.2))

    shape = np.sqrt(np.where(beating[:, None], beat.model.clip(min=0), 1))
    shape *= np.exp((slope * s - abs(slope) / 2) / 2)
    return Waves(
        rate=np.where(usable, e_folds / span, np.nan),
        beat=np.where(beating, beat.radians / span, 0),
        depth=np.where(beating, beat.depth, 0),
        clean=close & (error < rate_tolerance(e_folds)),
        nearly_clean=close & (error < 2 * rate_tolerance(e_folds)),
        residual=rms(remainder([shape], amplitude)),
    )


class _Beat(NamedTuple):
    """A fit of c + a cos Bs + b sin Bs to an amplitude's square, once its trend is divided out."""

    slope: np.ndarray  # of the square's logarithm, as (wave, 1)
    radians: np.ndarray
    depth: np.ndarray
    square: np.ndarray
    model: np.ndarray
    columns: list[np.ndarray]  # the model's derivatives by its five numbers


def _without_trend(s: np.ndarray, logs: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the values that have these logarithms, without their trend and with a mean of 1."""
    logs = logs - slope * s
    values = np.exp(logs - logs.max(axis=1, keepdims=True))
    return values / values.mean(axis=1, keepdims=True)


def _fit_beat(s: np.ndarray, logs: np.ndarray, slope: np.ndarray) -> _Beat:
    """Fit the beat by the Gauss-Newton method, from the strongest line in the spectrum."""
    one = np.ones(len(s))
    beats, sizes = spectrum(s, _without_trend(s, logs, slope) - 1)
    beat = beats[(sizes * (beats >= 2 * np.pi * _FEWEST_BEATS)).argmax(axis=1), None]
    for _ in range(ITERATIONS):
        square = _without_trend(s, logs, slope)
        cos, sin = np.cos(beat * s), np.sin(beat * s)
        c, a, b = solve([one, cos, sin], square)
        model = c + a * cos + b * sin
        size = np.hypot(a, b) + 1e-6
        columns = [one, cos, sin, s * model, s * (b * cos - a * sin) / size]
        *_, steeper, faster = solve(columns, square)
        slope = slope + np.clip(steeper, -2, 2)
        beat = beat + np.clip(faster / size, -1, 1)
    return _Beat(slope, beat[:, 0], np.hypot(a, b)[:, 0], square, model, columns)


def _bends(s: np.ndarray) -> list[np.ndarray]:
    """Return Legendre's polynomials of degrees 2 and 3, which no exponential's logarithm has."""
    return list(legendre.legvander(2 * s, 3).T[2:])


def _error_with_beat(s: np.ndarray, beat: _Beat) -> np.ndarray:
    """Return the error of a rate, in e-folds, that changes in a beat's shape suggest."""
    bends = [bend * beat.model for bend in _bends(s)]
    deepening = s * (beat.model - beat.model.mean(axis=1, keepdims=True))
    *_, second, third, deeper = solve([*beat.columns, *bends, deepening], beat.square)[..., 0]
    # Saturation comes on suddenly. The rate of a damped wave changes evenly, which does less harm.
    factor = np.where(beat.slope[:, 0] > 0, _SLOPE_PER_BEND, _SLOPE_PER_BEND / 2)
    # A beat that deepens or fades is between waves of two rates, and the fit lies between those.
    return factor * np.hypot(second, third) / 2 + abs(deeper) * beat.depth**3


def _error_of_line(s: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the error of a line's slope that its bending suggests, and the scatter left."""
    columns = [np.ones(len(s)), s, *_bends(s)[: len(s) - 2]]
    error = _SLOPE_PER_BEND * np.linalg.norm(solve(columns, logs)[2:, :, 0], axis=0)
    return error, rms(remainder(columns, logs))


class Phases(NamedTuple):
    """What the phase of each complex amplitude adds to the fit of its size."""

    frequency: np.ndarray
    rates_differ: np.ndarray  # whether it holds two waves of like size, but of unlike rates
    bends: np.ndarray  # whether it grows, and its phase turns at no steady rate


def fit_phases(time: np.ndarray, modes: np.ndarray, waves: Waves) -> Phases:
    """Fit the angular frequency at which the phase of each complex amplitude a - ib turns.

    `waves` is the fit to their sizes. Of two waves that beat, the stronger is taken. If they are
    alike, it is the one that goes forwards relative to the other, since a drift may carry both
    the same way.
    """
    span = time[-1] - time[0]
    s = scaled_time(time)
    usable = np.isfinite(waves.rate)[:, None]
    modes = np.where(usable, modes * np.exp(-waves.rate[:, None] * span * s), 1)
    modes = modes / abs(modes).max(axis=1, keepdims=True)
    candidates, sizes = spectrum(s, modes.conj())
    least = sizes.max(axis=1) / np.where(waves.depth > DEEP_BEAT, 1.5, 1)
    strong = _is_line(sizes) & (sizes >= least[:, None])
    turn = candidates[np.where(strong, candidates, -np.inf).argmax(axis=1), None]
    beat = np.where(waves.beat[:, None] > 0, np.exp(1j * span * waves.beat[:, None] * s), 0)
    for _ in range(ITERATIONS):
        carrier = np.exp(-1j * turn * s)
        columns = [carrier, carrier * beat, carrier * beat.conj()]
        model = sum(c * column for c, column in zip(solve(columns, modes), columns, strict=True))
        turn = turn + np.clip(solve([*columns, -1j * s * model], modes)[-1].real, -1, 1)
    # The size alone gives two such waves a rate between their own, and shows little misfit.
    size, _, _, change, _, _ = solve([*columns, *(s * each for each in columns)], modes)[..., 0]
    rates_differ = (
        abs((change * size.conj()).real) > rate_tolerance(waves.rate * span) * abs(size) ** 2
    )
    frequency = np.where(usable, abs(turn) / span, np.nan)[:, 0]
    e_folds = waves.rate * span
    bends = np.zeros(len(modes), bool)
    for i in np.flatnonzero((e_folds > 0.5) & (waves.depth < 0.5)):
        phase = np.unwrap(np.angle(modes[i] * carrier[i].conj()))
        bends[i] = _phase_bends(s, phase, e_folds[i], abs(turn[i, 0]))
    return Phases(frequency, rates_differ & (waves.depth > 0.5), bends)


def _is_line(sizes: np.ndarray) -> np.ndarray:
    """Return where spectra have a maximum."""
    return (sizes >= np.roll(sizes, 1, axis=-1)) & (sizes >= np.roll(sizes, -1, axis=-1))


def _phase_bends(s: np.ndarray, phase: np.ndarray, e_folds: float, radians: float) -> bool:
    """Return whether a growing wave's phase is too far from a line to give its frequency."""
    tolerance = 0.04 * radians + 0.01 * e_folds + 0.02
    (error,), (left,) = _error_of_line(s, phase[None])
    if error < tolerance and left < tolerance / 4:
        return False
    # The phase has the same fading ripple as the logarithm, which is no bend but may tilt it.
    ripple = fit_ripple(s, phase + e_folds * s)
    if ripple is None or ripple.scatter > left / 2:
        return bool(error > tolerance)
    return bool(np.hypot(ripple.e_folds - e_folds, _SLOPE_PER_BEND * ripple.bend) > tolerance)


def has_several_waves(time: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Return which complex amplitudes are a few lasting waves, at frequencies of unlike sizes."""
    found = np.zeros(len(modes), bool)
    if len(time) < 3 * _FEWEST_TIMES:
        return found
    thirds = np.array([rms(each) for each in np.array_split(modes, 3, axis=1)])
    lasting = np.flatnonzero(thirds.max(axis=0) < 1.5 * thirds.min(axis=0))
    # The taper keeps the side lobes of a line at 3% of its height.
    radians, sizes = spectrum(scaled_time(time), modes[lasting] * np.hanning(len(time)))
    for i, size in zip(lasting, sizes, strict=True):
        lines = abs(radians[_is_line(size) & (size > size.max() / 10)])
        lines = lines[lines > np.pi]  # A line at zero is a level.
        found[i] = 1 < len(lines) <= _MOST_LINES and np.ptp(lines) > 2 * np.pi
    return found
