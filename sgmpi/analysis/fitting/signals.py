"""Choosing the model that describes each signal in a window, and saying how far to trust it.

The models are a wave's amplitude (`waves.py`), and an oscillation about a level or a relaxation to
one (`levels.py`). Arrays are (signal, time) or (signal,).
"""

from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.batch_fits import rms
from sgmpi.analysis.fitting.levels import (
    Oscillation,
    Relaxation,
    fit_approach,
    fit_oscillation,
    fit_relaxation,
)
from sgmpi.analysis.fitting.waves import (
    Waves,
    fit_phases,
    fit_waves,
    has_several_waves,
    rate_tolerance,
)
from sgmpi.analysis.fitting.windows import Rows, grows_exponentially

_FREQUENCY_TOLERANCE = 0.03  # the relative error that a clean frequency may have
_RELAXATION_TOLERANCE = 0.1  # and that of a clean rate of approach
_ROUNDING = 1e-11  # A signal that varies by less than this share of its size is constant.


class SignalKind(Enum):
    """What is known of a signal. It decides what an oscillation or a level in it means."""

    MODE = auto()  # a complex amplitude, whose phase turns at the frequency
    NORM = auto()  # the size of a wave, which beats at twice the frequency
    PLAIN = auto()  # a real quantity that is no norm, such as a momentum or a temperature
    UNKNOWN = auto()  # a real quantity that is taken for a norm only if it has the shape of one


@dataclass
class Fits:
    """What was found for each signal. A doubt is one of the texts in `doubts.py`."""

    rate: np.ndarray
    rate_doubt: np.ndarray
    frequency: np.ndarray
    frequency_doubt: np.ndarray
    first: np.ndarray  # the index of the window's first time
    stop: np.ndarray  # and the index after its last
    oscillates: np.ndarray  # whether the rate is that of an oscillation about a level
    relaxes: np.ndarray  # whether it is that of an approach to a level, or a departure from one
    amplitude_rate: np.ndarray  # the rate without a level, whether or not that was chosen
    relaxation_rate: np.ndarray  # and likewise the rate relative to a level
    level: np.ndarray  # of a relaxation
    excess: np.ndarray  # over the level, at the window's start

    @classmethod
    def empty(cls, count: int, rows: Rows) -> "Fits":
        """Return the fits of signals that nothing describes."""
        return cls(
            rate=np.full(count, np.nan),
            rate_doubt=np.full(count, doubts.NO_EXPONENTIAL, object),
            frequency=np.full(count, np.nan),
            frequency_doubt=np.full(count, doubts.NO_EXPONENTIAL, object),
            first=np.full(count, rows[0]),
            stop=np.full(count, rows[1]),
            oscillates=np.zeros(count, bool),
            relaxes=np.zeros(count, bool),
            amplitude_rate=np.full(count, np.nan),
            relaxation_rate=np.full(count, np.nan),
            level=np.zeros(count),
            excess=np.zeros(count),
        )

    def take(self, chosen: np.ndarray) -> "Fits":
        """Return a copy of the fits of some of the signals."""
        return Fits(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def put(self, chosen: np.ndarray, others: "Fits") -> None:
        """Replace the fits of some of the signals."""
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(others, field.name)


def fit_signals(
    time: np.ndarray,
    values: np.ndarray,
    kind: SignalKind,
    rows: Rows,
    *,
    remove_ripple: bool = False,
) -> Fits:
    """Fit each signal in one window.

    `values` holds the whole histories, since what lies outside the window may show a final level
    or an earlier growth. `remove_ripple` is as for `fit_waves`.
    """
    window = slice(*rows)
    span = time[window][-1] - time[window][0]
    waves = fit_waves(time[window], abs(values[:, window]), remove_ripple=remove_ripple)
    fits = Fits.empty(len(values), rows)
    fits.rate[:] = waves.rate
    fits.amplitude_rate[:] = waves.rate
    fits.rate_doubt[waves.clean] = doubts.NONE
    fits.frequency_doubt[waves.nearly_clean] = doubts.NONE
    if kind is SignalKind.MODE:
        phases = fit_phases(time[window], values[:, window], waves)
        fits.frequency[:] = phases.frequency
        fits.rate_doubt[phases.rates_differ] = doubts.NO_EXPONENTIAL
        fits.frequency_doubt[phases.bends & waves.nearly_clean] = doubts.PHASE_BENDS
        # A mode that grows or decays without turning has a true frequency of zero.
        still = (fits.frequency * span < 0.5) & (abs(waves.rate) * span < 0.5)
        fits.frequency_doubt[still] = doubts.NO_OSCILLATION
    else:
        fits.frequency[:] = waves.frequency
        fits.frequency_doubt[np.isnan(waves.frequency)] = _no_frequency(kind)

    usable = np.isfinite(waves.rate)
    inside = np.where(usable[:, None], values[:, window], 0)
    suspect = usable & _may_have_level(inside, kind, waves, span)
    if suspect.any():
        some = fits.take(suspect)
        _allow_for_levels(some, time, values[suspect], kind, Waves(*(w[suspect] for w in waves)))
        fits.put(suspect, some)
    if kind is SignalKind.MODE:
        blame_several_waves(fits, time[window], inside)
    return fits


def blame_several_waves(fits: Fits, time: np.ndarray, modes: np.ndarray) -> None:
    """Give the true cause of a bad fit wherever the mode, in the window, holds several waves."""
    for doubt in fits.rate_doubt, fits.frequency_doubt:
        bad = (doubt == doubts.NO_EXPONENTIAL) | (doubt == doubts.NO_CLEAN_OSCILLATION)
        if bad.any():
            doubt[np.flatnonzero(bad)[has_several_waves(time, modes[bad])]] = doubts.SEVERAL_WAVES


def _no_frequency(kind: SignalKind) -> str:
    """Return the doubt for a real signal that shows no frequency."""
    return doubts.NO_OSCILLATION if kind is SignalKind.PLAIN else doubts.NO_BEAT


def has_constant_part(values: np.ndarray) -> np.ndarray:
    """Return which signals have a mean that is over 2% of their size."""
    taper = np.hanning(values.shape[1] + 2)[1:-1]  # so that a part of a period does not count
    return abs(values @ taper) > 0.02 * (abs(values) @ taper)


def _may_have_level(values: np.ndarray, kind: SignalKind, waves: Waves, span: float) -> np.ndarray:
    """Return which signals are worth the slower fits that have a level."""
    varies = rms(values - values[:, :1]) > _ROUNDING * rms(values)
    grows = waves.clean & (waves.rate * span > 1) & (waves.depth < 0.5)
    if kind is SignalKind.NORM:
        return varies & ~grows & ~(waves.clean & (waves.depth > 0.9))
    if kind is SignalKind.MODE:
        return varies & ~grows & (has_constant_part(values) | ~waves.clean)
    return varies


class _Models(NamedTuple):
    """Each model's fit to the same signals in the same window."""

    time: np.ndarray
    values: np.ndarray
    waves: Waves
    relaxation: Relaxation
    oscillation: Oscillation

    @property
    def span(self) -> float:
        """The length of the window."""
        return self.time[-1] - self.time[0]

    @property
    def level_leads(self) -> np.ndarray:
        """Where the level moves more than any oscillation swings, and so gives the rate."""
        return ~self.oscillation.found | (self.oscillation.drift > self.oscillation.swing)


def _allow_for_levels(
    fits: Fits, time: np.ndarray, values: np.ndarray, kind: SignalKind, waves: Waves
) -> None:
    """Replace the fit to the amplitude wherever a model that has a level describes the signal."""
    window = slice(fits.first[0], fits.stop[0])
    relaxation = fit_relaxation(time[window], values[:, window])
    oscillation = fit_oscillation(time[window], values[:, window], relaxation)
    # One hump, or a turn of slow noise, is not an oscillation just because a sine comes near it.
    span = time[window][-1] - time[window][0]
    credible = _fits_well(oscillation, span) | (oscillation.frequency * span > 5 * np.pi)
    oscillation = oscillation._replace(found=oscillation.found & credible)
    models = _Models(time[window], values[:, window], waves, relaxation, oscillation)
    if kind is SignalKind.NORM:
        _judge_norm(fits, models)
        return
    if kind is SignalKind.MODE:
        may_relax = _judge_mode(fits, models)
    else:
        may_relax = _judge_real_signal(fits, models, kind)
    if may_relax.any():
        some = fits.take(may_relax)
        own = Relaxation(*(each[may_relax] for each in relaxation))
        _use_relaxation(some, time, values[may_relax], own)
        fits.put(may_relax, some)


def _judge_mode(fits: Fits, models: _Models) -> np.ndarray:
    """Use a mode's oscillation about a constant if it has one, and return where it may relax."""
    oscillation, span = models.oscillation, models.span
    turns = fits.frequency * span > 1
    about_level = oscillation.found & (oscillation.level > 0.02 * oscillation.size)
    distinct = _fits_well(oscillation, span) & (oscillation.level > 2 * oscillation.residual)
    distinct &= oscillation.frequency * span > 4 * np.pi  # In less, saturation can mimic a level.
    about_level &= distinct | (oscillation.level > oscillation.size / 2)
    about_level &= ~(models.level_leads & (fits.rate * span > 0.5))  # That is a ripple on growth.
    # Of two waves that beat, a slow one may pass for a level. The beat then fits much better.
    about_level &= ~(
        models.waves.clean
        & (oscillation.residual > 2 * models.waves.residual + 0.01 * oscillation.size)
    )
    _use_oscillation(fits, oscillation, span, about_level, about_level & ~models.level_leads)
    # A lasting wave has a certain frequency even if its amplitude is no exponential.
    lasting = oscillation.found & _fits_well(oscillation, span) & (abs(oscillation.rate) * span < 1)
    lasting &= abs(fits.frequency - oscillation.frequency) < 0.01 * oscillation.frequency
    fits.frequency_doubt[lasting] = doubts.NONE
    return models.level_leads & ~turns


def _judge_norm(fits: Fits, models: _Models) -> None:
    """Tell the beat of a norm from a wave about a constant field, and see if it levels off."""
    oscillation, waves, relaxation = models.oscillation, models.waves, models.relaxation
    about_level = ~models.level_leads & (oscillation.residual < 0.7 * waves.residual)
    about_level &= _fits_well(oscillation, models.span) & (oscillation.drift < oscillation.size)
    unsure = np.isfinite(waves.frequency) & waves.nearly_clean & ~models.level_leads
    unsure &= waves.residual > 0.7 * oscillation.residual
    fits.frequency_doubt[unsure] = doubts.BEAT_OR_OSCILLATION
    _use_oscillation(fits, oscillation, models.span, about_level, about_level)

    levels_off = models.level_leads & waves.clean & (relaxation.residual < waves.residual / 2)
    levels_off &= (relaxation.rate < 0) & (abs(relaxation.excess) > 0.01 * relaxation.level)
    levels_off &= abs(relaxation.rate) > 2 * abs(waves.rate) + relaxation.error
    fits.rate_doubt[levels_off] = doubts.LEVELS_OFF


def _judge_real_signal(fits: Fits, models: _Models, kind: SignalKind) -> np.ndarray:
    """Use a real signal's own oscillation unless it is a norm, and return where it may relax."""
    oscillation = models.oscillation
    is_norm = np.zeros(len(models.values), bool)
    if kind is SignalKind.UNKNOWN:
        is_norm = _has_shape_of_norm(models)
    # The size of a signal that changes sign does beat, even if the window is too short for more.
    one_sign = (models.values >= 0).all(axis=1) | (models.values <= 0).all(axis=1)
    silent = ~oscillation.found & ~is_norm & one_sign
    fits.frequency[silent] = np.nan
    fits.frequency_doubt[silent] = _no_frequency(kind)
    about_level = oscillation.found & ~is_norm
    _use_oscillation(fits, oscillation, models.span, about_level, about_level & ~models.level_leads)
    return models.level_leads & ~is_norm


def _has_shape_of_norm(models: _Models) -> np.ndarray:
    """Return which signals are the size of a beating wave: a sinusoid fits their square better."""
    waves, own = models.waves, models.oscillation
    positive = (models.values >= 0).all(axis=1)
    if not (positive & own.found).any():
        return positive & np.isfinite(waves.frequency) & waves.clean
    square = (models.values / abs(models.values).max(axis=1, keepdims=True)) ** 2
    squared = fit_oscillation(models.time, square, fit_relaxation(models.time, square))
    # A shallow ripple looks alike in both, and is then taken for an oscillation about a constant.
    margin = np.where(own.swing > own.level, 1.5, 0.7)
    better = squared.found & (squared.residual * own.size < margin * own.residual * squared.size)
    beats = np.isfinite(waves.frequency) & waves.clean
    beats &= ~own.found | (waves.residual < 0.7 * own.residual)
    return positive & (beats | (better & own.found & ~models.level_leads))


def _fits_well(oscillation: Oscillation, span: float) -> np.ndarray:
    """Return where an oscillation leaves little of the signal, and its frequency is certain."""
    periods = oscillation.frequency * span / (2 * np.pi)
    # Slow noise can pass for a period or two, but not for many.
    close = oscillation.residual < np.clip(0.1 * periods, 0.1, 0.5) * oscillation.size
    return close & (oscillation.frequency_error < _FREQUENCY_TOLERANCE * oscillation.frequency)


def _use_oscillation(
    fits: Fits,
    oscillation: Oscillation,
    span: float,
    for_frequency: np.ndarray,
    for_rate: np.ndarray,
) -> None:
    """Take the oscillation's own numbers, except where clean ones agree with them already."""
    good = _fits_well(oscillation, span)
    agrees = abs(fits.frequency - oscillation.frequency) < 0.01 * oscillation.frequency
    chosen = for_frequency & ~(agrees & (fits.frequency_doubt == doubts.NONE))
    fits.frequency[chosen] = oscillation.frequency[chosen]
    fits.frequency_doubt[chosen] = _unless(good, doubts.NO_CLEAN_OSCILLATION)[chosen]

    tolerance = rate_tolerance(oscillation.rate * span) / span
    good &= oscillation.rate_error < tolerance
    # In one dip and a recovery, a level that moves cannot be told from a swing that fades.
    good &= (oscillation.frequency * span > 3 * np.pi) | (
        oscillation.residual < 1e-3 * oscillation.size
    )
    same_rate = abs(fits.rate - oscillation.rate) < tolerance / 4 + oscillation.rate_error
    chosen = for_rate & ~(agrees & same_rate & (fits.rate_doubt == doubts.NONE))
    fits.rate[chosen] = oscillation.rate[chosen]
    fits.rate_doubt[chosen] = _unless(good, doubts.NO_CLEAN_OSCILLATION)[chosen]
    fits.oscillates[chosen] = True


def _use_relaxation(fits: Fits, time: np.ndarray, values: np.ndarray, fit: Relaxation) -> None:
    """Take the rate relative to a level, unless the signal is an exponential without one."""
    window = slice(fits.first[0], fits.stop[0])
    span = time[window][-1] - time[window][0]
    e_folds = abs(fits.rate) * span
    # A small change is nearly a line in the logarithm, whatever the level. So the slope of that
    # line stands only if the change is large, or if the fit with a level gives the same rate.
    difference = abs(fit.rate - fits.rate)
    level_shows = difference > np.maximum(fit.error, 0.01 * abs(fits.rate))
    confirmed = ~level_shows & (fit.error < _RELAXATION_TOLERANCE / 2 * abs(fits.rate))
    level_matters = level_shows | (difference > _RELAXATION_TOLERANCE / 2 * abs(fits.rate))
    exponential = confirmed | ((e_folds > np.log(2)) & ~(level_matters & (fit.rate < 0)))
    exponential &= fits.rate_doubt == doubts.NONE

    fit = _with_final_level(fit, time[window.start :], values[:, window.start :], len(time[window]))
    share = fit.error / np.maximum(abs(fit.rate), 1e-300)
    good = (share < _RELAXATION_TOLERANCE) & (fit.misfit < 0.1)
    relaxes = ~exponential & (good | ((share < 1) & (fit.misfit < 0.15) & (e_folds < np.log(5))))
    for i in np.flatnonzero(relaxes & (fits.rate > 0)):
        # An instability that saturates also nears a level, but its rate is that of its growth.
        from_level = fit.rate[i] > 0 and np.real(fit.level[i] * np.conj(fit.excess[i])) > 0
        if not from_level and grows_exponentially(time, abs(values[i])):
            relaxes[i] = False
            fits.rate_doubt[i] = doubts.NO_EXPONENTIAL
            exponential[i] = True

    fits.rate_doubt[~exponential & (e_folds < np.log(2))] = doubts.SLOPE_OF_LOGARITHM
    fits.rate_doubt[~exponential & (fits.rate_doubt == doubts.NONE)] = doubts.NO_EXPONENTIAL
    fits.rate[relaxes] = fit.rate[relaxes]
    fits.rate_doubt[relaxes] = _unless(good, doubts.ROUGH_APPROACH)[relaxes]
    fits.relaxes[:] = relaxes
    fits.relaxation_rate[:] = fit.rate
    fits.level[:] = fit.level.real
    fits.excess[:] = fit.excess.real


def _with_final_level(
    fit: Relaxation, time: np.ndarray, values: np.ndarray, count: int
) -> Relaxation:
    """Fit the first `count` times again, wherever the times after them show the final level."""
    if count == len(time) or not np.isfinite(values).all():
        return fit
    later = fit_relaxation(time, values)
    approach = fit_approach(time[:count], values[:, :count], later)
    settles = (later.rate * (time[-1] - time[0]) < -1) & (later.misfit < 0.06)
    settles &= (approach.misfit < 0.15) & (abs(approach.rate / later.rate - 1) < 0.7)
    # A window that is one exact exponential needs no help, and what follows it may be different.
    settles &= fit.error > 1e-3 * abs(fit.rate)
    return Relaxation(*(np.where(settles, a, b) for a, b in zip(approach, fit, strict=True)))


def _unless(good: np.ndarray, doubt: str) -> np.ndarray:
    """Return this doubt for each signal whose fit is not good, and none for the others."""
    return np.where(good, doubts.NONE, doubt).astype(object)
